"""A waveform's times: from a column, or from the start and the increment in its header."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.files.decoding import read_text
from tracking.measurements import titles
from tracking.measurements.codes import LEAST_CODE
from tracking.measurements.notes import read_notes
from tracking.measurements.table import Column, FileTable
from tracking.measurements.titles import RATE_UNITS, TIME_UNITS

MAX_UNITLESS_SECONDS = 0.1
"""A longer trace without a unit is taken for one in ns or µs, and refused."""
_MAX_SETTINGS_BYTES = 1_000_000


def with_settings_file(table: FileTable, path: Path) -> FileTable:
    """Rohde & Schwarz saves the samples in `pulse.Wfm.csv`, and their times in `pulse.csv`."""
    settings = path.with_name(Path(path.stem).stem + path.suffix)
    if not path.stem.lower().endswith(".wfm") or not settings.is_file():
        return table
    notes = read_notes(read_text(settings, _MAX_SETTINGS_BYTES).split("\n"))
    return replace(table, notes={**notes, **table.notes})


def find_time_columns(table: FileTable) -> list[Column]:
    """The columns that hold times or count samples; none if the header alone gives the times."""
    named = [column for column in table.columns if column.name in titles.TIME_NAMES]
    # Each channel may come with a time column of its own, under the same title.
    if len({column.name for column in named}) > 1:
        table.find(titles.TIME_NAMES)
    timed = [column for column in table.columns if column.unit in TIME_UNITS]
    if named or timed:
        return named or timed
    first = table.columns[0]
    if _increment_name(table) is None:
        return [first]
    steps = np.diff(table.numbers(first))
    runs_one_way = max(np.mean(steps > 0), np.mean(steps < 0)) > 0.8 if steps.size else False
    return [first] if len(table.columns) > 1 and runs_one_way else []


def seconds(table: FileTable, clock: Column | None) -> Array:
    """Each row's time, or NaN if it has none."""
    if clock is None:
        return _from_header(table, table.count_rows(lacking="time").astype(float))
    times = table.numbers(clock)
    times[np.abs(times) >= LEAST_CODE] = np.nan
    steps = np.abs(np.diff(times[~np.isnan(times)]))
    counts = not clock.unit and steps.size and (steps % 1 == 0).all() and steps.min() == 1
    # A column that calls itself the time may be in whole µs, and thinned out.
    may_count = clock.name in ("x", "xaxis") or clock.name not in titles.TIME_NAMES
    if clock.unit == "sequence" or (counts and may_count and _increment_name(table)):
        return _from_header(table, times)
    if unit := table.unit(clock, TIME_UNITS) or _header_unit(table):
        return times * TIME_UNITS[unit]
    _check_span(table, times, "the times have no unit", "time (ns)")
    return times


def _from_header(table: FileTable, samples: Array) -> Array:
    name = _increment_name(table)
    if name is None:
        raise table.error("counts samples but gives no Increment. Save it with its times.")
    is_rate = name in titles.RATE_NOTES
    value = table.note(name, RATE_UNITS) if is_rate else _duration(table, name)
    if value is None or value <= 0:
        raise table.error(f'the header\'s {name} = "{table.notes[name].text}" must be above 0.')
    step = 1 / value if is_rate else value
    start = 0.0
    # A start may be a date. The pulse is timed by its own top, so 0 serves as well.
    with suppress(InputError):
        starts = (_duration(table, name) for name in titles.START_NOTES if name in table.notes)
        start = next(starts, None) or -step * (table.note("zeroindex", {}) or 0.0)
    if not table.notes[name].unit and (is_rate or not _header_unit(table)):
        example = "1 GHz" if is_rate else "2 ns"
        _check_span(table, step * samples, f"its {name} has no unit", f"{name} = {example}")
    return start + step * samples


def _increment_name(table: FileTable) -> str | None:
    # Resolution alone is more often a number of bits.
    resolution = ["resolution"] if {"xstart", "hardwarexstart"} & table.notes.keys() else []
    names = (*titles.INCREMENT_NOTES, *resolution, *titles.RATE_NOTES)
    return next((name for name in names if name in table.notes), None)


def _duration(table: FileTable, name: str) -> float | None:
    return table.note(name, TIME_UNITS | {"": TIME_UNITS.get(_header_unit(table), 1.0)})


def _header_unit(table: FileTable) -> str:
    unit = table.word("horizontalunits", "horizontalunit", "xunits", "xunit", "timeunit", "hunit")
    return unit if unit in TIME_UNITS else ""


def _check_span(table: FileTable, times: Array, fault: str, example: str) -> None:
    known = times[~np.isnan(times)]
    if known.size and np.ptp(known) > MAX_UNITLESS_SECONDS:
        raise table.error(
            f"{fault}, and read as seconds the samples span {np.ptp(known):g} s. "
            f'Name the unit in the header, as in "{example}".'
        )
