"""Finding the table in delimited text: its separator, its header and the notes above it."""

import csv
import re
from collections.abc import Sequence
from itertools import islice, zip_longest
from statistics import mode

from kickers.errors import InputError
from tracking.measurements.header import Header, cell_at, find_header, is_heading
from tracking.measurements.notes import note_of, read_notes
from tracking.measurements.numbers import is_missing, is_number
from tracking.measurements.table import Column, FileTable
from tracking.measurements.titles import name_and_unit

MAX_COLUMNS = 1000
_SEPARATORS = (";", "\t", "|", ",", " ")
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]{3,5}[!?])|%|//|!)+")
_WORDS = re.compile(r'"([^"]*)"|([^\s"]+(?:\s+[(\[][^)\]\s]*[)\]])?)')
_BROKEN_ROW = re.compile(
    r'^(?:[^"\n]*+"[^"\n]*+")*+[^"\n]*+(?<![^\n,;\t])"[^"]{0,500}+"(?![^\n,;\t])[^"\n]*+$',
    re.MULTILINE,
)
_MARKS = re.compile(r'[;\t|, "]+')
_SAMPLE_ROWS = 60
_MAX_PREAMBLE_LINES = 1000

Row = tuple[int, list[str]]


def parse_delimited(text: str, source: str) -> FileTable:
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
        sample = _sample([line for _, line in plain])
        separator = _find_separator(sample, [line for _, line in plain[:_SAMPLE_ROWS]])
        rows = [(number, _split(line, separator)) for number, line in plain]
        numeric = _numeric_columns([_split(line, separator) for line in sample])
        first, last = _extent(rows, numeric)
        preamble = [line for number, line in lines[:_MAX_PREAMBLE_LINES] if number < rows[first][0]]
        above = [
            (_split(_uncommented(line), separator), bool(_COMMENT.match(line))) for line in preamble
        ]
        header = find_header(above, numeric)
        # Files joined end to end repeat their header.
        body = [row for row in rows[first:last] if row[1] not in header]
        # Tektronix keeps its settings to the left of the first rows.
        beside = ["\t".join(cells[: numeric[0]]) for _, cells in body[:_SAMPLE_ROWS]]
        has_first_name = bool(header.names and header.names[0].strip())
        pairs = zip(preamble, above, strict=True)
        settings = [line for line, (cells, _) in pairs if _is_note(cells, header)]
        notes = read_notes(settings if has_first_name else settings + beside)
    except (csv.Error, ValueError) as cause:
        raise InputError(f"is not a table of numbers: {cause}.", source=source) from None

    _check_widths(body, header.names, separator, source)
    # Rigol writes its Start and Increment under their names, in the row of units.
    for title, cell in zip(*header, strict=False):
        if is_number(cell):
            name, unit = name_and_unit(title)
            notes[name] = note_of([cell.strip()], unit)
    return FileTable(source, _columns(body, header, numeric), [number for number, _ in body], notes)


def _uncommented(line: str) -> str:
    return line[found.end() :] if (found := _COMMENT.match(line)) else line


def _is_note(row: list[str], header: Header) -> bool:
    return row not in header or any("=" in cell for cell in row)


def _sample(lines: Sequence[str]) -> list[str]:
    """The last rows with digits: those of numbers alone, if a short file has a long preamble."""
    last = list(islice(filter(re.compile(r"\d").search, reversed(lines)), _SAMPLE_ROWS))[::-1]
    bare = [
        line
        for line in last
        if all(is_number(cell) or is_missing(cell) for cell in _MARKS.split(line)[:MAX_COLUMNS])
    ]
    return bare if len(bare) > 2 and last[-1] in bare else last


def _split(line: str, separator: str) -> list[str]:
    if line.count(separator) > 50 * MAX_COLUMNS:
        raise ValueError(f"it has more than the limit of {MAX_COLUMNS} columns")
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORDS.findall(line)]
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _find_separator(sample: Sequence[str], top: Sequence[str]) -> str:
    """The one under which the largest share of the sample's cells are numbers."""

    def share(separator: str) -> float:
        rows = [_split(line, separator) for line in sample]
        if separator != " " and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0
        cells = [cell for row in rows for cell in row[:MAX_COLUMNS] if not is_missing(cell)]
        return sum(map(is_number, cells)) / max(len(cells), 1)

    header = [line for line in top if not is_number(line) and not is_missing(line)]
    if header and not any(_MARKS.search(line.strip()) for line in sample):
        # A single column shows no separator, but the settings in its header may.
        return next((mark for mark in _SEPARATORS if mark in header[-1]), " ")
    best = max(_SEPARATORS, key=share)
    # Under a header of one name, or of settings with semicolons, a comma is a decimal mark.
    if best == "," and header and share(" ") > 0.5:
        if "," not in top[0] and "," not in header[-1] and len(_split(header[-1], " ")) == 1:
            return " "
        return next((mark for mark in ";\t" if mark in header[-1]), best)
    return best


def _numeric_columns(sample: Sequence[list[str]]) -> list[int]:
    """The columns that hold more numbers than words in a sample of the rows."""
    rows = [row for row in sample if any(map(is_number, row))]
    if not rows:
        raise ValueError("no row holds any")
    usual = mode(map(len, rows))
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
        cells = [cell_at(rows[index][1], column) for column in numeric]
        return is_number(cells[0]) and all(is_number(cell) or is_missing(cell) for cell in cells)

    def is_data(index: int) -> bool:
        cells = [cell_at(rows[index][1], column) for column in numeric]
        # A row of nan is a sample too, and without it those that follow would move up.
        is_lacking = all(map(is_missing, cells)) and re.search(r"[\w∞]", "".join(cells))
        return bool(is_lacking) or any(map(is_number, cells))

    last = next(filter(is_data, reversed(range(len(rows)))))
    # Where the rows of data start with a word themselves, a word tells nothing.
    starts_bare = numeric[0] == 0 or (numeric[0] == 1 and not rows[last][1][0].strip())

    def is_above(index: int) -> bool:
        return starts_bare and is_heading(rows[index][1])

    clean = filter(is_clean, range(min(len(rows), _MAX_PREAMBLE_LINES)))
    first = next((index for index in clean if not is_above(index)), None)
    if first is None:
        raise ValueError("no row holds a number in each column")
    while first > 0 and is_data(first - 1) and not is_above(first - 1):
        first -= 1
    return first, last + 1


def _columns(body: Sequence[Row], header: Header, numeric: Sequence[int]) -> tuple[Column, ...]:
    """All the columns in their places, with those of text and those that end early."""
    usual = mode(len(cells) for _, cells in body)
    columns, by_column = [], zip_longest(*(cells for _, cells in body), fillvalue="")
    for index in range(min(max(usual, len(header.names), numeric[-1] + 1), MAX_COLUMNS)):
        title, cells = cell_at(header.names, index), next(by_column, ("",) * len(body))
        is_numeric = index in numeric
        if not is_numeric and (title.strip() or index > numeric[0]):
            filled = list(islice((cell for cell in cells if not is_missing(cell)), _SAMPLE_ROWS))
            is_numeric = 2 * sum(map(is_number, filled)) > len(filled)
        columns.append(Column.titled(index + 1, title, cells, is_numeric, header.unit(index)))
    while not columns[-1].title and len(columns) > 1 and columns[-1].is_empty:
        columns.pop()
    return tuple(columns)


def _check_widths(body: Sequence[Row], names: list[str], separator: str, source: str) -> None:
    """Refuse a row whose cells may have moved into the wrong columns."""
    usual = mode(len(cells) for _, cells in body)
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
