"""Which of the rows above a table hold its columns' names and units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from tracking.measurements import titles
from tracking.measurements.numbers import is_number
from tracking.measurements.titles import KNOWN_UNITS, folded, name_and_unit

_AXES = {*titles.TIME_NAMES, *titles.TURN_NAMES, *titles.INDEX_NAMES}
_SETTINGS = {
    *(*titles.START_NOTES, *titles.INCREMENT_NOTES, *titles.RATE_NOTES),
    *("recordlength", "points", "delay", "kickturn", "qkick", "kicksigma"),
}
# These are units only beside a known one: alone, A is a channel.
_OTHER_UNITS = {
    *("a", "ma", "ka", "amp", "ampere", "w", "watt", "count", "counts", "a.u.", "#"),
    *("rad", "mrad", "urad", "μrad", "%", "ev/c", "kev/c", "mev/c", "gev/c"),
}
_ASSIGNMENT = re.compile(r"=|:(?:\s|$)")


class Header(NamedTuple):
    """The row of names and the row of units; either may be empty."""

    names: list[str]
    units: list[str]

    def unit(self, index: int) -> str:
        return _unit(cell_at(self.units, index))


def cell_at(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def is_heading(row: list[str]) -> bool:
    """Whether a row with numbers is a setting, or a header whose channels are numbered."""
    if not row or is_number(row[0]):
        return False
    name = name_and_unit(row[0])[0]
    is_numbered = name in _AXES and all(re.fullmatch(r"\s*(\d*|\D.*)\s*", cell) for cell in row)
    return _is_setting(row) or is_numbered


def find_header(above: Sequence[tuple[list[str], bool]], numeric: Sequence[int]) -> Header:
    """The header among the rows `above` the data, each with whether it is a comment."""

    def cells(row: list[str]) -> list[str]:
        return [cell_at(row, index).strip() for index in numeric]

    def is_full(row: list[str]) -> bool:
        # pandas leaves its index, the first column, without a name.
        return all(cells(row)[len(numeric) > 1 :])

    def is_units(row: list[str]) -> bool:
        marks = [cell.strip(" -") for cell in cells(row)]
        bracketed = all(cell[:1] in ("", "(", "[") for cell in marks)
        known = [_unit(cell) in KNOWN_UNITS for cell in marks if cell]
        others = sum(_unit(cell) in _OTHER_UNITS for cell in marks)
        return any(marks) and (bracketed or (any(known) and sum(known) + others == len(known)))

    def is_rigols(rows: list[list[str]]) -> bool:
        return len(rows) > 1 and any(
            folded(name) == "increment" and is_number(cell)
            for name, cell in zip(*rows[-2:], strict=False)
        )

    def has_a_role(row: list[str]) -> bool:
        named = map(name_and_unit, cells(row))
        return any(name in _AXES or unit in KNOWN_UNITS for name, unit in named)

    worded = [(row, comment) for row, comment in above if re.search(r"\w", "".join(row))]
    # Settings and comments may stand between the header and the data.
    plain = [row for row, comment in worded if not comment and not _is_setting(row)]
    rows = [row for row, _ in worded]
    if plain and is_full(plain[-1]) and has_a_role(plain[-1]):
        rows = plain if not has_a_role(rows[-1]) or _is_setting(rows[-1]) else rows
    has_units = rows and is_units(rows[-1]) and not _is_setting(rows[-1])
    units = rows.pop() if has_units or is_rigols(rows) else []
    if not rows or not is_full(rows[-1]) or _is_setting(rows[-1]):
        return Header([], units)
    if not units and any(map(is_number, cells(rows[-1]))) and not is_heading(rows[-1]):
        return Header([], units)
    return Header(rows[-1], units)


def _is_setting(row: list[str]) -> bool:
    """Where spaces separate the cells, a setting's name may take up several."""
    if row[0][:1].isdigit():
        return False
    if _ASSIGNMENT.search(row[0]) or any(re.match(r"\s*=|.*:\s*$", cell) for cell in row[1:4]):
        return True
    return any(
        name_and_unit(" ".join(row[:end]))[0] in _SETTINGS and is_number(cell)
        for end, cell in enumerate(row[1:3], 1)
    )


def _unit(cell: str) -> str:
    return folded(cell).strip("()[] -")
