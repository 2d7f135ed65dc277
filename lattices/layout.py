"""What stands where round a ring, and where a kicker still fits."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from kickers.checks import finite
from kickers.errors import InputError

# MAD-X and Xsuite both take positions this close, in m, for the same.
POSITION_TOLERANCE = 1e-6
# Shorter gaps, in m, are not worth listing.
SHORTEST_SLOT = 0.1
# An installed kicker is thin slices between two apertures, whose names mark its extent.
ENTRY, EXIT = ".plates_in", ".plates_out"
_KICKER_PART = re.compile(
    r"(.+)\.(?:plates_in|plates_out|(?:steer|kick|trim|wait)\d+(?:m\d+)?(?:_\d+|s)?)"
)


@dataclass(frozen=True)
class Span:
    """An element that takes up room, from `start` to `end` in m. `kind` is in MAD-X's words.

    `plates` tells one stripline from another. It is empty where that is not known.
    """

    name: str
    kind: str
    start: float
    end: float
    plates: str = field(default="", repr=False)

    @property
    def centre(self) -> float:
        return (self.start + self.end) / 2

    def is_same_stripline(self, other: "Span") -> bool:
        gap = max(abs(self.start - other.start), abs(self.end - other.end))
        return bool(self.plates) and self.plates == other.plates and gap <= POSITION_TOLERANCE


@dataclass(frozen=True)
class Slot:
    """A free stretch from `start` to `end` in m, `after` one element and `before` the next."""

    start: float
    end: float
    after: str
    before: str

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def centre(self) -> float:
        return (self.start + self.end) / 2


def has_nonlinear_lens(spans: Iterable[Span]) -> bool:
    return any(span.kind in ("nllens", "nonlinearlens") for span in spans)


def free_slots(spans: Iterable[Span], circumference: float, shortest: float) -> tuple[Slot, ...]:
    """The gaps between `spans` that are at least `shortest` m long."""
    slots, reached, last = [], 0.0, "start"
    end = Span("end", "marker", circumference, circumference)
    for span in [*sorted(spans, key=lambda span: (span.start, span.end)), end]:
        if span.start - reached >= shortest - POSITION_TOLERANCE:
            slots.append(Slot(reached, span.start, last, span.name))
        if span.end >= reached - POSITION_TOLERANCE:
            reached, last = span.end, span.name
    return tuple(slots)


def installed_kickers(
    positions: Iterable[tuple[str, float]], plates: Mapping[str, str] | None = None
) -> list[Span]:
    """The kickers that are in a lattice already, from its elements' names and positions."""
    at = dict(positions)
    names = [name.removesuffix(ENTRY) for name in at if name.endswith(ENTRY)]
    return [
        Span(name, "stripline", at[name + ENTRY], at[name + EXIT], (plates or {}).get(name, ""))
        for name in names
        if name + EXIT in at
    ]


def kicker_of(element: str) -> str | None:
    """The name of the kicker whose part an element of this name would be."""
    found = _KICKER_PART.fullmatch(element)
    return found[1] if found else None


def with_kicker_spans(spans: Sequence[Span], kickers: Sequence[Span]) -> tuple[Span, ...]:
    """All that a kicker may not overlap. Each of the `kickers` takes the place of its slices."""
    names = {kicker.name for kicker in kickers}
    own = [span for span in spans if kicker_of(span.name) not in names]
    return (*kickers, *own, *between_slices(own))


def check_name(name: str, elements: Iterable[str]) -> None:
    """Refuse a kicker's name if one of these elements would count as its part."""
    if taken := next((each for each in elements if kicker_of(each) == name), None):
        raise InputError(f"is in use: the lattice has a {taken} already. Choose another.", "name")


def check_installed(name: str, kickers: Sequence[Span]) -> None:
    names = [kicker.name for kicker in kickers]
    if name not in names:
        raise InputError(
            f'= "{name}" is no kicker of this lattice, which has {", ".join(names) or "none"}.',
            key="name",
        )


def between_slices(spans: Sequence[Span]) -> list[Span]:
    """The room inside the magnets of a thin lattice, whose slices are b..1, b..2 and so on."""
    gaps = []
    for one, next_ in itertools.pairwise(spans):
        magnet, _, count = one.name.rpartition("..")
        # Xsuite numbers the occurrences of a repeated element after a colon.
        count = count.partition(":")[0]
        follows = (
            count.isdecimal() and next_.name.partition(":")[0] == f"{magnet}..{int(count) + 1}"
        )
        if follows and next_.start > one.end + POSITION_TOLERANCE:
            gaps.append(Span(magnet, one.kind, one.end, next_.start))
    return gaps


def check_in_ring(at: float, circumference: float) -> None:
    if not 0 <= finite(at, "at") <= circumference + POSITION_TOLERANCE:
        raise InputError(f"= {at:g} m must lie in the ring: 0 to {circumference:.4f} m.", key="at")


def check_fits(kicker: Span, spans: Sequence[Span], circumference: float) -> None:
    """Refuse a kicker that would overlap the end of the ring, or any element but its own plates."""
    at, length = kicker.centre, kicker.end - kicker.start
    start, end = kicker.start + POSITION_TOLERANCE, kicker.end - POSITION_TOLERANCE
    spans = [span for span in spans if not span.is_same_stripline(kicker)]
    clashes = [span for span in spans if span.start < end and span.end > start]
    if start < 0 or end > circumference:
        fault = f"past an end of the ring, which runs from 0 to {circumference:.4f} m"
    elif clashes:
        span = max(clashes, key=lambda span: min(span.end, end) - max(span.start, start))
        fault = f"over the {span.kind} {span.name} ({span.start:.4f} to {span.end:.4f} m)"
    else:
        return
    remedy = nearest_slot_advice(at, length, spans, circumference)
    raise InputError(f"= {at:g} m puts the {length:g} m kicker {fault}. {remedy}", key="at")


def nearest_slot_advice(
    at: float, length: float, spans: Sequence[Span], circumference: float
) -> str:
    """A sentence that says where a kicker of this length would fit."""
    slots = free_slots(spans, circumference, length)
    if not slots:
        longest = max((slot.length for slot in free_slots(spans, circumference, 0)), default=0)
        return f"No free slot is that long: the longest has {longest:.4f} m."
    slot = min(
        slots, key=lambda slot: max(slot.start + length / 2 - at, at - slot.end + length / 2)
    )
    return (
        f"The nearest free slot that takes it runs from {slot.start:.4f} to {slot.end:.4f} m: "
        f"try at = {round(slot.centre, 6):.10g} m."
    )
