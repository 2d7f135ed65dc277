"""A table's columns by name, with their units, and its cells as numbers."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from kickers.errors import InputError
from tracking.measurements.choosing import listed, matches
from tracking.measurements.codes import LEAST_CODE
from tracking.measurements.notes import Note
from tracking.measurements.numbers import is_missing, parse_number, proven_marks, split_unit
from tracking.measurements.titles import folded, name_and_unit


@dataclass(frozen=True, eq=False)
class Column:
    """`title` is as written, `name` its letters and digits in lower case; `place` counts from 1."""

    place: int
    title: str
    name: str
    unit: str
    cells: Sequence[str]
    is_numeric: bool

    @classmethod
    def titled(
        cls, place: int, title: str, cells: Sequence[str], is_numeric: bool, unit: str = ""
    ) -> "Column":
        name, own_unit = name_and_unit(title)
        numbers, in_cells = split_unit(cells) if is_numeric else (cells, "")
        unit = unit or own_unit or folded(in_cells)
        # Cells that contradict their header keep their unit, and are refused when they are read.
        cells = numbers if folded(in_cells) == unit else cells
        return cls(place, title.strip(), name, unit, cells, is_numeric)

    @property
    def is_empty(self) -> bool:
        return all(map(is_missing, self.cells))

    def __str__(self) -> str:
        return f'column {self.place}, "{self.title}",' if self.title else f"column {self.place}"


@dataclass(frozen=True)
class FileTable:
    """`every_column` of a file, the line of each row, and the `notes` above them by name."""

    source: str
    every_column: tuple[Column, ...]
    lines: Sequence[int]
    notes: Mapping[str, Note]

    @property
    def columns(self) -> list[Column]:
        """Those that hold numbers."""
        return [column for column in self.every_column if column.is_numeric]

    @property
    def titles(self) -> str:
        """For a message: all of them, so that their places can be counted."""
        return listed(
            [c.title if c.is_numeric else f"{c.title} (no numbers)" for c in self.every_column]
        )

    def matching(self, wanted: str | int) -> list[Column]:
        """The columns that a name or a place may mean."""
        titles = [column.title for column in self.every_column]
        return [self.every_column[index] for index in matches(wanted, titles)]

    def groups(self, column: Column) -> dict[str, list[int]]:
        """The rows of each name in a column, in the order in which the names first come."""
        names: dict[str, str] = {}
        groups: dict[str, list[int]] = {}
        for row, cell in enumerate(column.cells):
            # Spreadsheets and pandas turn a whole number into 3.0.
            name = re.sub(r"^(\d+)[.,]0+$", r"\1", cell.strip())
            groups.setdefault(names.setdefault(name.casefold(), name), []).append(row)
        if "" in groups and len(groups) > 2:
            raise self.error(f"{column} is empty. Fill it in on every row.", groups[""][0])
        # One name alone stands for all the rows.
        return {max(groups): list(range(len(self.lines)))} if "" in groups else groups

    def keeping(self, rows: Sequence[int]) -> "FileTable":
        columns = (
            replace(old, cells=[old.cells[row] for row in rows]) for old in self.every_column
        )
        return replace(self, every_column=tuple(columns), lines=[self.lines[row] for row in rows])

    def count_rows(self, lacking: str) -> NDArray[np.int64]:
        """Each row's number from 0, in a table that is `lacking` a column for it."""
        # An empty line might be a missing sample, and would shift all that follow.
        steps = np.diff(self.lines)
        gaps = np.flatnonzero(steps > steps.min(initial=self.lines[-1]))
        if gaps.size:
            raise self.error(
                f'rows are missing above, and no column is named "{lacking}". Add one, or write '
                "nan for each missing value.",
                int(gaps[0]) + 1,
            )
        return np.arange(len(self.lines))

    def find(self, names: Collection[str]) -> Column | None:
        """The one column with any of these names."""
        found = [column for column in self.columns if column.name in names]
        if len(found) > 1:
            titles = " and ".join(f'"{column.title}"' for column in found[:5])
            raise self.error(f"the columns {titles} claim the same role. Rename or remove one.")
        return found[0] if found else None

    def numbers(self, column: Column, counts: bool = False) -> Array:
        """A column's values, NaN where empty and ∞ where over range. `counts` are whole."""
        # The column of turns is asked for with each monitor's.
        if counts and column not in self._counts:
            self._counts[column] = self._parsed(column, counts)
        return self._counts[column].copy() if counts else self._parsed(column, counts)

    @cached_property
    def _counts(self) -> dict[Column, Array]:
        return {}

    def _parsed(self, column: Column, counts: bool) -> Array:
        text = "".join(column.cells)
        if not re.search("[_,.]" if counts else "[_,]", text):
            with suppress(ValueError):
                values = np.array(column.cells, dtype=float)
                if not np.isinf(values).any() and not self._has_decimal_comma_elsewhere(column):
                    return values
        marks = proven_marks(column.cells) or self._marks
        grouped = counts or any("," in cell and "." in cell for cell in column.cells)
        values = np.empty(len(column.cells))
        for row, cell in enumerate(column.cells):
            try:
                values[row] = parse_number(cell, marks, grouped)
            except ValueError as cause:
                raise self.error(f'"{cell[:40]}" {cause}', row) from None
        return values

    def note(self, name: str, units: Mapping[str, float], counts: bool = False) -> float | None:
        """The number in SI units that a line above the table gives for `name`, if one does."""
        if name not in self.notes:
            return None
        text, unit = self.notes[name]
        try:
            if unit and unit not in units:
                known = f"one of {', '.join(units)}" if units else "no unit"
                raise ValueError(f'has the unit "{unit}". It takes {known}.')
            value = parse_number(text, self._marks, counts)
            if abs(value) >= LEAST_CODE:
                raise ValueError("is an instrument's code for a missing value. Correct it.")
        except ValueError as cause:
            raise self.error(f'the header\'s {name} = "{text[:40]}" {cause}') from None
        return None if np.isnan(value) else value * units.get(unit, 1.0)

    def word(self, *names: str) -> str:
        """The text of the first of these notes that the file has, in lower case, or ""."""
        return next((folded(self.notes[name].text) for name in names if name in self.notes), "")

    def unit(self, column: Column, units: Collection[str]) -> str:
        """A column's unit, which must be one of these if it has any."""
        if column.unit and column.unit not in units:
            raise self.error(
                f'the column "{column.title}" has the unit "{column.unit}". '
                f"Give it in one of {', '.join(units)}."
            )
        return column.unit

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = "" if row is None else f"line {self.lines[row]}: "
        return InputError(place + cause, source=self.source)

    @cached_property
    def _marks(self) -> set[str]:
        step = max(1, len(self.lines) // 200)
        return proven_marks(cell for column in self.columns for cell in column.cells[::step])

    def _has_decimal_comma_elsewhere(self, column: Column) -> bool:
        """Whether a point in this column might be grouping thousands."""
        return any("." in cell for cell in column.cells) and "," in self._marks
