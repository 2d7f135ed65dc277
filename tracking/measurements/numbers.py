"""Numbers as spreadsheets and people write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

_MISSING = re.compile(
    r"[-–—?*]*|[+-]?(?:[qs]?nan(?:\(\w*\))?|1[.,]#(?:[qs]nan|ind)0*)|#?n/a|na|null|none|nil"
)
_OVER_RANGE = re.compile(r"[+−-]?(?:inf|infinity|∞|1[.,]#inf0*|ovld|over|overload|overflow|ol)")
_EXPONENT = r"(?:[ed][+-]?\d+)?"
# A comma at the end is a separator before an empty cell, never a decimal mark.
_PLAIN = {
    ".": re.compile(rf"[+-]?(?:\d+\.?\d*|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:\d+|\d*,\d+){_EXPONENT}"),
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_BOOKKEEPING = re.compile(r"\((.+)\)|(.+)-")
_WITH_UNIT = re.compile(r"\s*([+−-]?\d[\d.,]*(?:[eE][+-]?\d+)?)\s*([pnuµμmck]?[smV])\s*")
_LONGEST = 64


def readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that fits it. `1,250` has two meanings."""
    if len(cell) > _LONGEST:
        return {}
    text = unicodedata.normalize("NFKC", cell).strip().lstrip("'").lower()
    text = text.replace("−", "-").replace("–", "-")
    if negative := _BOOKKEEPING.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    return {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", text.replace("d", "e")).replace(mark, "."))
        for mark in ".,"
        if _PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)
    }


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, with or without a unit after it."""
    return bool(readings(cell) or _WITH_UNIT.fullmatch(cell[:_LONGEST]))


def split_unit(cells: Sequence[str]) -> tuple[Sequence[str], str]:
    """The cells without the unit that all of them end in, if there is one, and that unit."""
    numbers, units = [], set()
    for cell in cells:
        found = _WITH_UNIT.fullmatch(cell) if len(cell) <= _LONGEST else None
        if found:
            units.add(found[2])
        elif not is_missing(cell):
            return cells, ""
        numbers.append(found[1] if found else cell)
    return (numbers, units.pop()) if len(units) == 1 else (cells, "")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or has a word that stands in for a sample."""
    word = cell.strip().lower()
    return bool(_MISSING.fullmatch(word) or _OVER_RANGE.fullmatch(word))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    return {next(iter(found)) for found in map(readings, cells) if len(found) == 1}


def parse_number(cell: str, marks: set[str], grouped: bool) -> float:
    """A cell's value among cells with these decimal `marks`; NaN if empty, ∞ if over range.

    A mark is taken to group thousands only in a column that may be `grouped`. Raises
    ValueError with the cause and the remedy.
    """
    found = readings(cell)
    if not found:
        if is_missing(cell):
            return math.inf if _OVER_RANGE.fullmatch(cell.strip().lower()) else math.nan
        raise ValueError("is not a number. Write a bare number, and its unit in the header.")
    if len(set(found.values())) > 1:
        own = "." if "." in cell else ","
        if grouped and marks and own not in marks:
            return max(found.values(), key=abs)
        if marks == {own} or (own == "." and not marks):
            return found[own]
        small, large = sorted(found.values(), key=abs)
        raise ValueError(f"could mean {small:g} or {large:g}. Write {small:.4f} or {large:.0f}.")
    value = next(iter(found.values()))
    if math.isinf(value):
        raise ValueError("is too large. Correct it, or leave the cell empty.")
    return value
