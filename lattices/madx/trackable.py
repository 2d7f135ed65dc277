"""Elements in the forms that MAD-X's TRACK carries, and that its TWISS still reads right."""

import itertools
import math
from dataclasses import replace

import numpy as np

from kickers.errors import InputError
from lattices.madx.element import Element, array, is_zero, number, scaled, terms_of

# TRACK ignores the next two terms of KNL without a word, and dies on more.
MAX_HARMONIC = 21

# TRACK dies on a thick sextupole or octupole, and passes over these fields of the others.
_THIN_FIELDS = {
    "sextupole": {"k2": ("knl", 2), "k2s": ("ksl", 2)},
    "octupole": {"k3": ("knl", 3), "k3s": ("ksl", 3)},
    "sbend": {"k2": ("knl", 2)},
    "quadrupole": {},
    "solenoid": {},
}
_WITHOUT_BODY = ("sextupole", "octupole")


def trackable(element: Element) -> list[Element]:
    """The element itself, or the parts that do its work under TRACK."""
    if element.kind == "matrix" and (keys := [k for k in element.attributes if k[:2] == "tm"]):
        raise _refusal(f"the second-order term {keys[0].upper()} of {element.name}")
    parts = _with_thin_kicks(element) if needs_thin_kicks(element) else [element]
    return [
        term
        for part in parts
        for term in (_multipoles(part) if part.kind == "multipole" else [part])
    ]


def kicks_along(length: float, focusing: float) -> int:
    """Enough thin kicks for the weak fields of a magnet with this focusing, in 1/m²."""
    return 3 + math.ceil(3 * length * math.sqrt(abs(focusing)))


def needs_thin_kicks(element: Element) -> bool:
    if element.kind not in _THIN_FIELDS or not element.length:
        return False
    fields = {"knl", "ksl", *_THIN_FIELDS[element.kind]}
    return element.kind in _WITHOUT_BODY or not fields.isdisjoint(element.attributes)


def _with_thin_kicks(element: Element) -> list[Element]:
    """Kicks at the points of Gauss's rule: n of them integrate β and D to the order 2n − 1."""
    attributes, length = dict(element.attributes), element.length
    fields = {key: terms_of(attributes.pop(key, None)) for key in ("knl", "ksl")}
    for strength, (key, order) in _THIN_FIELDS[element.kind].items():
        if strength in attributes:
            terms = fields[key] = fields[key] + ["0"] * (order + 1 - len(fields[key]))
            integrated = scaled(attributes.pop(strength), length)
            terms[order] = (
                integrated if is_zero(terms[order]) else f"{integrated} + ({terms[order]})"
            )
    points, weights = np.polynomial.legendre.leggauss(element.kicks)
    depths, stem = (length * (points + 1) / 2).tolist(), element.name[:36]
    has_body = element.kind not in _WITHOUT_BODY
    kicks = []
    for count, (depth, share) in enumerate(zip(depths, weights / 2, strict=True), start=1):
        name = f"{stem}_kick..{count}" if has_body else f"{stem}..{count}"
        strengths = {
            key: array(scaled(term, share) for term in terms)
            for key, terms in fields.items()
            if terms
        }
        kicks.append(
            element.thin(name, "multipole", depth, strengths | {"lrad": number(share * length)})
        )
    if not has_body:
        return kicks if len(kicks) > 1 else [replace(kicks[0], name=element.name)]
    body = replace(element, attributes=attributes)
    pieces = [
        body.piece(f"{stem}..{count}", low, high)
        for count, (low, high) in enumerate(itertools.pairwise([0.0, *depths, length]), start=1)
    ]
    return [*itertools.chain(*zip(pieces, kicks, strict=False)), pieces[-1]]


def _multipoles(element: Element) -> list[Element]:
    """TRACK takes the last place of KSL for a change of T, so that term becomes a rolled KNL."""
    knl, ksl = (terms_of(element.attributes.get(key)) for key in ("knl", "ksl"))
    if not all(map(is_zero, knl[MAX_HARMONIC:] + ksl[MAX_HARMONIC:])):
        raise _refusal(f"the harmonics of {element.name} past the {MAX_HARMONIC}st")
    kept = {"knl": knl[:MAX_HARMONIC], "ksl": ksl[: MAX_HARMONIC - 1]}
    attributes = {**element.attributes, **{k: array(terms) for k, terms in kept.items() if terms}}
    parts = [replace(element, attributes=attributes)]
    if len(ksl) >= MAX_HARMONIC and not is_zero(last := ksl[MAX_HARMONIC - 1]):
        rolled = {
            "knl": array(["0"] * (MAX_HARMONIC - 1) + [last]),
            "tilt": f"{attributes.get('tilt', '0')} - {number(math.pi / (2 * MAX_HARMONIC))}",
        }
        parts.append(replace(element, name=f"{element.name[:43]}s", attributes=rolled))
    return parts


def _refusal(what: str) -> InputError:
    return InputError(
        f"holds a ring that MAD-X cannot track: its TRACK does not carry {what}. Use Xsuite.",
        "files",
    )
