"""Which of a deck's sequences and lines is its ring."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from kickers.checks import suggestion
from kickers.errors import InputError
from lattices.madx.reading import MAX_ELEMENTS, sequence_in_use

if TYPE_CHECKING:
    from cpymad.madx import Madx

NAME = r"(?<![\w.$])([a-z][\w.$]*)"
_BEAMLINES = re.compile(
    rf"{NAME}\s*:\s*(?:line\s*=([^;]*)|sequence\b(.*?)\bendsequence)", re.DOTALL
)
_MARKERS = re.compile(rf"{NAME}\s*:\s*marker\b")
_TOKENS = re.compile(r"[a-z][\w.$]*|\d+|[-()]")

# A line's elements in their order, and how many reflections they have been through in all.
_Expansion = tuple[list[str], int]


def chosen_sequence(
    madx: Madx, text: str, wanted: str | None, source: str, warnings: list[str]
) -> str:
    """The one that is `wanted`, else the one in USE, else the one that no other holds."""
    found = _BEAMLINES.findall(text)
    known = sorted({*(name for name, _, _ in found), *madx.sequence})
    if not known:
        raise InputError("defines no SEQUENCE and no LINE. Is a file missing?", source=source)
    if wanted is not None:
        if wanted.lower() in known:
            return wanted.lower()
        raise InputError(
            f"= {wanted!r} is not in the deck, which has {listed(known)}."
            + suggestion(wanted.lower(), known),
            key="sequence",
        )
    inner = set(re.findall(NAME, " ".join(line + sequence for _, line, sequence in found)))
    outermost, in_use = [name for name in known if name not in inner], sequence_in_use(madx)
    lines = _expansions(
        {name: line for name, line, _ in found if line}, known, set(_MARKERS.findall(text))
    )

    def alike(name: str) -> list[str]:
        own = Counter(lines[name][0])
        return [name, *(o for o in lines if o != name and Counter(lines[o][0]) == own)]

    is_used = in_use in lines and any(name in outermost for name in alike(in_use))
    rings = alike(in_use) if in_use and is_used else alike(outermost[0]) if outermost else []
    if not (is_used or (rings and set(outermost) <= set(rings))):
        raise InputError(f"is needed to choose among {listed(outermost or known)}.", "sequence")
    plainest = min(rings, key=lambda name: (lines[name][1], name not in outermost))
    chosen = rings[0] if is_used else plainest
    others = [name for name in rings if lines[name][0] != lines[chosen][0]]
    if others and (not is_used or (plainest in others and lines[plainest][1] < lines[chosen][1])):
        why = "which the deck USEs, though it is" if is_used else "which is not"
        warnings.append(
            f"The deck holds the same elements in another order as {listed(others)}. The ring is "
            f"taken to be {chosen}, {why} a mirror image. Set ring.sequence to choose."
        )
    return chosen


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (", …" if len(names) > 12 else "")


def _expansions(
    lines: Mapping[str, str], known: Sequence[str], markers: Collection[str]
) -> dict[str, _Expansion]:
    """Markers tell no ring from another. A SEQUENCE stands for itself."""
    found: dict[str, _Expansion] = {}

    def expanded(name: str) -> _Expansion:
        if name not in found:
            # This also ends a line that holds itself, which MAD-X refuses if it is used.
            found[name] = [name] * (name not in markers), 0
            if name in lines:
                found[name] = group(iter(_TOKENS.findall(lines[name])))
        return found[name]

    def group(tokens: Iterator[str]) -> _Expansion:
        elements: list[str] = []
        reflections, repeats, sign = 0, 1, 1
        for token in tokens:
            if token == ")":
                break
            if token == "-":
                sign = -sign
            elif token.isdecimal():
                repeats *= int(token)
            else:
                part, within = group(tokens) if token == "(" else expanded(token)
                # What is longer is refused once it is chosen.
                elements += part[::sign] * min(repeats, MAX_ELEMENTS // (len(part) + 1) + 2)
                reflections += repeats * (within + len(part) * (sign < 0))
                repeats, sign = 1, 1
        return elements[: 2 * MAX_ELEMENTS], reflections

    return {name: expanded(name) for name in dict.fromkeys([*lines, *known])}
