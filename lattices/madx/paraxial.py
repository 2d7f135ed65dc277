"""A deck whose drifts TRACK takes as Xsuite does: to second order in the angles.

TRACK's own drift is exact and has no switch, but its quadrupole is paraxial at any strength but 0.
"""

from dataclasses import replace

from lattices.layout import POSITION_TOLERANCE
from lattices.madx.deck import Deck
from lattices.madx.element import PASSIVE_KINDS, Element
from lattices.madx.trackable import trackable

# k1 in 1/m², which moves no tune.
_NEGLIGIBLE_K1 = "1e-16"


def with_paraxial_drifts(deck: Deck) -> Deck:
    elements: list[Element] = []
    reached = 0.0
    parts = [part for element in deck.elements for part in trackable(element)]
    for element in map(_paraxial, (*parts, Element("paraxial.end", "marker", deck.length, 0, {}))):
        gap = element.start - reached
        if gap > POSITION_TOLERANCE:
            name = f"paraxial.{len(elements)}"
            elements.append(Element(name, "quadrupole", reached, gap, {"k1": _NEGLIGIBLE_K1}))
        elements.append(element)
        reached = element.start + element.length
    return replace(deck, elements=tuple(elements))


def _paraxial(element: Element) -> Element:
    attributes = element.attributes
    if element.kind == "quadrupole":
        k1 = f"{attributes.get('k1', 0)} + {_NEGLIGIBLE_K1}"
        return replace(element, attributes={**attributes, "k1": k1})
    if element.kind in PASSIVE_KINDS:
        return replace(element, length=0.0)
    if element.kind.endswith("kicker"):
        return element.thin(element.name, element.kind, element.length / 2, attributes)
    return element
