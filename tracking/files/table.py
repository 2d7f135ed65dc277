"""A table's columns by name, with their units, and its cells as numbers."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError
from tracking.files.numbers import parse_number, proven_marks, split_unit

TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **{"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12},
}
LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9}
KNOWN_UNITS = {*TIME_UNITS, *LENGTH_UNITS, "v", "mv", "kv", "volt", "volts", "sequence"}
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")
_TRAILING = re.compile(r"(.+?)(?: in |[ _/,-]+)([^ _/,-]+)")
_LONGEST_TITLE = 200


def folded(text: str) -> str:
    """A name without its letter case, stray spaces or look-alike letters."""
    return " ".join(unicodedata.normalize("NFKC", text[:_LONGEST_TITLE]).casefold().split())


def name_and_unit(title: str) -> tuple[str, str]:
    """`Time (ns)`, `time_ns` and `TIME / ns` all give ("time", "ns"); no unit gives ""."""
    name, unit = folded(title), ""
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1], match[2].removeprefix("in ").strip()
    elif (match := _TRAILING.fullmatch(name)) and match[2] in KNOWN_UNITS:
        name, unit = match[1], match[2]
    return re.sub(r"[\W_]+", "", name), unit


@dataclass(frozen=True)
class Column:
    """`title` is as written, and `name` is its letters and digits in lower case."""

    title: str
    name: str
    unit: str
    cells: Sequence[str]

    @classmethod
    def titled(cls, title: str, cells: Sequence[str], unit: str = "") -> "Column":
        name, own_unit = name_and_unit(title)
        numbers, in_cells = split_unit(cells)
        unit = unit or own_unit or folded(in_cells)
        # Cells that contradict their header keep their unit, and are refused when they are read.
        return cls(title.strip(), name, unit, numbers if folded(in_cells) == unit else cells)


@dataclass(frozen=True)
class Table:
    """Columns of numbers, the file's line for each row, and the `notes` above them by name."""

    source: str
    columns: tuple[Column, ...]
    lines: Sequence[int]
    notes: Mapping[str, str]

    @property
    def titles(self) -> str:
        return ", ".join(column.title or "(no name)" for column in self.columns[:20])

    def find(self, names: Collection[str]) -> Column | None:
        """The one column with any of these names."""
        found = [column for column in self.columns if column.name in names]
        if len(found) > 1:
            titles = " and ".join(f'"{column.title}"' for column in found[:5])
            raise self.error(f"the columns {titles} claim the same role. Rename or remove one.")
        return found[0] if found else None

    def numbers(self, column: Column, counts: bool = False) -> NDArray[np.float64]:
        """A column's values, with NaN for its empty cells. If it `counts`, they are whole."""
        text = "".join(column.cells)
        if not re.search("[_,.]" if counts else "[_,]", text):
            with suppress(ValueError):
                values = np.array(column.cells, dtype=float)
                if not np.isinf(values).any() and not self._has_decimal_comma_elsewhere(column):
                    return values
        marks = proven_marks(column.cells) or self._marks()
        grouped = counts or any("," in cell and "." in cell for cell in column.cells)
        values = np.empty(len(column.cells))
        for row, cell in enumerate(column.cells):
            try:
                values[row] = parse_number(cell, marks, grouped)
            except ValueError as cause:
                raise self.error(f'"{cell[:40]}" {cause}', row) from None
        return values

    def note(self, name: str, counts: bool = False) -> float | None:
        """The number that a line above the table gives for `name`, if one does."""
        if name not in self.notes:
            return None
        text = self.notes[name].removesuffix("turns")
        try:
            value = parse_number(text, self._marks(), counts)
        except ValueError as cause:
            raise self.error(f'the header\'s {name} = "{text[:40]}" {cause}') from None
        return None if np.isnan(value) else value

    def scale(self, column: Column, units: Mapping[str, float]) -> float:
        """What turns a column with a unit into SI."""
        if column.unit not in units:
            raise self.error(
                f'the column "{column.title}" has the unit "{column.unit}". '
                f"Give it in one of {', '.join(units)}."
            )
        return units[column.unit]

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = "" if row is None else f"line {self.lines[row]}: "
        return InputError(place + cause, source=self.source)

    def _marks(self) -> set[str]:
        step = max(1, len(self.lines) // 200)
        return proven_marks(cell for column in self.columns for cell in column.cells[::step])

    def _has_decimal_comma_elsewhere(self, column: Column) -> bool:
        """Whether a point in this column might be grouping thousands."""
        return any("." in cell for cell in column.cells) and "," in self._marks()
