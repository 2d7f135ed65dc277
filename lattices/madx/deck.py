"""A ring as one flat MAD-X sequence that needs no other file, and its text."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from kickers.particle import ELECTRON_MASS, PROTON_MASS, Particle
from lattices.cavities import LOSS, Cavity
from lattices.layout import POSITION_TOLERANCE, Span, installed_kickers, with_kicker_spans
from lattices.madx.element import PASSIVE_KINDS, Element, array, assignment, number
from lattices.madx.trackable import trackable

TURN_COUNTER = "tr$turni"
# Xsuite cannot read a "$", and passes over each variable that reads a table. This adds nothing.
SHIELDED_COUNTER = f"{TURN_COUNTER} + 0 * table(none, none)"
# MAD-X's space charge is a BEAMBEAM.
_NO_HARDWARE = {*PASSIVE_KINDS, "beambeam"}

_NAMED_PARTICLES = {
    "proton": (PROTON_MASS, 1),
    "antiproton": (PROTON_MASS, -1),
    "electron": (ELECTRON_MASS, -1),
    "positron": (ELECTRON_MASS, 1),
}


def beam_command(particle: Particle) -> str:
    species = f"ion, mass = {number(particle.mass / 1e9)}, charge = {number(particle.charge)}"
    for name, (mass, charge) in _NAMED_PARTICLES.items():
        if particle.charge == charge and math.isclose(particle.mass, mass, rel_tol=1e-7):
            species = name
    return f"beam, particle = {species}, gamma = {number(particle.gamma)};\n"


def circular_aperture(
    name: str, at: float, radius: float, centre: tuple[float, float] = (0.0, 0.0)
) -> Element:
    attributes = {"apertype": '"circle"', "aperture": array([number(radius)])}
    if any(centre):
        attributes["aper_offset"] = array(map(number, centre))
    return Element(name, "marker", at, 0.0, attributes)


def spans_of(
    elements: Sequence[Element], plates: Mapping[str, str] | None = None
) -> tuple[Span, ...]:
    """The elements that a kicker may not overlap."""
    kickers = installed_kickers(((element.name, element.start) for element in elements), plates)
    own = [
        Span(element.name, element.kind, element.start, element.start + element.length)
        for element in elements
        if element.kind != "drift" and (element.length or element.kind not in _NO_HARDWARE)
    ]
    return with_kicker_spans(own, kickers)


@dataclass(frozen=True)
class Deck:
    """`variables` are MAD-X text by name, and `macros` the user's own, if TRACK calls one.

    Drifts are left implicit, so that a kicker can go anywhere. `options` are those of MAD-X's
    switches that are on and that change the motion. With `has_errors`, the user's own deck ends
    with errors or corrections that a USE would clear.
    """

    sequence: str
    length: float
    elements: tuple[Element, ...]
    variables: Mapping[str, str]
    options: tuple[str, ...] = ()
    macros: tuple[str, ...] = ()
    has_errors: bool = False

    def with_variables(self, values: Mapping[str, float]) -> "Deck":
        texts = {name: number(value) for name, value in values.items()}
        return replace(self, variables={**self.variables, **texts})

    def with_kicks(self, kicks: Mapping[str, int]) -> "Deck":
        """This deck with so many thin kicks for each magnet of these kinds."""
        elements = (replace(e, kicks=kicks.get(e.kind, e.kicks)) for e in self.elements)
        return replace(self, elements=tuple(elements))

    def with_cavities(self, cavities: Sequence[Cavity], charge: float) -> "Deck":
        """This deck with its cavities, in order, set to `cavities`."""
        settings, megavolts = enumerate(cavities), abs(charge) / 1e6
        elements = []
        for element in self.elements:
            if element.kind == "rfcavity":
                index, cavity = next(settings)
                if cavity.loss:
                    loss = {"volt": number(cavity.loss * megavolts), "lag": "-0.25"}
                    elements.append(Element(f"{LOSS}{index}", "rfcavity", element.start, 0.0, loss))
                attributes = {k: text for k, text in element.attributes.items() if k != "freq"}
                attributes["volt"] = number(cavity.voltage * megavolts)
                attributes["lag"] = number(cavity.phase / math.tau)
                attributes["harmon"] = str(cavity.harmonic)
                element = replace(element, attributes=attributes)
            elements.append(element)
        return replace(self, elements=tuple(elements))

    def with_thin(self, added: Sequence[Element]) -> "Deck":
        """This deck with thin elements, each ahead of whatever starts at its position.

        A quadrupole is cut for them. No other element may have one inside.
        """
        waiting = sorted(added, key=lambda element: round(element.start, 9))
        merged = []
        for element in _with_cut_quadrupoles(self.elements, [thin.start for thin in waiting]):
            while waiting and waiting[0].start <= element.start + POSITION_TOLERANCE:
                thin = waiting.pop(0)
                merged.append(replace(thin, start=min(thin.start, element.start)))
            merged.append(element)
        merged += [replace(thin, start=min(thin.start, self.length)) for thin in waiting]
        return replace(self, elements=tuple(merged))

    def without_turns(self) -> "Deck":
        """This deck with every strength as it is outside TRACK."""

        def steady(texts: Mapping[str, str]) -> dict[str, str]:
            return {key: text.replace(TURN_COUNTER, "0") for key, text in texts.items()}

        elements = (replace(e, attributes=steady(e.attributes)) for e in self.elements)
        return replace(self, elements=tuple(elements), variables=steady(self.variables), macros=())

    def text(self, particle: Particle) -> str:
        """The beam, the variables, the elements and the sequence, ready for USE and TRACK."""
        elements = list(_named_apart(part for e in self.elements for part in trackable(e)))
        definitions = {e.name: e.definition for e in elements if e.name != e.kind}
        lines = [
            beam_command(particle),
            *(f"option, {option};" for option in self.options),
            *(f"{assignment(name, text)};" for name, text in self.variables.items()),
            "",
            *definitions.values(),
            "",
            f"{self.sequence}: sequence, refer = centre, l = {number(self.length)};",
            *(f"  {e.name}, at = {number(round(e.centre, 12))};" for e in elements),
            "endsequence;",
        ]
        return "\n".join(lines) + "\n"


def _named_apart(elements: Iterable[Element]) -> Iterator[Element]:
    """Occurrences of one element differ by their errors, and each then needs its own name."""
    names: dict[tuple[str, str], str] = {}
    taken: set[str] = set()
    for element in elements:
        key = (element.name.lower(), element.settings)
        if key not in names:
            name, count = element.name, 1
            while name.lower() in taken or name == element.kind != element.settings:
                count += 1
                name = f"{element.name[:38]}.v{count}"
            names[key] = name
            taken.add(name.lower())
        yield replace(element, name=names[key])


def _with_cut_quadrupoles(elements: Sequence[Element], cuts: list[float]) -> Iterator[Element]:
    for element in elements:
        start, end = element.start, element.start + element.length
        first = bisect.bisect(cuts, start + POSITION_TOLERANCE)
        inside = cuts[first : bisect.bisect(cuts, end - POSITION_TOLERANCE)]
        if element.kind != "quadrupole" or not inside:
            yield element
            continue
        for low, high in itertools.pairwise(sorted({start, *inside, end})):
            # The position, in µm, keeps apart the pieces of a repeated element.
            name = f"{element.name[:30]}.{round(low * 1e6)}"
            yield element.piece(name, low - start, high - start)
