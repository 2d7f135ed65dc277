"""What each of MAD-X's elements does, said in a few plain attributes that both codes take.

Errors, tapers and corrector settings are folded into the strengths. Each rule is MAD-X's own, as
its TWISS applies it, even where another would be more physical.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kickers.particle import Particle
from lattices.madx.apertures import aperture_of
from lattices.madx.element import PASSIVE_KINDS, Element, array, number
from lattices.madx.node import Node, Term, texts
from lattices.madx.trackable import kicks_along
from lattices.misalignment import Misalignment

_ERROR_ORDERS = 21
_ZERO = Term(0.0)
_MAIN_ORDER = {"quadrupole": 1, "sextupole": 2, "octupole": 3}
# What makes an element change from turn to turn, and the settings that mean nothing without it.
_TIMED = {
    "sinkick": ("sinpeak", "sintune", "sinphase"),
    "noise": ("noisemax", "npeak", "ntune", "nlag"),
    "time_var": (),
}
_AC_DIPOLE = {"volt": ("lag", "freq", "harmon", "ramp1", "ramp2", "ramp3", "ramp4")}

# The kind and the attributes of an element that keeps its length.
_Whole = tuple[str, dict[str, str]]
# A suffix of the name, the kind and the attributes of a thin element.
_Thin = tuple[str, str, dict[str, str]]


@dataclass(frozen=True)
class DeckContext:
    """The deck's strengths are written for `own`, with `population` particles in a bunch.

    They keep their effect on `particle`. VOLT is the energy gain of `volt_charge` unit charges.
    `idle_kick(node)` is the Δpx, Δpy that MAD-X takes off a wire or a beam-beam lens, so that it
    does not move the closed orbit. MAD-X runs in `folder`.
    """

    own: Particle
    particle: Particle
    volt_charge: float
    folder: Path
    population: float
    thin_focusing: bool
    ultrarelativistic: bool
    idle_kick: Callable[[Node], tuple[float, float]]


def switch_off(node: Node) -> bool:
    """Dismiss what depends on the turn. True if any of it was on."""
    timed = _AC_DIPOLE if node.kind.endswith("acdipole") else _TIMED
    was_on = any(map(node.is_set, timed))
    for switch, settings in timed.items():
        node.dismiss(switch, *settings)
    return was_on


def plain_elements(node: Node, context: DeckContext) -> list[Element]:
    """The elements that stand for this one, from end to end. One of them has its name."""
    if node.kind == "translation":
        shifts = texts(**{key: node.take(key) for key in ("dx", "dy", "ds")})
        return _centred(node, Misalignment(), [("", node.kind, shifts)])
    misalignment = node.take_misalignment()
    rules = _THICK | _WHOLE if node.length else _WHOLE
    if node.length and node.kind in ("sbend", "rbend"):
        elements = _bend(node, misalignment)
    elif node.kind in rules:
        kind, attributes = rules[node.kind](node, context)
        elements = [Element(node.name, kind, node.start, node.length, attributes, misalignment)]
    elif parts := list(_THIN[node.kind](node, context)) if node.kind in _THIN else []:
        elements = _centred(node, misalignment, parts)
    else:
        # TRACK skips the length of some idle kinds, such as a collimator.
        kind = node.kind if node.kind in (*PASSIVE_KINDS, "drift") else "placeholder"
        elements = [Element(node.name, kind, node.start, node.length, {})]
        node.dismiss("tilt")
    # Only bends have fringes to kill. MAKETHIN sets these on its markers too.
    node.dismiss("kill_ent_fringe", "kill_exi_fringe")
    labels = node.take_labels()
    return [
        *aperture_of(node, misalignment, context.folder),
        *(
            replace(e, attributes={**e.attributes, **labels}) if e.name == node.name else e
            for e in elements
        ),
    ]


def _centred(node: Node, misalignment: Misalignment, parts: list[_Thin]) -> list[Element]:
    half, centre = node.length / 2, node.start + node.length / 2
    thin = [
        Element(_name(node, suffix), kind, centre, 0.0, attributes, misalignment.at(half))
        for suffix, kind, attributes in parts
    ]
    if not half:
        return thin
    before, after = (
        Element(_name(node, "_drift"), "drift", s, half, {}) for s in (node.start, centre)
    )
    return [before, *thin, after]


def _name(node: Node, suffix: str) -> str:
    return node.name[: 45 - len(suffix)] + suffix


def _magnet(node: Node, context: DeckContext) -> _Whole:
    """A thick magnet feels only the field errors of its own order."""
    order, taper = _MAIN_ORDER[node.kind], node.take("ktap") + 1
    strengths = {
        key: node.take(key) * taper + node.take_error(error, order) / node.length
        for key, error in ((f"k{order}", "dkn"), (f"k{order}s", "dks"))
    }
    return node.kind, texts(**strengths, tilt=node.take("tilt"))


def _solenoid(node: Node, context: DeckContext) -> _Whole:
    return node.kind, texts(ks=node.take("ks"))


def _bend(node: Node, misalignment: Misalignment) -> list[Element]:
    length, angle, tilt = node.length, node.take("angle"), node.take("tilt")
    curvature, given = angle * (1 / length), node.take("k0")
    face_field = given if given.value else curvature
    excess = curvature * node.take("ktap") + node.take_error("dkn", 0) / length
    field = face_field + excess
    # The faces keep the focusing that they have without the excess field.
    weakening = (face_field.value / field.value) ** 2 if field.value else 1.0
    wedge = angle * 0.5 if node.kind == "rbend" else _ZERO
    e1, e2 = node.take("e1") + wedge, node.take("e2") + wedge
    fint, fintx = node.take("fint"), node.take("fintx")
    gradient = node.take("k1") + node.take_error("dkn", 1) / length
    attributes = texts(
        angle=angle,
        k0=field if given.value or excess else _ZERO,
        k1=gradient,
        k2=node.take("k2") + node.take_error("dkn", 2) / length,
        e1=e1,
        e2=e2,
        hgap=node.take("hgap"),
        fint=fint * weakening,
        tilt=tilt,
    ) | ({"fintx": str(fintx * weakening)} if fintx.value >= 0 else {})
    # MAD-X would read a field of 0 as none given.
    if "k0" in attributes and not field.value:
        attributes["k0"] = "1e-30"
    arc = replace(misalignment, curvature=curvature.value, tilt=tilt.value)
    kicks = kicks_along(length, abs(gradient.value) + curvature.value**2)
    bend = Element(node.name, "sbend", node.start, length, attributes, arc, kicks)
    faces: list[list[Element]] = [[], []]
    for face, (end, pole, edge, depth) in zip(
        faces, (("ent", "h1", e1.value, 0.0), ("exi", "h2", e2.value, length)), strict=True
    ):
        bulge = node.take(pole) * face_field * (-1 / math.cos(edge) ** 3)
        if node.take(f"kill_{end}_fringe"):
            attributes[f"kill_{end}_fringe"] = "true"
        elif lens := texts(knl=[_ZERO, excess * math.tan(edge), bulge]):
            face.append(bend.thin(_name(node, f"_{end}"), "multipole", depth, lens))
    return [*faces[0], bend, *faces[1]]


def _kicker(node: Node, context: DeckContext) -> _Whole:
    kick = {"hkick": node.take("hkick"), "vkick": node.take("vkick")}
    own = {"hkicker": "hkick", "vkicker": "vkick"}.get(node.kind)
    if own:
        given = node.take("kick")
        kick[own] = given if given.value else given + kick[own]
    node.dismiss("chkick", "cvkick")
    for key, error, correction in zip(kick, ("dkn", "dks"), node.corrections, strict=True):
        kick[key] += node.take_error(error, 0) + correction
    kind = "kicker" if own and any(kick[key] for key in kick if key != own) else node.kind
    attributes = texts(**({"kick": kick[own]} if own and kind == node.kind else kick))
    attributes |= texts(tilt=node.take("tilt"), lrad=node.take("lrad"))
    return kind, attributes


def _separator(node: Node, context: DeckContext) -> _Whole:
    own = context.own
    per_field = 1e6 * node.length * own.charge / (own.momentum * own.beta)
    attributes = texts(
        hkick=node.take("ex") * per_field, vkick=node.take("ey") * per_field, tilt=node.take("tilt")
    )
    return "tkicker", attributes


def _cavity(node: Node, context: DeckContext) -> _Whole:
    harmonic = round(node.take("harmon").value)
    return node.kind, _acceleration(node, context) | ({"harmon": str(harmonic)} if harmonic else {})


def _acceleration(node: Node, context: DeckContext) -> dict[str, str]:
    """VOLT is an energy gain, so the same cavity has another one for another charge."""
    return texts(
        volt=node.take("volt") * (abs(context.particle.charge) / context.volt_charge),
        lag=node.take("lag") + node.take("lagtap"),
        freq=node.take("freq"),
    )


def _matrix(node: Node, context: DeckContext) -> _Whole:
    # T and PT are measured in the speed of the beam.
    ratio = context.own.beta / context.particle.beta
    unit = dict(zip("123456", (1, 1, 1, 1, ratio, 1 / ratio), strict=True))
    attributes = {}
    for key in node.parameters:
        if key.rstrip("123456") in ("kick", "rm", "tm"):
            first, *others = (unit[digit] for digit in key if digit.isdigit())
            term = node.take(key) * (first / math.prod(others))
            if term != Term(float(key[:2] == "rm" and key[2] == key[3])):
                attributes[key] = str(term)
    return node.kind, attributes


def _with_errors(node: Node, terms: list[Term], error: str) -> list[Term]:
    padded = terms + [_ZERO] * (_ERROR_ORDERS - len(terms))
    return [term + node.take_error(error, order) for order, term in enumerate(padded)]


def _kick(hkick: Term, vkick: Term, tilt: Term = _ZERO) -> Iterator[_Thin]:
    if hkick or vkick:
        yield "_kick", "tkicker", texts(hkick=hkick, vkick=vkick, tilt=tilt)


def _multipole(node: Node, context: DeckContext) -> Iterator[_Thin]:
    """KNL[0] and KSL[0] bend the reference orbit. Errors and a smaller ANGLE kick."""
    hkick, vkick = Term(-node.take_error("dkn", 0)), Term(node.take_error("dks", 0))
    taper, tilt = node.take("ktap") + 1, node.take("tilt")
    knl, ksl = (
        _with_errors(node, [term * taper for term in node.take_array(key)], error)
        for key, error in (("knl", "dkn"), ("ksl", "dks"))
    )
    angle, lrad = node.take("angle"), node.take("lrad").value
    if knl[0] or ksl[0]:
        lrad *= context.thin_focusing
    if angle.value and angle.value != knl[0].value:
        hkick += angle + knl[0] * -1
        lrad *= abs(knl[0].value / angle.value)
    yield "", "multipole", texts(knl=knl, ksl=ksl, lrad=lrad, tilt=tilt)
    yield from _kick(hkick, vkick, tilt)


def _thin_solenoid(node: Node, context: DeckContext) -> Iterator[_Thin]:
    ksi, ks, lrad = node.take("ksi"), node.take("ks"), node.take("lrad").value
    if ksi:
        yield "", "solenoid", texts(ksi=ksi, ks=ksi * (1 / lrad) if lrad > 0 else ks)


def _copied(*keys: str) -> Callable[[Node, DeckContext], Iterator[_Thin]]:
    def copy(node: Node, context: DeckContext) -> Iterator[_Thin]:
        yield "", node.kind, texts(**{key: node.take(key) for key in keys})

    return copy


def _rf_multipole(node: Node, context: DeckContext) -> Iterator[_Thin]:
    """Its field errors do not oscillate."""
    tilt = node.take("tilt")
    arrays = {key: node.take_array(key) for key in ("knl", "ksl", "pnl", "psl")}
    yield "", "rfmultipole", texts(**arrays, freq=node.take("freq"), tilt=tilt)
    yield from _kick(Term(-node.take_error("dkn", 0)), Term(node.take_error("dks", 0)), tilt)
    if errors := texts(knl=_with_errors(node, [], "dkn"), ksl=_with_errors(node, [], "dks")):
        yield "_errors", "multipole", errors | texts(tilt=tilt)
    if "volt" in (cavity := _acceleration(node, context)):
        yield "_cavity", "rfcavity", cavity


def _crab_cavity(node: Node, context: DeckContext) -> Iterator[_Thin]:
    per_megavolt = -1e6 * abs(context.own.charge) / context.volt_charge / context.own.momentum
    kick, phase = node.take("volt") * per_megavolt, node.take("lag") + -0.25
    attributes = texts(knl=[kick], pnl=[phase], freq=node.take("freq"), tilt=node.take("tilt"))
    yield "", "rfmultipole", attributes


def _wires(node: Node, context: DeckContext) -> Iterator[_Thin]:
    own, particle = context.own, context.particle
    stiffer = particle.momentum / particle.charge / (own.momentum / own.charge)
    keys = ("current", "xma", "yma", "l_int", "l_phy")
    wires = [wire for wire in zip(*map(node.take_array, keys), strict=False) if wire[0]]
    for index, (current, *geometry) in enumerate(wires):
        terms = zip(keys, [current * stiffer, *geometry], strict=True)
        attributes = {key: array([str(term)]) for key, term in terms}
        yield f"_{index}" if index else "", "wire", attributes
    if wires and node.kind == "wire":
        yield from _orbit_kept(node, context)


def _beam_beam(node: Node, context: DeckContext) -> Iterator[_Thin]:
    """A Gaussian bunch of the beam's own particles that comes head on, with the same kick."""
    own, particle, direction = context.own, context.particle, node.take("bbdir").value
    by_direction = {-1: (1 + own.beta**2) / 2, 0: 1.0, 1: 1 - own.beta**2}
    against = by_direction[(direction > 0) - (direction < 0)]
    force = own.charge**2 / own.energy * (1 if context.ultrarelativistic else against / own.beta**2)
    head_on = particle.charge**2 / particle.energy * (1 + particle.beta**-2) / 2
    count = node.take("npart").value or context.population
    sizes = {key: node.take(key) for key in ("sigx", "sigy", "xma", "yma")}
    charge = node.take("charge")
    if charge and sizes["sigx"].value and sizes["sigy"].value:
        strength = {"charge": str(charge), "npart": number(count * force / head_on)}
        yield "", "beambeam", texts(**sizes) | strength
        yield from _orbit_kept(node, context)


def _orbit_kept(node: Node, context: DeckContext) -> Iterator[_Thin]:
    hkick, vkick = context.idle_kick(node)
    yield from _kick(Term(-hkick), Term(-vkick))


# Kinds that act only when they have a length, with or without one, and as a thin kick.
_THICK = {
    **dict.fromkeys(_MAIN_ORDER, _magnet),
    "solenoid": _solenoid,
    "elseparator": _separator,
}
_WHOLE = {
    **dict.fromkeys(("hkicker", "vkicker", "kicker", "tkicker"), _kicker),
    "rfcavity": _cavity,
    "matrix": _matrix,
}
_THIN = {
    "multipole": _multipole,
    "solenoid": _thin_solenoid,
    "dipedge": _copied("h", "e1", "hgap", "fint", "tilt"),
    "nllens": _copied("knll", "cnll", "tilt"),
    **dict.fromkeys(("srotation", "xrotation", "yrotation"), _copied("angle")),
    "rfmultipole": _rf_multipole,
    "crabcavity": _crab_cavity,
    "wire": _wires,
    "collimator": _wires,
    "beambeam": _beam_beam,
}
