"""A MAD-X deck for a ring that came as an Xsuite line.

Xsuite's own writer cannot write a dipole edge or a nonlinear lens, and loses the dipole term of a
multipole. Here, whatever has no exact counterpart is refused by name.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xtrack as xt

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.madx.deck import MAX_HARMONIC, Deck, Element, array, number
from lattices.madx.importing import CODE_AGREEMENT, coasting_twiss
from lattices.madx.session import madx_session
from lattices.xsuite.lines import base_element, boundaries
from lattices.xsuite.normal_form import linear_motion, wrapped

_SEQUENCE = "ring"
# The MAD-X kind of each class, and the MAD-X name of each attribute that carries over unchanged.
_COUNTERPARTS: dict[str, tuple[str, dict[str, str]]] = {
    "Marker": ("marker", {}),
    "Device": ("instrument", {}),
    "Quadrupole": ("quadrupole", {"k1": "k1", "k1s": "k1s"}),
    "Sextupole": ("sextupole", {"k2": "k2", "k2s": "k2s"}),
    "Octupole": ("octupole", {"k3": "k3", "k3s": "k3s"}),
    "UniformSolenoid": ("solenoid", {"ks": "ks"}),
    "Cavity": ("rfcavity", {}),
    "NonLinearLens": ("nllens", {"knll": "knll", "cnll": "cnll"}),
    "DipoleEdge": ("dipedge", {"k": "h", "e1": "e1", "hgap": "hgap", "fint": "fint"}),
    "Bend": ("sbend", {"angle": "angle", "k1": "k1", "k2": "k2"}),
    "RBend": ("sbend", {"angle": "angle", "k1": "k1", "k2": "k2"}),
}
_EDGES = {f"edge_{end}_{key}" for end in ("entry", "exit") for key in ("angle", "fint", "hgap")}
_CURVED_RBEND = ("rbend_model", "rbend_compensate_sagitta")
# How Xsuite integrates, what it derives from other attributes, and what `with_cavities` sets.
_IGNORED = {
    *("__class__", "order", "model", "integrator", "num_multipole_kicks", "prototype", "isthick"),
    *("name_associated_aperture", "length", "length_straight", "rot_s_rad", "r21", "r43"),
    *("voltage", "harmonic", "phase"),
}


def deck_of_line(line: xt.Line, particle: Particle) -> Deck:
    """The coasting line as a deck, if MAD-X finds the same tunes in it."""
    s = boundaries(line).tolist()
    elements: list[Element] = []
    for index, name in enumerate(line.element_names):
        # The number keeps names apart that MAD-X would confuse with each other or with a command.
        plain = f"{re.sub('[^a-z0-9_.]|^[^a-z]', 'x', name.lower())[:30]}.{index}"
        for kind, length, attributes in _counterparts(line, name, s[index + 1] - s[index]):
            start = (s[index] + s[index + 1] - length) / 2
            suffix = ".steer" if kind == "tkicker" else ""
            elements.append(Element(plain + suffix, kind, start, length, attributes))
    deck = Deck(_SEQUENCE, s[-1], tuple(elements), {})
    with madx_session("the Xsuite line as a MAD-X deck") as session:
        session.run(f"{deck.text(particle)}use, sequence = {_SEQUENCE};")
        twiss = coasting_twiss(session.madx, deck)
        tunes = np.full(2, np.nan) if twiss is None else [twiss.summary.q1, twiss.summary.q2]
    if not np.abs(wrapped(linear_motion(line).fractional_tunes - tunes)).max() <= CODE_AGREEMENT:
        raise _refusal(f"its tunes there would be {tunes[0]:.4f} and {tunes[1]:.4f}")
    return deck


def _counterparts(
    line: xt.Line, name: str, length: float
) -> Iterator[tuple[str, float, dict[str, str]]]:
    """The kind, length and attributes of the MAD-X elements that do what this one does."""
    element, whole = line.get(name), base_element(line, name)
    if isinstance(whole, xt.Drift | xt.DriftExact) or "DriftSlice" in type(element).__name__:
        return
    if isinstance(element, xt.Replica):
        element = whole
    elif element is not whole and hasattr(element, "get_equivalent_element"):
        element = element.get_equivalent_element()
    kind = type(element).__name__
    tilt = {"tilt": number(element.rot_s_rad)} if getattr(element, "rot_s_rad", 0) else {}
    if isinstance(element, xt.Multipole):
        _check_nothing_lost(name, element, {"knl", "ksl", "hxl"})
        for part, attributes in _multipole(name, element):
            yield part, 0.0, attributes | tilt
    elif aperture := _aperture(element):
        sizes = {"a", "b", "a_squ", "b_squ", "a_b_squ", "min_x", "max_x", "min_y", "max_y"}
        _check_nothing_lost(name, element, sizes)
        yield "marker", 0.0, aperture
    elif kind in _COUNTERPARTS:
        counterpart, names = _COUNTERPARTS[kind]
        curved = getattr(element, "rbend_model", None) != "straight-body"
        _check_nothing_lost(name, element, {*names, *_EDGES, *(_CURVED_RBEND if curved else ())})
        values = {theirs: getattr(element, ours) for ours, theirs in names.items()} | {"l": length}
        attributes = {key: number(value) for key, value in values.items() if value}
        yield counterpart, length, attributes | tilt | (_edges(element) if "Bend" in kind else {})
    elif not kind.endswith("Monitor"):
        raise _refusal(f"MAD-X has nothing like its {kind} {name}")


def _multipole(name: str, element: xt.Multipole) -> Iterator[tuple[str, dict[str, str]]]:
    knl, ksl = np.array(element.knl), np.array(element.ksl)
    if knl[MAX_HARMONIC:].any() or ksl[MAX_HARMONIC:].any():
        raise _refusal(f"{name} has harmonics past the {MAX_HARMONIC} that MAD-X tracks")
    # In MAD-X, KNL[0] bends the reference orbit. The rest of the dipole field is a kick.
    if knl[0] != element.hxl or ksl[0]:
        yield "tkicker", {"hkick": number(element.hxl - knl[0]), "vkick": number(ksl[0])}
    knl[0], ksl[0] = element.hxl, 0.0
    normal, skew = (array(map(number, terms[:MAX_HARMONIC])) for terms in (knl, ksl))
    yield "multipole", {"knl": normal, "ksl": skew, "lrad": number(element.length)}


def _edges(bend: xt.Bend | xt.RBend) -> dict[str, str]:
    face = bend.angle / 2 if isinstance(bend, xt.RBend) else 0.0
    # Only the product of gap and fringe integral counts, and MAD-X has one gap for both ends.
    gap = max(bend.edge_entry_hgap, bend.edge_exit_hgap)
    values = {
        "e1": bend.edge_entry_angle + face,
        "e2": bend.edge_exit_angle + face,
        "hgap": gap,
        "fint": gap and bend.edge_entry_fint * bend.edge_entry_hgap / gap,
        "fintx": gap and bend.edge_exit_fint * bend.edge_exit_hgap / gap,
    }
    return {key: number(value) for key, value in values.items()}


def _aperture(element: Any) -> dict[str, str]:
    if isinstance(element, xt.LimitEllipse):
        shape, sizes = "ellipse", np.sqrt([element.a_squ, element.b_squ]).tolist()
    elif isinstance(element, xt.LimitRectEllipse):
        shape = "rectellipse"
        sizes = [element.max_x, element.max_y, *np.sqrt([element.a_squ, element.b_squ])]
    elif isinstance(element, xt.LimitRect) and (
        (element.min_x, element.min_y) == (-element.max_x, -element.max_y)
    ):
        shape, sizes = "rectangle", [element.max_x, element.max_y]
    else:
        return {}
    return {"apertype": f'"{shape}"', "aperture": array(map(number, sizes))}


def _check_nothing_lost(name: str, element: Any, carried: set[str]) -> None:
    """`to_dict` lists what is not at its default."""
    for key, value in element.to_dict().items():
        if key not in _IGNORED | carried and (isinstance(value, str) or np.any(value)):
            raise _refusal(f"the {key} of {name} has no counterpart there")


def _refusal(reason: str) -> InputError:
    return InputError(
        f"holds an Xsuite line that cannot be given to MAD-X: {reason}. Use Xsuite, or give the "
        "ring as a MAD-X deck.",
        key="files",
    )
