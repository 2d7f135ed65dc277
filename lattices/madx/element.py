"""One element of a flat MAD-X sequence, and the text of its values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from lattices.misalignment import MADX_KEYS, Misalignment

MONITOR_KINDS = {"monitor", "hmonitor", "vmonitor"}
# These take no room as long as they have no length.
PASSIVE_KINDS = {
    *("marker", "instrument", "placeholder"),
    *(*MONITOR_KINDS, "imonitor", "blmonitor", "slmonitor"),
}


def number(value: float) -> str:
    """Every digit of a number, as MAD-X reads it. NumPy's own text for it would kill MAD-X."""
    return repr(float(value) + 0.0)


def array(terms: Iterable[str]) -> str:
    return "{" + ", ".join(terms) + "}"


def terms_of(text: str | None) -> list[str]:
    """The terms of an `array`."""
    return [term.strip() for term in text.strip("{}").split(",")] if text else []


def is_literal(text: str) -> bool:
    if text.startswith('"') or text in ("true", "false"):
        return True
    return all(term[0] in "+-.0123456789" and _is_number(term) for term in terms_of(text))


def is_zero(text: str) -> bool:
    return is_literal(text) and not any(map(float, terms_of(text)))


def scaled(text: str, factor: float) -> str:
    return number(float(text) * factor) if is_literal(text) else f"({text}) * ({number(factor)})"


def assignment(name: str, text: str) -> str:
    return f"{name} {'=' if is_literal(text) else ':='} {text}"


@dataclass(frozen=True)
class Element:
    """One occurrence in the sequence. `attributes` are MAD-X text: numbers or expressions.

    KNL and KSL of a thick element are spread along it. What TRACK can apply only as thin kicks
    gets `kicks` of them.
    """

    name: str
    kind: str
    start: float
    length: float
    attributes: Mapping[str, str]
    misalignment: Misalignment = field(default_factory=Misalignment)
    kicks: int = 1

    @property
    def centre(self) -> float:
        return self.start + self.length / 2

    @property
    def settings(self) -> str:
        """Its definition, less the name. Unlike those of EALIGN, these errors outlast a USE."""
        errors = zip(MADX_KEYS, self.misalignment.values, strict=True)
        attributes = {
            **({"l": number(self.length)} if self.length else {}),
            **self.attributes,
            **{key: number(value) for key, value in errors if value},
        }
        return ", ".join([self.kind, *(assignment(*pair) for pair in attributes.items())])

    @property
    def definition(self) -> str:
        return f"{self.name}: {self.settings};"

    def thin(self, name: str, kind: str, depth: float, attributes: Mapping[str, str]) -> "Element":
        """A thin element `depth` m into this one, which shares its tilt and its misalignment."""
        tilt = {"tilt": self.attributes["tilt"]} if "tilt" in self.attributes else {}
        return Element(
            name, kind, self.start + depth, 0.0, {**attributes, **tilt}, self.misalignment.at(depth)
        )

    def piece(self, name: str, low: float, high: float) -> "Element":
        """The part of this magnet from `low` to `high` m into it. A cut face has no fringe."""
        attributes, share = dict(self.attributes), (high - low) / self.length
        for key in attributes.keys() & {"knl", "ksl"}:
            attributes[key] = array(scaled(term, share) for term in terms_of(attributes[key]))
        if self.kind == "sbend":
            attributes["angle"] = scaled(attributes.get("angle", "0"), share)
            if low > 0:
                attributes["kill_ent_fringe"] = "true"
            if high < self.length:
                attributes["kill_exi_fringe"] = "true"
        misalignment = self.misalignment.at(low)
        return Element(
            name, self.kind, self.start + low, high - low, attributes, misalignment, self.kicks
        )


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
