"""A place in a lattice, said in the ways that Xsuite's users say it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kickers.checks import finite, instance, suggestion
from kickers.errors import InputError
from lattices.layout import installed_kickers

# An element's name, and where it starts and ends in m.
Extent = tuple[str, float, float]

_ANCHORS = {"start": 0.0, "center": 0.5, "centre": 0.5, "end": 1.0}
# Xsuite's tables count an element's occurrences from 0, and MAD-X from 1.
_OCCURRENCE = re.compile(r"(.+)(?:::(\d{1,9})|\[(\d{1,9})\])")


@dataclass(frozen=True)
class Place:
    """`offset` m from an `element`, or from the start. `key` is the argument that named it."""

    offset: float
    element: str | None = None
    key: str = "at"

    @classmethod
    def of(cls, at: Any, from_: Any, replace: Any) -> "Place":
        named = {"at": at if isinstance(at, str) else None, "from_": from_, "replace": replace}
        keys = [key for key, name in named.items() if name is not None]
        for key in keys:
            instance(named[key], key, str, 'an element\'s name like "qf1"')
        if len(keys) > 1 or (replace is not None and at is not None):
            other = "from_" if at is None else "at"
            raise InputError(f"and {other} both say where the kicker goes. Give one.", keys[-1])
        if not keys and at is None:
            raise InputError("is missing. Give it in m, or give from_ or replace.", key="at")
        offset = 0.0 if at is None or "at" in keys else finite(at, "at")
        return cls(offset, named[keys[0]], keys[0]) if keys else cls(offset)

    def located(self, extents: Sequence[Extent]) -> tuple[float, int | None]:
        """The position in m, and the row of the element that is to be replaced."""
        if self.element is None:
            return self.offset, None
        name, has_anchor, anchor = self.element.partition("@")
        if has_anchor and (anchor not in _ANCHORS or self.key == "replace"):
            ways = "no anchor" if self.key == "replace" else "@start, @center or @end"
            raise InputError(f'= "{self.element}" takes {ways}.', self.key)
        if self.key != "replace":
            kickers = installed_kickers((each, start) for each, start, _ in extents)
            extents = [*extents, *((span.name, span.start, span.end) for span in kickers)]
        row = self._row(name, [each for each, _, _ in extents])
        _, start, end = extents[row]
        at = start + _ANCHORS.get(anchor, 0.5) * (end - start) + self.offset
        return at, row if self.key == "replace" else None

    def _row(self, name: str, names: list[str]) -> int:
        index = None
        if name not in names and (found := _OCCURRENCE.fullmatch(name)):
            name, index = found[1], int(found[2]) if found[2] else int(found[3]) - 1
        rows = [row for row, each in enumerate(names) if each == name]
        if not rows:
            hint = suggestion(name, set(names))
            raise InputError(f'= "{self.element}" is not in the lattice.{hint}', self.key)
        if not (len(rows) == 1 if index is None else 0 <= index < len(rows)):
            raise InputError(
                f'= "{self.element}" must be one of the {len(rows)} of its name: '
                f'"{name}::0" to "{name}::{len(rows) - 1}".',
                self.key,
            )
        return rows[index or 0]


def refuse_bend(name: str) -> InputError:
    return InputError(f'= "{name}" bends the ring, which a kicker does not.', key="replace")
