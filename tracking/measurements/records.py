"""Monitors' positions in one plane, turn by turn, from TFS, CSV or a control room's own format."""

from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array, Indices
from kickers.errors import InputError
from lattices.files.decoding import check_readable, read_text
from tracking.measurements.choosing import Wanted
from tracking.measurements.codes import find_codes
from tracking.measurements.formats import text as text_formats
from tracking.measurements.formats.hdf5 import hdf5_readings
from tracking.measurements.formats.sdds import sdds_readings
from tracking.measurements.position_tables import MAX_TURN, table_readings
from tracking.measurements.positions import Positions
from tracking.measurements.reading import MAX_TABLE_BYTES, parse_table
from tracking.measurements.table import FileTable
from tracking.measurements.tfs_text import is_tfs
from tracking.measurements.titles import LENGTH_UNITS, folded
from tracking.measurements.tracked import is_tracked, tracked_readings

MAX_BINARY_BYTES = 500_000_000
MAX_POSITION = 0.3
"""In m. No pipe is wider, so larger positions are in another unit."""
_BINARY_READERS = {b"SDDS": sdds_readings, b"\x89HDF": hdf5_readings}


@dataclass(frozen=True)
class Record:
    """Positions on rising `turns`, which count from the file's turn `origin`.

    The dipole kick is known to be there if the record `is_timed`. `in_metres` is False if the
    positions' unit is unknown. `delay`, `q` and `kick_sigma` are what the header or an option
    tells. `by_place` says that the `monitor` was chosen by its place. One of several monitors that
    has a `fault` has no positions.
    """

    source: str
    turns: NDArray[np.int64]
    positions: Array
    in_metres: bool = True
    delay: int | None = None
    q: float | None = None
    kick_sigma: float | None = None
    monitor: str = "x"
    by_place: bool = False
    fault: str | None = None
    origin: int = 0
    is_timed: bool = False
    delay_source: str = "header"
    warnings: tuple[str, ...] = ()


def read_records(
    path: Path,
    *,
    bpms: Wanted = (None,),
    bunch: int | None = None,
    unit: str | None = None,
    kick_turn: int | None = None,
    plane: int = 0,
) -> list[Record]:
    """One a monitor. `unit` serves where the file names none; `kick_turn` is in its count."""
    check_options(unit, kick_turn)
    return records_of(*_read(path, bpms, bunch, plane), str(path), unit, kick_turn)


def check_options(unit: str | None, kick_turn: int | None) -> None:
    if unit is not None and folded(str(unit)) not in LENGTH_UNITS:
        raise InputError(f'= "{unit}" must be one of {", ".join(LENGTH_UNITS)}.', key="unit")
    if kick_turn is not None and not (
        isinstance(kick_turn, Real) and abs(kick_turn) <= MAX_TURN and kick_turn % 1 == 0
    ):
        raise InputError(
            f"= {kick_turn} must be a whole number within the limit of {MAX_TURN:,}.",
            key="kick_turn",
        )


def records_of(
    found: list[Positions],
    table: FileTable | None,
    source: str,
    unit: str | None,
    kick_turn: int | None,
) -> list[Record]:
    records, errors = [], []
    for readings in found:
        try:
            records.append(_record(readings, table, source, unit, kick_turn))
        except InputError as error:
            errors.append(error)
            turns, positions = readings.turns[:0], readings.positions[:0]
            records.append(
                Record(source, turns, positions, monitor=readings.monitor, fault=error.cause)
            )
    # What is wrong with most monitors is wrong with the file.
    if 2 * len(errors) > len(found):
        raise errors[0]
    return records


def _record(
    readings: Positions,
    table: FileTable | None,
    source: str,
    unit: str | None,
    kick_turn: int | None,
) -> Record:
    rows, warnings = _valid_rows(readings, source)

    scale = LENGTH_UNITS.get(readings.unit or folded(unit or ("m" if table else "")))
    if unit is not None and scale != LENGTH_UNITS[folded(unit)]:
        warnings.append(f"it gives its positions in {readings.unit}, so --unit {unit} is not used.")
    if scale is not None:
        _check_inside_a_pipe(readings, rows, scale, source)

    stated = _whole_note(table, "kickturn")
    is_timed = (stated, kick_turn) != (None, None)
    if kick_turn is None:
        kick_turn = readings.first_turn if stated is None else stated
    elif stated not in (None, kick_turn):
        warnings.append(f"--kick-turn overrides its header's kick_turn of {stated}.")
    return Record(
        source,
        readings.turns[rows] - int(kick_turn),
        readings.positions[rows] * (scale or 1.0),
        in_metres=scale is not None,
        delay=_whole_note(table, "delay"),
        q=table.note("qkick", {}) if table else None,
        kick_sigma=table.note("kicksigma", dict.fromkeys(("sigma", "σ"), 1.0)) if table else None,
        monitor=readings.monitor,
        by_place=readings.by_place,
        origin=int(kick_turn),
        is_timed=is_timed,
        warnings=tuple(f"{source}: {text}" for text in (*readings.warnings, *warnings)),
    )


def _read(
    path: Path, bpms: Wanted, bunch: int | None, plane: int
) -> tuple[list[Positions], FileTable | None]:
    """The readings in whatever format the content shows, and their table if it is one."""
    check_readable(path, MAX_BINARY_BYTES)
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None
    if magic in _BINARY_READERS:
        return _BINARY_READERS[magic](path, bpms, bunch, plane), None
    text = read_text(path, MAX_TABLE_BYTES)
    tfs = is_tfs(text)
    if not tfs and text_formats.is_superkekb(text):
        return text_formats.superkekb_readings(text, path, bpms, bunch, plane), None
    if not tfs and text_formats.is_ascii(text):
        return text_formats.ascii_readings(text, path, bpms, bunch, plane), None
    table = parse_table(text, str(path))
    reader = tracked_readings if tfs and is_tracked(table) else table_readings
    return reader(table, bpms, bunch, plane), table


def _valid_rows(readings: Positions, source: str) -> tuple[Indices, list[str]]:
    """The rows that hold a position, by rising turn, and what is to be said of the others."""
    order = np.argsort(readings.turns, kind="stable")
    positions = readings.positions[order]
    codes, empty = find_codes(positions), np.isnan(positions)
    warnings = []
    if (coded := order[codes]).size:
        warnings.append(
            f"{readings.where(coded[0])}: {readings.positions[coded[0]]:g} is a code for a missing "
            f"reading. Such turns are left out, {coded.size} in all."
        )
    if empty.any():
        warnings.append(
            f"{readings.where(order[empty][0])} has no reading. Such turns are left out, "
            f"{empty.sum()} in all."
        )
    rows = order[~codes & ~empty]
    if not rows.size:
        first = f" {warnings[0][0].upper()}{warnings[0][1:]}" if warnings else ""
        raise InputError(f"holds no position of this monitor.{first}", source=source)
    if (repeats := np.flatnonzero(np.diff(readings.turns[rows]) == 0)).size:
        row = rows[repeats[0] + 1]
        raise InputError(
            f"line {readings.lines[row]}: turn {readings.turns[row]} comes twice. Keep one row a "
            'turn, or tell the rows apart in a column "bpm" or "bunch".',
            source=source,
        )
    return rows, warnings


def _whole_note(table: FileTable | None, name: str) -> int | None:
    value = table.note(name, {"turn": 1, "turns": 1}, counts=True) if table else None
    if table and value is not None and (value != round(value) or not 0 <= value <= MAX_TURN):
        raise table.error(f"the header's {name} = {value:g} must be a whole number of turns.")
    return None if value is None else round(value)


def _check_inside_a_pipe(readings: Positions, rows: Indices, scale: float, source: str) -> None:
    sizes = scale * np.abs(readings.positions[rows])
    if sizes.max() > MAX_POSITION:
        raise InputError(
            f"its positions reach {sizes.max():.3g} m ({readings.where(rows[sizes.argmax()])}), "
            'which no pipe holds. Give their unit in the header, as in "x [mm]", or with --unit; '
            "write nan for a reading that is missing.",
            source=source,
        )
