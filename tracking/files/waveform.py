"""A pulser's measured waveform, from an oscilloscope's or a spreadsheet's file."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError, PhysicsWarning
from kickers.pulse import Pulse
from tracking.files.reading import read_table
from tracking.files.table import TIME_UNITS, Column, Table, folded, name_and_unit

MAX_UNITLESS_SECONDS = 0.1
"""A longer trace without a unit is taken for one in ns or µs, and refused."""
_TIME_NAMES = ("time", "times", "t", "second", "seconds", "xaxis", "x", "zeit", "temps")
_INDEX_NAMES = ("index", "unnamed0", "sample", "n", "i")
_BASELINE_SHARE = 0.03
_EDGE_SHARE = 0.01


def read_waveform(path: Path, delay: float = 0.0, column: str | None = None) -> Pulse:
    """The pulse in a table of time and voltage, scaled to height 1 and `delay` s late.

    `column` names the channel when the file has several. Times are in the header's unit, or in s.
    """
    table = read_table(path)
    clock = _time_column(table)
    times = _seconds(table, clock)
    levels = table.numbers(_channel(table, clock, column))
    known = np.flatnonzero(~np.isnan(times) & ~np.isnan(levels))
    if known.size > 1 and times[known[0]] > times[known[-1]]:
        known = known[::-1]
    backwards = np.flatnonzero(np.diff(times[known]) < 0)
    if backwards.size:
        row = int(known[backwards[0] + 1])
        raise table.error(f'the time "{clock.cells[row]}" is out of order. Sort the rows.', row)
    try:
        pulse = Pulse.measured(times[known], levels[known], delay)
    except InputError as error:
        if error.key:
            raise
        raise table.error(error.cause) from None
    if known.size < times.size:
        row = int(np.setdiff1d(np.arange(times.size), known)[0])
        warnings.warn(
            f"{path}: {times.size - known.size} rows, from line {table.lines[row]} on, lack a "
            "time or a value. Straight lines bridge them.",
            PhysicsWarning,
            stacklevel=2,
        )
    _warn_if_cut_off(pulse, path)
    return pulse


def _time_column(table: Table) -> Column:
    if len(table.columns) < 2:
        raise table.error("has one column of numbers. A waveform needs the time and the voltage.")
    timed = [column for column in table.columns if column.unit in TIME_UNITS]
    return table.find(_TIME_NAMES) or (timed or table.columns)[0]


def _seconds(table: Table, clock: Column) -> NDArray[np.float64]:
    times = table.numbers(clock)
    if clock.unit == "sequence":
        step = table.note("increment")
        if step is None:
            raise table.error("counts samples but gives no Increment. Save it with its times.")
        return (table.note("start") or 0.0) + step * times
    if clock.unit:
        return times * table.scale(clock, TIME_UNITS)
    if (unit := folded(table.notes.get("horizontalunits", ""))) in TIME_UNITS:
        return times * TIME_UNITS[unit]
    known = times[~np.isnan(times)]
    if known.size and np.ptp(known) > MAX_UNITLESS_SECONDS:
        raise table.error(
            f"the times have no unit, and read as seconds they span {np.ptp(known):g} s. "
            'Name the unit in a header, as in "time (ns)".'
        )
    return times


def _channel(table: Table, clock: Column, wanted: str | None) -> Column:
    others = [column for column in table.columns if column is not clock]
    if wanted is not None:
        found = table.find([name_and_unit(wanted)[0]])
        if found is None or found is clock:
            raise InputError(
                f'= "{wanted}" is not a channel of {table.source}, which has {table.titles}.',
                key="column",
            )
        return found
    before_clock = table.columns[: [column is clock for column in table.columns].index(True)]
    channels = [
        column
        for column in others
        if column.name not in _INDEX_NAMES and (column.name or column not in before_clock)
    ]
    if len(channels) != 1:
        raise table.error(
            f"has the columns {table.titles}. Say which is the pulse with the key `column`."
        )
    return channels[0]


def _warn_if_cut_off(pulse: Pulse, path: Path) -> None:
    edge = max(1, int(_EDGE_SHARE * len(pulse.values)))
    for end, values in (("starts", pulse.values[:edge]), ("ends", pulse.values[-edge:])):
        level = float(np.median(values))
        if abs(level) > _BASELINE_SHARE:
            warnings.warn(
                f"{path}: the trace {end} at {level:.0%} of its peak, and is taken as 0 beyond. "
                "It is cut off, or its baseline is not 0: record it longer, or remove the offset.",
                PhysicsWarning,
                stacklevel=3,
            )
