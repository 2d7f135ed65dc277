"""One monitor's horizontal positions, turn by turn, from TFS, CSV or a machine's own format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError
from lattices.files.decoding import check_readable, read_text
from tracking.files import machine_formats
from tracking.files.reading import MAX_TABLE_BYTES, parse_table
from tracking.files.table import LENGTH_UNITS, Column, Table, folded, name_and_unit

MAX_BINARY_BYTES = 500_000_000
MAX_TURN = 10**9
MAX_POSITION = 0.3
"""In m. No pipe is wider, so larger positions are in another unit."""
_TURN_NAMES = ("turn", "turns", "turnnumber", "turnno", "nturn", "n")
_POSITION_NAMES = ("x", "xpos", "xposition", "xmean", "meanx", "position", "h", "horizontal")
_INDEX_NAMES = ("", "index", "unnamed0")


@dataclass(frozen=True)
class Record:
    """Positions on rising `turns`, with turn 0 that of the dipole kick and missing turns left out.

    `in_metres` is False if the positions' unit is unknown. The rest is what the header tells.
    """

    source: str
    turns: NDArray[np.int64]
    positions: NDArray[np.float64]
    in_metres: bool = True
    delay: int | None = None
    q: float | None = None
    kick_sigma: float | None = None


def read_record(
    path: Path,
    *,
    bpm: str | None = None,
    bunch: int | None = None,
    unit: str | None = None,
    kick_turn: int | None = None,
) -> Record:
    """The data in a file. `unit` serves where it names none; `kick_turn` is in its own count."""
    if unit is not None and folded(unit) not in LENGTH_UNITS:
        raise InputError(f'= "{unit}" must be one of {", ".join(LENGTH_UNITS)}.', key="unit")
    if kick_turn is not None and not abs(kick_turn) <= MAX_TURN:
        raise InputError(f"= {kick_turn} is past the limit of {MAX_TURN:,}.", key="kick_turn")
    scale = None if unit is None else LENGTH_UNITS[folded(unit)]
    check_readable(path, MAX_BINARY_BYTES)
    text = None
    if (form := machine_formats.binary_format(path)) is None:
        text = read_text(path, MAX_TABLE_BYTES)
        if (form := machine_formats.text_format(text)) is None:
            return _from_table(parse_table(text, str(path)), bpm, scale, kick_turn)
    positions = machine_formats.read_positions(path, form, text, bpm, bunch)
    if form in machine_formats.TRACKING_CODES:
        scale = 1.0
    turns = np.flatnonzero(np.isfinite(positions))
    positions = positions[turns] * (scale or 1.0)
    if scale is not None:
        _check_inside_a_pipe(positions, str(path))
    return Record(str(path), turns - (kick_turn or 0), positions, in_metres=scale is not None)


def _from_table(
    table: Table, bpm: str | None, scale: float | None, kick_turn: int | None
) -> Record:
    unnamed = not any(column.name for column in table.columns)
    counter = table.columns[0] if unnamed and len(table.columns) > 1 else table.find(_TURN_NAMES)
    column = _position_column(table, counter, bpm)
    positions = table.numbers(column)
    positions *= table.scale(column, LENGTH_UNITS) if column.unit else (scale or 1.0)
    if alive := table.find(["alive"]):
        positions[table.numbers(alive, counts=True) == 0] = np.nan
    turns = _turns(table, counter)
    rows = np.flatnonzero(~np.isnan(positions))
    rows = rows[np.argsort(turns[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(turns[rows]) == 0)
    if repeats.size:
        row = int(rows[repeats[0] + 1])
        raise table.error(f"turn {turns[row]} comes twice. Keep one row a turn.", row)
    _check_inside_a_pipe(positions[rows], table.source)
    if kick_turn is None:
        kick_turn = _whole_note(table, "kickturn")
    return Record(
        table.source,
        turns[rows] - (kick_turn or 0),
        positions[rows],
        delay=_whole_note(table, "delay"),
        q=table.note("qkick"),
        kick_sigma=table.note("kicksigma"),
    )


def _position_column(table: Table, counter: Column | None, bpm: str | None) -> Column:
    others = [column for column in table.columns if column is not counter]
    if bpm is not None and (named := table.find([name_and_unit(bpm)[0]])):
        return named
    if usual := table.find(_POSITION_NAMES):
        return usual
    others = [column for column in others if column.name not in _INDEX_NAMES] or others
    if len(others) != 1 or others[0].name in ("y", "v", "vertical", "px", "py"):
        raise table.error(
            f'has the columns {table.titles}. Name the horizontal position "x" in the header, '
            "or choose its column with --bpm."
        )
    return others[0]


def _turns(table: Table, counter: Column | None) -> NDArray[np.int64]:
    if counter is None:
        # An empty line might be a missing turn, and would shift the phase of all that follows.
        steps = np.diff(table.lines)
        gaps = np.flatnonzero(steps > steps.min(initial=len(table.lines)))
        if gaps.size:
            raise table.error(
                'rows are missing above, and no column is named "turn". Add one, or write nan '
                "for each missing turn.",
                int(gaps[0]) + 1,
            )
        return np.arange(len(table.lines))
    turns = table.numbers(counter, counts=True)
    faulty = np.flatnonzero(~((turns == np.round(turns)) & (np.abs(turns) <= MAX_TURN)))
    if faulty.size:
        row = int(faulty[0])
        raise table.error(
            f'the turn "{counter.cells[row][:40]}" must be a whole number, up to {MAX_TURN:,}.', row
        )
    return turns.astype(np.int64)


def _whole_note(table: Table, name: str) -> int | None:
    value = table.note(name, counts=True)
    if value is not None and (value != round(value) or not 0 <= value <= MAX_TURN):
        raise table.error(f"the header's {name} = {value:g} must be a whole number of turns.")
    return None if value is None else round(value)


def _check_inside_a_pipe(positions: NDArray[np.float64], source: str) -> None:
    if positions.size and (largest := np.abs(positions).max()) > MAX_POSITION:
        raise InputError(
            f"its positions reach {largest:.3g} m, which no pipe holds. Give their unit in the "
            'header, as in "x [mm]", or with --unit.',
            source=source,
        )
