"""Finding the table in delimited text: its separator, its header and the notes above it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from kickers.errors import InputError
from tracking.files.numbers import is_missing, is_number
from tracking.files.table import KNOWN_UNITS, Column, Table, folded, name_and_unit

MAX_COLUMNS = 1000
_SEPARATORS = (";", "\t", "|", ",", " ")
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]{3,5}[!?])|%|//|!)+")
_WORDS = re.compile(r'"([^"]*)"|([^\s"]+(?:\s+[(\[][^)\]\s]*[)\]])?)')
_BROKEN_ROW = re.compile(
    r'^(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+(?<![^\n,;\t])"[^"]{0,500}+"(?![^\n,;\t])[^"\n]*+$',
    re.MULTILINE,
)
_LONGEST_NOTE = 200
_SAMPLE_ROWS = 60
_MAX_PREAMBLE_LINES = 1000

Row = tuple[int, list[str]]


def parse_delimited(text: str, source: str) -> Table:
    """The table in CSV-like text, below any title or oscilloscope preamble."""
    if '"' in text:
        # A quoted cell may hold line breaks. They move to its row's end, to keep the line count.
        text = _BROKEN_ROW.sub(
            lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text
        )
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')
    ]
    plain = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    try:
        separator = _find_separator([line for _, line in plain])
        rows = [(number, _split(line, separator)) for number, line in plain]
        numeric = _numeric_columns([cells for _, cells in rows[-_SAMPLE_ROWS:]])
        first, last = _extent(rows, numeric)
        above = [
            _split(_COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line, separator)
            for number, line in lines[:_MAX_PREAMBLE_LINES]
            if number < rows[first][0]
        ]
    except (csv.Error, ValueError) as cause:
        raise InputError(f"is not a table of numbers: {cause}.", source=source) from None

    names, units = _header(above, numeric)
    # Files joined end to end repeat their header.
    body = [row for row in rows[first:last] if row[1] not in (names, units)]
    _check_widths(body, names, separator, source)
    columns = tuple(
        Column.titled(
            _cell(names, index),
            [_cell(cells, index) for _, cells in body],
            _unit(_cell(units, index)),
        )
        for index in numeric
    )
    notes = _notes([*above, *(cells[: numeric[0]] for _, cells in body[:_SAMPLE_ROWS])])
    # Rigol writes its Start and Increment under their names, in the row of units.
    notes |= {name_and_unit(name)[0]: unit for name, unit in zip(names, units, strict=False)}
    return Table(source, columns, [number for number, _ in body], notes)


def _split(line: str, separator: str) -> list[str]:
    if line.count(separator) > 50 * MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {MAX_COLUMNS} columns")
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORDS.findall(line)]
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _find_separator(lines: Sequence[str]) -> str:
    """The one under which the largest share of the last rows' cells are numbers."""

    def share(separator: str) -> float:
        rows = [_split(line, separator) for line in lines[-_SAMPLE_ROWS:]]
        if separator != " " and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0
        cells = [cell for row in rows for cell in row[:MAX_COLUMNS] if not is_missing(cell)]
        return sum(map(is_number, cells)) / max(len(cells), 1)

    best = max(_SEPARATORS, key=share)
    # Under a header of one name, a comma can only be a decimal mark.
    if best == "," and "," not in lines[0] and share(" ") > 0.5:
        header = [line for line in lines[:_SAMPLE_ROWS] if not is_number(line)]
        if header and len(_split(header[-1], " ")) == 1 and "," not in header[-1]:
            return " "
    return best


def _numeric_columns(sample: Sequence[list[str]]) -> list[int]:
    """The columns that hold more numbers than words in a sample of the rows."""
    rows = [row for row in sample if any(map(is_number, row))]
    if not rows:
        raise ValueError("no row holds any")
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if usual > MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {MAX_COLUMNS} columns")
    numeric = []
    for index, cells in enumerate(zip_longest(*(row[:usual] for row in rows), fillvalue="")):
        numbers = sum(map(is_number, cells))
        words = sum(not is_missing(cell) for cell in cells) - numbers
        # Tektronix keeps its settings beside the first rows: values with names to their left.
        beside_names = len(rows) < _SAMPLE_ROWS and 2 * numbers < len(rows)
        if numbers > words and not beside_names:
            numeric.append(index)
    if not numeric:
        raise ValueError("no column holds mostly numbers")
    return numeric


def _extent(rows: Sequence[Row], numeric: Sequence[int]) -> tuple[int, int]:
    """The first row of data and the one after the last. A faulty row at either end counts."""

    def is_clean(index: int) -> bool:
        cells = [_cell(rows[index][1], column) for column in numeric]
        return is_number(cells[0]) and all(is_number(cell) or is_missing(cell) for cell in cells)

    def has_number(index: int) -> bool:
        return any(is_number(_cell(rows[index][1], column)) for column in numeric)

    first = next(filter(is_clean, range(min(len(rows), _MAX_PREAMBLE_LINES))), None)
    if first is None:
        raise ValueError("no row holds a number in each column")
    while first > 0 and has_number(first - 1):
        first -= 1
    return first, 1 + next(filter(has_number, reversed(range(len(rows)))))


def _header(above: Sequence[list[str]], numeric: Sequence[int]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units just above the data; either may be empty."""

    def is_full(row: list[str]) -> bool:
        # pandas leaves its index, the first column, without a name.
        return all(_cell(row, index).strip() for index in numeric[len(numeric) > 1 :])

    def is_units(row: list[str]) -> bool:
        cells = [_cell(row, index).strip(" -") for index in numeric]
        bracketed = all(cell[:1] in ("", "(", "[") for cell in cells)
        return any(cells) and (
            bracketed or all(_unit(cell) in KNOWN_UNITS for cell in cells if cell)
        )

    rows = [row for row in above if any(re.search(r"\w", cell) for cell in row)]
    units = rows.pop() if rows and is_units(rows[-1]) else []
    is_names = rows and is_full(rows[-1])
    if is_names and not units:
        is_names = not any(is_number(_cell(rows[-1], index)) for index in numeric)
    return (rows[-1] if is_names else []), units


def _check_widths(body: Sequence[Row], names: list[str], separator: str, source: str) -> None:
    """Refuse a row whose cells may have moved into the wrong columns."""
    usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    width = len(names) if names and separator != " " else usual
    for number, cells in body:
        too_long = len(cells) > width and any(is_number(cell) for cell in cells[width:])
        if too_long or (separator == " " and len(cells) < width):
            raise InputError(
                f'line {number}: "{separator.join(cells)[:60]}" has {len(cells)} values, where '
                f"the table has {width} columns. Give each row one value a column (nan if it is "
                "missing); with decimal commas, separate them by semicolons.",
                source=source,
            )


def _notes(rows: Sequence[list[str]]) -> dict[str, str]:
    """`name = value`, `name: value` and a name with its value in the next cell."""
    notes = {}
    for row in rows:
        cells = [cell.strip()[:_LONGEST_NOTE] for cell in row if cell.strip()]
        name, *value = re.split(
            r"\s*[=:]\s*", ",".join(cells) if len(row) == 2 else " ".join(cells)
        )
        if value:
            notes[name_and_unit(name)[0]] = value[0].strip(",")
        elif len(cells) > 1:
            notes[name_and_unit(cells[0])[0]] = cells[1]
    return notes


def _unit(cell: str) -> str:
    return folded(cell).strip("()[] -")


def _cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else ""
