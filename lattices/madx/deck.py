"""A ring as one flat MAD-X sequence that needs no other file, and its text."""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from kickers.particle import ELECTRON_MASS, PROTON_MASS, Particle
from lattices.cavities import Cavity
from lattices.layout import POSITION_TOLERANCE, Span, between_slices, installed_kickers

# TRACK ignores the next two terms of KNL and KSL without a word, and dies on more.
MAX_HARMONIC = 21

_NAMED_PARTICLES = {
    "proton": (PROTON_MASS, 1),
    "antiproton": (PROTON_MASS, -1),
    "electron": (ELECTRON_MASS, -1),
    "positron": (ELECTRON_MASS, 1),
}
# These take no room as long as they have no length.
PASSIVE_KINDS = {
    "marker",
    "monitor",
    "hmonitor",
    "vmonitor",
    "imonitor",
    "instrument",
    "placeholder",
}
# TRACK dies on these when they are thick. Each becomes one kick at its centre, as in Xsuite.
_THIN_ORDER = {"sextupole": 2, "octupole": 3}


def number(value: float) -> str:
    """Every digit of a number, as MAD-X reads it. NumPy's own text for it would kill MAD-X."""
    return repr(float(value) + 0.0)


def array(terms: Iterable[str]) -> str:
    return "{" + ", ".join(terms) + "}"


def beam_command(particle: Particle, sequence: str | None = None) -> str:
    species = f"ion, mass = {number(particle.mass / 1e9)}, charge = {number(particle.charge)}"
    for name, (mass, charge) in _NAMED_PARTICLES.items():
        if particle.charge == charge and math.isclose(particle.mass, mass, rel_tol=1e-7):
            species = name
    owner = f"sequence = {sequence}, " if sequence else ""
    return f"beam, {owner}particle = {species}, gamma = {number(particle.gamma)};\n"


@dataclass(frozen=True)
class Element:
    """One occurrence in the sequence. `attributes` are MAD-X text: numbers or expressions."""

    name: str
    kind: str
    start: float
    length: float
    attributes: Mapping[str, str]

    @property
    def centre(self) -> float:
        return self.start + self.length / 2

    @property
    def definition(self) -> str:
        settings = "".join(
            f", {key} {'=' if _is_literal(text) else ':='} {text}"
            for key, text in self.attributes.items()
        )
        return f"{self.name}: {self.kind}{settings};"

    def trackable(self) -> "Element":
        """This element in a form that TRACK accepts."""
        # TRACK dies on a thick separator too. Xsuite takes it for a drift.
        if self.kind == "elseparator":
            return replace(self, kind="placeholder", attributes={"l": number(self.length)})
        if self.kind not in _THIN_ORDER or not self.length:
            return self
        order = _THIN_ORDER[self.kind]
        kept = ("tilt", "apertype", "aperture", "aper_offset")
        attributes = {key: text for key, text in self.attributes.items() if key in kept}
        attributes["lrad"] = number(self.length)
        for key, strength in (("knl", f"k{order}"), ("ksl", f"k{order}s")):
            if strength in self.attributes:
                integrated = f"({self.attributes[strength]}) * {number(self.length)}"
                attributes[key] = array(["0"] * order + [integrated])
        return Element(self.name, "multipole", self.centre, 0.0, attributes)


def circular_aperture(
    name: str, at: float, radius: float, centre: tuple[float, float] = (0.0, 0.0)
) -> Element:
    attributes = {"apertype": '"circle"', "aperture": array([number(radius)])}
    if any(centre):
        attributes["aper_offset"] = array(map(number, centre))
    return Element(name, "marker", at, 0.0, attributes)


def spans_of(elements: Sequence[Element]) -> tuple[Span, ...]:
    """The elements that a kicker may not overlap."""
    kickers = installed_kickers((element.name, element.start) for element in elements)
    own = [
        Span(element.name, element.kind, element.start, element.start + element.length)
        for element in elements
        if element.kind != "drift" and (element.length or element.kind not in PASSIVE_KINDS)
    ]
    return (*kickers, *own, *between_slices(own))


@dataclass(frozen=True)
class Deck:
    """`variables` are MAD-X text by name, and `macros` the user's own, if TRACK calls one.

    Drifts are left implicit, so that a kicker can go anywhere.
    """

    sequence: str
    length: float
    elements: tuple[Element, ...]
    variables: Mapping[str, str]
    rbarc: bool = True
    macros: tuple[str, ...] = ()

    def with_variables(self, values: Mapping[str, float]) -> "Deck":
        texts = {name: number(value) for name, value in values.items()}
        return replace(self, variables={**self.variables, **texts})

    def with_cavities(self, cavities: Sequence[Cavity], charge: float) -> "Deck":
        """This deck with its cavities, in order, set to `cavities`."""
        settings = iter(cavities)
        elements = []
        for element in self.elements:
            if element.kind == "rfcavity":
                cavity = next(settings)
                attributes = {k: text for k, text in element.attributes.items() if k != "freq"}
                attributes["volt"] = number(cavity.voltage * abs(charge) / 1e6)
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

    def text(self, particle: Particle) -> str:
        """The beam, the variables, the elements and the sequence, ready for USE."""
        elements = [element.trackable() for element in self.elements]
        definitions = {e.name: e.definition for e in elements if e.name != e.kind}
        lines = [
            beam_command(particle),
            *([] if self.rbarc else ["option, rbarc = false;"]),
            *(
                f"{name} {'=' if _is_literal(text) else ':='} {text};"
                for name, text in self.variables.items()
            ),
            "",
            *definitions.values(),
            "",
            f"{self.sequence}: sequence, refer = centre, l = {number(self.length)};",
            *(
                f"  {element.name}, at = {number(round(element.centre, 12))};"
                for element in elements
            ),
            "endsequence;",
        ]
        return "\n".join(lines) + "\n"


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
            attributes = {**element.attributes, "l": number(high - low)}
            yield Element(name, "quadrupole", low, high - low, attributes)


def _is_literal(text: str) -> bool:
    if text.startswith('"') or text in ("true", "false"):
        return True
    try:
        for term in text.strip("{}").split(","):
            float(term)
    except ValueError:
        return False
    return True
