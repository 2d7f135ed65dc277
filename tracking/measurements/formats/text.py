"""The text formats with a monitor's turns in one row: CERN's legacy ASCII, and SuperKEKB's."""

import re
from pathlib import Path

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from tracking.measurements.choosing import Wanted, choose_bunch, choose_in_plane
from tracking.measurements.numbers import parse_number, proven_marks
from tracking.measurements.positions import Positions

_HEAD_CHARACTERS = 100_000
_ASCII_ROW = re.compile(
    r"^[ \t]*[01][ \t]+(?!nan\s|inf\s)[a-z]\S*(?:[ \t]+(?:[-+.\de]+|[-+]?nan|[-+]?inf)){20}",
    re.MULTILINE | re.IGNORECASE,
)
_LATER_TURN = re.compile(r"^[ \t]*2[ \t]", re.MULTILINE)
_ASCII_BUNCH = re.compile(r"^#\s*bunch ?id\s*[:=]?\s*(\d+)", re.MULTILINE | re.IGNORECASE)
_SUPERKEKB_SIGN = re.compile(r'\("[^"\s]+"\s*->')
_SUPERKEKB_MONITOR = re.compile(r'\("([^"]+)"->\{\{([^{}]*)\}(?:,\{([^{}]*)\})?')


def is_ascii(text: str) -> bool:
    head = text[:_HEAD_CHARACTERS]
    # A wide table may start its rows with the turn and a word, but its turns go on past 1.
    is_alike = _ASCII_ROW.search(head) and not _LATER_TURN.search(text)
    return bool(is_alike) or head.lstrip().startswith("#SDDSASCIIFORMAT")


def is_superkekb(text: str) -> bool:
    return bool(_SUPERKEKB_SIGN.search(text[:_HEAD_CHARACTERS]))


def ascii_readings(
    text: str, path: Path, bpms: Wanted, bunch: int | None, plane: int
) -> list[Positions]:
    """Each row has the plane (0 for x), the monitor, where it stands, and then the turns."""
    source = str(path)
    rows: list[tuple[str, int, str]] = []
    others = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split(maxsplit=3)
        if not words or words[0][0] == "#":
            continue
        if len(words) < 3 or words[0] not in ("0", "1"):
            raise InputError(
                f'line {number}: "{line[:60]}" must start with a plane, 0 or 1, a monitor and its '
                "place.",
                source=source,
            )
        if words[0] == str(plane):
            rows.append((words[1], number, "".join(words[3:])))
        else:
            others.append(words[1])
    names = {name for name, _, _ in rows}
    rows += [(name, 0, "") for name in others if name not in names]
    chosen = choose_in_plane(
        [name for name, _, _ in rows], [bool(cells) for _, _, cells in rows], plane, bpms, source
    )
    # Each bunch has its own file, which is bunch 0 unless its header or its name says otherwise.
    stated, suffix = _ASCII_BUNCH.search(text), re.search(r"_(\d+)(?:\.sdds)?$", path.name)
    is_named = suffix and int(suffix[1]) == bunch
    choose_bunch([stated[1] if stated else str(bunch) if is_named else "0"], bunch, source)
    readings = []
    for index, by_place in chosen.items():
        name, number, cells = rows[index]
        positions = _numbers(cells.split(), f"line {number}", source)
        turns, lines = np.arange(positions.size), [number] * positions.size
        readings.append(Positions(turns, positions, lines=lines, monitor=name, by_place=by_place))
    return readings


def superkekb_readings(
    text: str, path: Path, bpms: Wanted, bunch: int | None, plane: int
) -> list[Positions]:
    """Each monitor is ("NAME"->{{x, …},{y, …},…}), broken anywhere by a backslash."""
    found = _SUPERKEKB_MONITOR.findall(re.sub(r"[\s\\]", "", text))
    names, rows = [name for name, *_ in found], [planes[plane] for _, *planes in found]
    chosen = choose_in_plane(names, list(map(bool, rows)), plane, bpms, str(path))
    choose_bunch(["0"], bunch, str(path))
    readings = []
    for index, by_place in chosen.items():
        name, cells = names[index], rows[index]
        positions = _numbers(cells.replace("*^", "e").split(","), name, str(path))
        turns = np.arange(positions.size)
        readings.append(Positions(turns, positions, monitor=name, by_place=by_place))
    return readings


def _numbers(cells: list[str], place: str, source: str) -> Array:
    marks = proven_marks(cells[:200])
    positions = np.empty(len(cells))
    for turn, cell in enumerate(cells):
        try:
            positions[turn] = parse_number(cell, marks, grouped=False)
        except ValueError as cause:
            raise InputError(
                f'{place}, turn {turn}: "{cell[:40]}" {cause}', source=source
            ) from None
    return positions
