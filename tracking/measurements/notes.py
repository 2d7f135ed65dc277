"""The settings that a file lists above its table."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from tracking.measurements.numbers import is_number
from tracking.measurements.titles import KNOWN_UNITS, RATE_UNITS, folded, name_and_unit

_LONGEST_LINE = 300
# Siglent names the channel before each value.
_CHANNEL = re.compile(r"(?<=,)\s*CH\d:|(?<=\w)\s+CH\d:")
_NEXT_NOTE = re.compile(r"[,;\t|](?=\s*[A-Za-z][\w ()\[\]]*[=:])|(?<=\d) (?= *[A-Za-z]\w* *=)")
_MARKED = re.compile(r"\W*([^=:,;\t|]+?) *([=:,;\t|])(.*)")
_SPACED = re.compile(r"\W*(.+?)( )([-+.\d][^ ]*(?: +[^ \d]+)?) *")
_MEASURE = re.compile(r"(.*\d\.?) *[(\[]?([^\W\d_][^\d\s)\]]*)[)\]]?")


class Note(NamedTuple):
    """A setting's value as written, and its unit if it has one."""

    text: str
    unit: str = ""


def read_notes(lines: Iterable[str]) -> dict[str, Note]:
    """`name = value`, `name: value` and a name with its value in the next cell, by name."""
    notes = {}
    for line in lines:
        # Quotes matter only around a decimal comma.
        bare = re.sub(r'"([^"]*)"', _unquoted, line[:_LONGEST_LINE])
        for part in _NEXT_NOTE.split(_CHANNEL.sub(",", bare)):
            found = _MARKED.match(part) or _SPACED.fullmatch(part)
            if found and (cells := _cells(found[2], found[3])):
                name, unit = name_and_unit(found[1])
                notes[name] = note_of(cells, unit)
    return notes


def note_of(cells: list[str], unit: str = "") -> Note:
    """The first cell's value. Channels that disagree on it give a text that is no number."""
    measures = [_measure(cell) for cell in cells]
    if not is_number(measures[0].text):
        return Note(cells[0], unit)
    beside = [folded(cell) for cell in cells[1:2] if folded(cell) in {*KNOWN_UNITS, *RATE_UNITS}]
    values = dict.fromkeys(text for text, _ in measures if is_number(text))
    return Note(" and ".join(values), measures[0].unit or unit or "".join(beside))


def _unquoted(cell: re.Match[str]) -> str:
    return cell[0] if "," in cell[1] and is_number(cell[1]) else cell[1]


def _cells(mark: str, rest: str) -> list[str]:
    if mark == "," or rest.lstrip().startswith(","):
        cells = next(csv.reader([rest], skipinitialspace=True), [])
    else:
        cells = re.split(r"[;\t|]|:$|,(?!\d)", rest.replace('"', ""))
    return [cell.strip() for cell in cells if cell.strip()]


def _measure(cell: str) -> Note:
    found = _MEASURE.fullmatch(cell)
    return Note(found[1], folded(found[2])) if found and is_number(found[1]) else Note(cell)
