"""A MAD-X deck for a ring that came as an Xsuite line, whole or sliced.

Xsuite's own writer cannot write a dipole edge or a nonlinear lens, and loses the dipole term of a
multipole. Here, whatever has no exact counterpart is refused by name.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from kickers.errors import InputError
from kickers.particle import Particle
from lattices.madx.apertures import aperture_marker, polygon
from lattices.madx.deck import Deck
from lattices.madx.element import Element, array, number
from lattices.madx.node import Term, texts
from lattices.madx.reading import LiveSequence
from lattices.madx.session import madx_session
from lattices.madx.trackable import kicks_along
from lattices.misalignment import XSUITE_KEYS, Misalignment
from lattices.xsuite.lines import base_element, boundaries
from lattices.xsuite.normal_form import linear_motion, wrapped
from lattices.xsuite.saved import is_unsteady

# How far MAD-X's tunes may lie from the line's, whose own model of the magnets may be coarse.
_TUNE_AGREEMENT = 2e-3
_SEQUENCE = "ring"
# The MAD-X kind of each class, and the MAD-X name of each attribute that carries over unchanged.
_COUNTERPARTS: dict[str, tuple[str, dict[str, str]]] = {
    "Marker": ("marker", {}),
    "Device": ("instrument", {}),
    "Cavity": ("rfcavity", {}),
    "NonLinearLens": ("nllens", {"knll": "knll", "cnll": "cnll"}),
    "DipoleEdge": ("dipedge", {"k": "h", "e1": "e1", "hgap": "hgap", "fint": "fint"}),
    "Translation": ("translation", {"shift_x": "dx", "shift_y": "dy", "shift_s": "ds"}),
    "XYShift": ("translation", {"dx": "dx", "dy": "dy"}),
}
_MAGNETS = {
    *("Bend", "RBend", "Quadrupole", "Sextupole", "Octupole", "Multipole"),
    *("Solenoid", "UniformSolenoid", "SimpleThinBend", "SimpleThinQuadrupole"),
}
_WIRE = ("current", "xma", "yma", "L_int", "L_phy")
_FIELDS = {
    *("k0", "k1", "k2", "k3", "k1s", "k2s", "k3s", "ks", "knl", "ksl", "knl_rel", "ksl_rel"),
    *("main_order", "main_is_skew", "angle", "h", "hxl", "k0_from_h"),
}
_FACES = {
    f"edge_{end}_{key}"
    for end in ("entry", "exit")
    for key in ("angle", "fint", "hgap", "model", "active")
}
_SIZES = {"a", "b", "a_squ", "b_squ", "a_b_squ", "min_x", "max_x", "min_y", "max_y"}
_CORNERS = {"x_vertices", "y_vertices", "x_normal", "y_normal", "resc_fac"}
# How Xsuite integrates, what it derives from other attributes, and what `with_cavities` sets.
_IGNORED = {
    *("__class__", "order", "model", "integrator", "num_multipole_kicks", "prototype", "isthick"),
    *("name_associated_aperture", "length", "length_straight", "r21", "r43", "side", "extra"),
    *("voltage", "harmonic", "phase", "num_kicks", "radiation_flag", "delta_taper"),
    *("rot_s_rad", "rot_shift_anchor", *XSUITE_KEYS),
}


def deck_of_line(line: xt.Line, particle: Particle) -> Deck:
    """The coasting line as a deck, if MAD-X finds the same tunes in it."""
    s = boundaries(line).tolist()
    elements: list[Element] = []
    for index, name in enumerate(line.element_names):
        # The number keeps names apart that MAD-X would confuse with each other or with a command.
        plain = f"{re.sub('[^a-z0-9_.]|^[^a-z]', 'x', name.lower())[:26]}.{index}"
        place = Element(plain, "marker", s[index], s[index + 1] - s[index], {})
        elements += _counterparts(line, name, place, particle)
    options = ("bborbit",) * any(element.kind == "wire" for element in elements)
    deck = Deck(_SEQUENCE, s[-1], tuple(elements), {}, options)
    with madx_session("the Xsuite line as a MAD-X deck") as session:
        session.run(deck.text(particle))
        twiss = LiveSequence(session.madx, _SEQUENCE).twiss()
        tunes = np.full(2, np.nan) if twiss is None else [twiss.summary.q1, twiss.summary.q2]
    if not np.abs(wrapped(linear_motion(line).fractional_tunes - tunes)).max() <= _TUNE_AGREEMENT:
        raise _refusal(f"its tunes there would be {tunes[0]:.4f} and {tunes[1]:.4f}")
    return deck


def _counterparts(line: xt.Line, name: str, place: Element, particle: Particle) -> list[Element]:
    """The MAD-X elements that do what this one does, in its `place`."""
    element, whole = line.get(name), base_element(line, name)
    while isinstance(element, xt.Replica):
        element = line.get(element.parent_name)
    kind, piece = type(whole).__name__, type(element).__name__
    if piece.startswith("Drift") or kind.endswith("Monitor"):
        return []
    # A slice begins so far into its magnet.
    depth = whole.length if piece.endswith("Exit") else getattr(element, "slice_offset", 0.0)
    place = _placed(place, whole, depth)
    if kind in _MAGNETS:
        straight = getattr(whole, "rbend_model", None) == "straight-body"
        bent = {*_FACES, *(() if straight else ("rbend_model", "rbend_compensate_sagitta"))}
        has_faces = "Bend" in kind or "Sol" in kind
        _check_nothing_lost(name, whole, _FIELDS | bent if has_faces else _FIELDS)
        return list(_magnet(element, whole, place))
    if kind.startswith("Limit"):
        _check_nothing_lost(name, whole, _SIZES | _CORNERS)
        return [_aperture(whole, place)]
    if kind in _COUNTERPARTS:
        counterpart, names = _COUNTERPARTS[kind]
        _check_nothing_lost(name, whole, set(names))
        if kind == "DipoleEdge" and whole.model == "suppressed":
            return []
        values = texts(**{theirs: getattr(whole, ours) for ours, theirs in names.items()})
        if counterpart in ("translation", "marker"):
            return [Element(place.name, counterpart, place.start, 0.0, values)]
        tilt = place.attributes if counterpart != "rfcavity" else {}
        return [replace(place, kind=counterpart, attributes={**values, **tilt})]
    if kind == "Rotation":
        angles = ((axis, getattr(whole, f"rot_{axis}_rad")) for axis in whole.seq)
        return [
            Element(place.name + axis, f"{axis}rotation", place.start, 0.0, texts(angle=angle))
            for axis, angle in angles
            if angle
        ]
    if kind in ("SRotation", "XRotation", "YRotation"):
        angle = texts(angle=math.radians(whole.angle))
        return [Element(place.name, kind.lower(), place.start, 0.0, angle)]
    if kind == "Wire":
        _check_nothing_lost(name, whole, set(_WIRE))
        values = {key.lower(): array([number(getattr(whole, key))]) for key in _WIRE}
        return [replace(place, kind="wire", attributes=values | dict(place.attributes))]
    if kind == "FirstOrderTaylorMap":
        return [_matrix(place, whole.m0, whole.m1)]
    if kind == "SecondOrderTaylorMap" and not np.any(whole.T):
        unit = np.array([1, 1, 1, 1, 1 / particle.beta, particle.beta])
        return [_matrix(place, unit * whole.k, np.outer(unit, 1 / unit) * whole.R)]
    if kind in ("Exciter", "ACDipole", "RFMultipole", "CrabCavity") and not is_unsteady(whole):
        return []
    raise _refusal(f"its {kind} {name} has no counterpart there")


def _placed(place: Element, whole: Any, depth: float) -> Element:
    if not getattr(whole, "allow_rot_and_shift", False):
        return place
    tilt, errors = whole.rot_s_rad, (getattr(whole, key) for key in XSUITE_KEYS)
    misalignment = replace(Misalignment(*errors), curvature=getattr(whole, "h", 0.0), tilt=tilt)
    from_anchor = misalignment.at(depth - whole.rot_shift_anchor)
    return replace(place, attributes=texts(tilt=tilt), misalignment=from_anchor)


def _magnet(element: Any, whole: Any, place: Element) -> Iterator[Element]:
    piece, is_bend = type(element).__name__, isinstance(whole, xt.Bend | xt.RBend)
    share = getattr(element, "weight", 1.0)
    knl, ksl = _fields(whole)
    angle = whole.angle if is_bend else getattr(whole, "hxl", 0.0)
    if piece.endswith(("Entry", "Exit")):
        face = _face(whole, "entry" if piece.endswith("Entry") else "exit") if is_bend else None
        if face is not None:
            edge = texts(h=knl[0] / whole.length, e1=face[0], hgap=face[1], fint=face[2])
            yield place.thin(place.name, "dipedge", 0.0, edge)
    elif not place.length:
        length = share * getattr(whole, "length", 0.0)
        yield from _thin(place, share * knl, share * ksl, share * angle, length)
    else:
        yield from _thick(place, whole, share * knl, share * ksl, share * angle, element is whole)


def _fields(magnet: Any) -> tuple[Array, Array]:
    """KNL and KSL of all that the magnet holds."""
    if not hasattr(magnet, "get_total_knl_ksl"):
        return np.pad(magnet.knl, (0, 4)), np.pad(getattr(magnet, "ksl", [0.0]), (0, 4))
    knl, ksl = magnet.get_total_knl_ksl()
    return np.pad(knl, (0, 4)), np.pad(ksl, (0, 4))


def _thin(place: Element, knl: Array, ksl: Array, angle: float, length: float) -> Iterator[Element]:
    # In MAD-X, KNL[0] bends the reference orbit. The rest of the dipole field is a kick.
    if abs(knl[0] - angle) > 1e-15 or ksl[0]:
        kick = texts(hkick=angle - knl[0], vkick=ksl[0])
        yield place.thin(f"{place.name}.steer", "tkicker", 0.0, kick)
    focusing = length * angle / knl[0] if angle and knl[0] else length * (not angle)
    attributes = _arrays([angle, *knl[1:]], [0, *ksl[1:]]) | texts(lrad=focusing)
    yield place.thin(place.name, "multipole", 0.0, attributes)


def _thick(
    place: Element, whole: Any, knl: Array, ksl: Array, angle: float, has_faces: bool
) -> Iterator[Element]:
    length, attributes = place.length, dict(place.attributes)
    kicks = kicks_along(length, (abs(knl[1]) + abs(ksl[1]) + angle**2 / length) / length)
    if isinstance(whole, xt.Bend | xt.RBend) or angle:
        kind = "sbend"
        field = knl[0] / length if abs(knl[0] - angle) > 1e-15 else 0.0
        attributes |= texts(angle=angle, k0=field or 1e-30 * (not knl[0]), k1=knl[1] / length)
        attributes |= _faces(whole if has_faces and not isinstance(whole, xt.Multipole) else None)
        knl[:2] = 0
    elif isinstance(whole, xt.Quadrupole):
        kind = "quadrupole"
        attributes |= texts(k1=knl[1] / length, k1s=ksl[1] / length)
        knl[1] = ksl[1] = 0
    elif isinstance(whole, xt.UniformSolenoid | xt.Solenoid):
        kind, attributes = "solenoid", texts(ks=whole.ks)
    else:
        # Any magnet whose body is a drift.
        kind, kicks = "sextupole", min(max(int(whole.num_multipole_kicks), 1), 7)
    attributes |= _arrays([0, *knl[1:]], [0, *ksl[1:]])
    body = replace(place, kind=kind, attributes=attributes, kicks=kicks)
    # Half of a kick at each end moves the orbit as the whole does when it is spread.
    kick = texts(hkick=-knl[0] / 2, vkick=ksl[0] / 2)
    ends = [place.thin(f"{place.name}.steer{n}", "tkicker", n * length, kick) for n in (0, 1)]
    yield from (ends[0], body, ends[1]) if kick else (body,)


def _arrays(knl: list[float], ksl: list[float]) -> dict[str, str]:
    return texts(knl=list(map(Term, knl)), ksl=list(map(Term, ksl)))


def _face(bend: Any, end: str) -> tuple[float, float, float] | None:
    """The angle, the half gap and the fringe integral of a face that acts."""
    active, model, angle, gap, integral = (
        getattr(bend, f"edge_{end}_{key}") for key in ("active", "model", "angle", "hgap", "fint")
    )
    wedge = bend.angle / 2 if isinstance(bend, xt.RBend) else 0.0
    return (angle + wedge, gap, integral) if active and model != "suppressed" else None


def _faces(bend: Any) -> dict[str, str]:
    faces = [bend and _face(bend, end) for end in ("entry", "exit")]
    # Only the product of gap and fringe integral counts, and MAD-X has one gap for both ends.
    gap = max((face[1] for face in faces if face), default=0.0)
    attributes = texts(hgap=gap)
    for face, keys in zip(faces, (("e1", "fint", "ent"), ("e2", "fintx", "exi")), strict=True):
        if face:
            attributes[keys[0]] = number(face[0])
            attributes[keys[1]] = number(gap and face[1] * face[2] / gap)
        else:
            attributes[f"kill_{keys[2]}_fringe"] = "true"
    return attributes


def _aperture(limit: Any, place: Element) -> Element:
    centre, sizes = 0j, []
    if hasattr(limit, "max_x"):
        low = complex(getattr(limit, "min_x", -limit.max_x), getattr(limit, "min_y", -limit.max_y))
        centre = (complex(limit.max_x, limit.max_y) + low) / 2
        sizes += [limit.max_x - centre.real, limit.max_y - centre.imag]
    if hasattr(limit, "a_squ"):
        sizes += [math.sqrt(limit.a_squ), math.sqrt(limit.b_squ)]
    if isinstance(limit, xt.LimitRacetrack):
        sizes += [limit.a, limit.b]
    if isinstance(limit, xt.LimitPolygon):
        attributes = polygon(limit.x_vertices, limit.y_vertices)
    else:
        shape = type(limit).__name__.removeprefix("Limit").lower()
        shape = "rectangle" if shape == "rect" else shape
        attributes = {"apertype": f'"{shape}"', "aperture": array(map(number, sizes))}
    errors = place.misalignment
    roll = errors.dpsi + errors.tilt
    centre = complex(errors.dx, errors.dy) + centre * np.exp(1j * roll)
    return aperture_marker(place.name, place.start, attributes, centre, roll)


def _matrix(place: Element, kick: Array, matrix: Array) -> Element:
    attributes = texts(**{f"kick{i + 1}": value for i, value in enumerate(kick)})
    for (i, j), value in np.ndenumerate(matrix):
        if value != (i == j):
            attributes[f"rm{i + 1}{j + 1}"] = number(value)
    rolled = replace(place.misalignment, dpsi=place.misalignment.dpsi + place.misalignment.tilt)
    return replace(place, kind="matrix", attributes=attributes, misalignment=rolled)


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
