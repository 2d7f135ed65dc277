"""A pulser's measured waveform, from an oscilloscope's or a spreadsheet's file."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array, Indices
from kickers.errors import InputError, warn
from kickers.pulse import Pulse
from tracking.measurements.choosing import listed, matches
from tracking.measurements.codes import find_codes
from tracking.measurements.reading import read_table
from tracking.measurements.table import Column, FileTable
from tracking.measurements.timebase import find_time_columns, seconds, with_settings_file
from tracking.measurements.titles import INDEX_NAMES

_CHANNEL_NAMES = ("channel", "ch", "source", "trace", "signal")
_BASELINE_SHARE = 0.03
_EDGE_SHARE = 0.01
_TOP_SHARE = 0.9
_SPIKE_SIZES = 5.0


def read_waveform(path: Path, delay: float = 0.0, column: str | int | None = None) -> Pulse:
    """The pulse in a table of time and voltage, scaled to height 1 and `delay` s late.

    `column` is the channel's name, or its place among the file's columns from 1.
    """
    table, column = _one_channels_rows(with_settings_file(read_table(path), path), column)
    clocks = find_time_columns(table)
    channel = _channel(table, clocks, column)
    # Of several time columns, a channel's own is the nearest to its left.
    clock = next((c for c in reversed(clocks) if c.place < channel.place), next(iter(clocks), None))
    times, levels = seconds(table, clock), table.numbers(channel)
    codes = find_codes(levels)
    known = np.flatnonzero(~np.isnan(times) & ~np.isnan(levels) & ~codes)
    _check_unclipped(table, channel, levels[known], np.flatnonzero(codes), known)
    if known.size > 1 and times[known[0]] > times[known[-1]]:
        known = known[::-1]
    backwards = np.flatnonzero(np.diff(times[known]) < 0)
    if clock and backwards.size:
        row = int(known[backwards[0] + 1])
        raise table.error(f'the time "{clock.cells[row]}" is out of order. Sort the rows.', row)
    if known.size and not levels[known].any():
        raise table.error(
            f"{channel} is 0 throughout. The file has the columns {table.titles}; the key "
            "`column` counts them all, from 1."
        )
    try:
        pulse = Pulse.measured(times[known], levels[known], delay)
    except InputError as error:
        if error.key:
            raise
        raise table.error(error.cause) from None
    _warn_of_holes(table, channel, known, codes)
    _warn_of_a_spike(table, channel, known, levels)
    _warn_if_cut_off(pulse, path)
    return pulse


def _one_channels_rows(
    table: FileTable, wanted: str | int | None
) -> tuple[FileTable, str | int | None]:
    """Where a column names each row's channel: that channel's rows, and the choice still open."""
    labels = [c for c in table.every_column if c.name in _CHANNEL_NAMES and not c.is_numeric]
    groups = table.groups(labels[0]) if labels else {}
    names = list(groups)
    found = matches(wanted, names) if isinstance(wanted, str) and wanted[:1].isalpha() else []
    if len(found) == 1:
        return table.keeping(groups[names[found[0]]]), None
    if len(names) > 1:
        raise table.error(
            f"holds rows of the channels {listed(names)}. Name one with the key `column`."
        )
    return table, wanted


def _channel(table: FileTable, clocks: list[Column], wanted: str | int | None) -> Column:
    channels = [column for column in table.columns if column not in clocks]
    if not channels:
        raise table.error(
            "has one column of numbers. A waveform needs the voltage and either its time, or a "
            'line such as "increment = 2 ns" above it.'
        )
    if wanted is not None:
        return _wanted_channel(table, channels, wanted)
    first = clocks[0].place if clocks else 0
    likely = [c for c in channels if c.name not in INDEX_NAMES and (c.name or c.place > first)]
    if len(likely) != 1:
        raise table.error(
            f"has the columns {table.titles}. Say which is the pulse with the key `column`: its "
            f"name, or its place, as in column = {channels[-1].place}."
        )
    return likely[0]


def _wanted_channel(table: FileTable, channels: list[Column], wanted: str | int) -> Column:
    found = [column for column in table.matching(wanted) if column in channels]
    shown = f'"{wanted}"' if isinstance(wanted, str) else wanted
    if len(found) != 1:
        raise InputError(
            f"= {shown} is {'more than one' if found else 'not a'} channel of {table.source}, "
            f"which has the columns {table.titles}. Give a channel's name, or its place among "
            f"them all, as in column = {(found or channels)[-1].place}.",
            key="column",
        )
    if any(other.title == str(wanted) and other is not found[0] for other in channels):
        warn(
            f"{table.source}: column = {wanted} is a place, so {found[0]} is read. For the "
            f'channel named {wanted}, write column = "{wanted}".'
        )
    return found[0]


def _check_unclipped(
    table: FileTable,
    channel: Column,
    levels: Array,
    coded: Indices,
    known: Indices,
) -> None:
    """Refuse a trace whose top may lie in the codes: what is left would pass for the pulse."""
    sizes = np.abs(levels)
    top = np.count_nonzero((sizes >= _TOP_SHARE * sizes.max(initial=0)) & (sizes > 0))
    inside = coded[(coded > known[0]) & (coded < known[-1])] if top else coded
    if inside.size and inside.size >= top:
        row = int(inside[0])
        raise table.error(
            f'"{channel.cells[row].strip()}" is not a number but a code for a clipped or missing '
            f"sample. With {inside.size} such samples, too little of the pulse's top is left. "
            "Record it again within the instrument's range.",
            row,
        )


def _warn_of_holes(
    table: FileTable, channel: Column, known: Indices, codes: NDArray[np.bool_]
) -> None:
    if (coded := np.flatnonzero(codes)).size:
        warn(
            f'{table.source}: line {table.lines[coded[0]]}: "{channel.cells[coded[0]].strip()}" '
            "is a code for a clipped or missing sample. Straight lines bridge such samples, "
            f"{coded.size} in all."
        )
    if (empty := np.setdiff1d(np.flatnonzero(~codes), known)).size:
        warn(
            f"{table.source}: {empty.size} rows, from line {table.lines[empty[0]]} on, lack a "
            "time or a value. Straight lines bridge them."
        )


def _warn_of_a_spike(table: FileTable, channel: Column, known: Indices, levels: Array) -> None:
    """A code that is not known as one would set the pulse's height."""
    second, peak = known[np.argsort(np.abs(levels[known]))[-2:]]
    if 0 < _SPIKE_SIZES * abs(levels[second]) < abs(levels[peak]):
        warn(
            f'{table.source}: line {table.lines[peak]}: "{channel.cells[peak].strip()}" is '
            f"{abs(levels[peak] / levels[second]):.3g} times any other sample, and is taken for "
            "the pulse's peak. If it is no reading, empty its cell."
        )


def _warn_if_cut_off(pulse: Pulse, path: Path) -> None:
    edge = max(1, int(_EDGE_SHARE * len(pulse.values)))
    for end, values in (("starts", pulse.values[:edge]), ("ends", pulse.values[-edge:])):
        level = float(np.median(values))
        if abs(level) > _BASELINE_SHARE:
            warn(
                f"{path}: the trace {end} at {level:.0%} of its peak, and is taken as 0 beyond. "
                "It is cut off, or its baseline is not 0: record it longer, or remove the offset."
            )
