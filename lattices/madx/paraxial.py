"""A deck whose drifts TRACK takes as Xsuite does: to second order in the angles.

TRACK's own drift is exact and has no switch, but its quadrupole is paraxial at any strength but 0.
"""

from dataclasses import replace

from lattices.layout import POSITION_TOLERANCE
from lattices.madx.deck import PASSIVE_KINDS, Deck, Element, number

# k1 in 1/m², which moves no tune.
_FAINT = "1e-16"


def with_paraxial_drifts(deck: Deck) -> Deck:
    elements: list[Element] = []
    reached = 0.0
    end = Element("paraxial.end", "marker", deck.length, 0.0, {})
    for element in map(_paraxial, (*deck.elements, end)):
        gap = element.start - reached
        if gap > POSITION_TOLERANCE:
            attributes = {"l": number(gap), "k1": _FAINT}
            name = f"paraxial.{len(elements)}"
            elements.append(Element(name, "quadrupole", reached, gap, attributes))
        elements.append(element)
        reached = element.start + element.length
    return replace(deck, elements=tuple(elements))


def _paraxial(element: Element) -> Element:
    attributes = element.attributes
    if element.kind == "quadrupole":
        return replace(
            element, attributes={**attributes, "k1": f"{attributes.get('k1', 0)} + {_FAINT}"}
        )
    if element.kind in PASSIVE_KINDS:
        return replace(
            element, length=0.0, attributes={k: v for k, v in attributes.items() if k != "l"}
        )
    if element.kind.endswith("kicker") and element.length:
        thin = {key: text for key, text in attributes.items() if key != "l"}
        return replace(element, start=element.centre, length=0.0, attributes=thin)
    return element.trackable()
