"""Monitors' positions from a table with a column for each monitor, or with rows for each."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tracking.measurements.choosing import (
    Wanted,
    choose_bunch,
    choose_monitors,
    is_place,
    matches,
    wants_all,
)
from tracking.measurements.positions import ADJECTIVES, Positions
from tracking.measurements.table import Column, FileTable
from tracking.measurements.titles import LENGTH_UNITS, TURN_NAMES, folded, name_and_unit

MAX_TURN = 10**9
_POSITION_NAMES = (
    ("x", "xpos", "xposition", "xmean", "meanx", "position", "h", "horizontal"),
    ("y", "ypos", "yposition", "ymean", "meany", "position", "v", "vertical"),
)
_MONITOR_NAMES = (
    *("bpm", "bpmname", "bpmid", "bpmno", "bpmnumber", "bpmindex"),
    *("monitor", "monitorname", "monitorid", "pickup", "name", "device", "element", "channel"),
)
_BUNCH_NAMES = ("bunch", "bunchid", "bunchno", "bunchnumber")
_PLANE_NAMES = (("h", "x", "hor", "horizontal"), ("v", "y", "ver", "vert", "vertical"))
_BOOKKEEPING_NAMES = ("", "index", "unnamed0", "alive", *_BUNCH_NAMES)
_NO_POSITIONS = ("px", "py", "t", "time", "timestamp", "sum", "intensity", "current", "charge")


def table_readings(
    table: FileTable, bpms: Wanted, bunch: int | None, plane: int
) -> list[Positions]:
    table = _one_bunch(_rows_of_plane(table, plane), bunch)
    label, first = _monitor_column(table, bpms[0]), bpms[0]
    whole_file = table.word("bpm", "monitor")
    if label is not None:
        groups = table.groups(label)
        names = list(groups)
        # With one monitor there is no choice of rows, and --bpm may mean a column.
        if len(names) > 1 or first is None or matches(first, names) or not table.matching(first):
            return [
                replace(
                    _in_columns(table.keeping(groups[names[index]]), label, [None], plane)[0],
                    monitor=names[index],
                    by_place=by_place,
                )
                for index, by_place in choose_monitors(names, bpms, table.source).items()
            ]
    elif first and folded(str(first)) == whole_file:
        # The header says that the whole file is this monitor's, unless a column is named so too.
        bpms = bpms if table.find([name_and_unit(str(first))[0]]) else [None, *bpms[1:]]
    found = _in_columns(table, label, bpms, plane)
    return [replace(found[0], monitor=whole_file)] if whole_file and list(bpms) == [None] else found


def is_plain_title(title: str) -> bool:
    """Whether it says only that a column holds positions, and names no monitor."""
    name = name_and_unit(title)[0]
    return name in {"", *_POSITION_NAMES[0], *_POSITION_NAMES[1]} or title.startswith("column ")


def _in_columns(
    table: FileTable, label: Column | None, bpms: Wanted, plane: int
) -> list[Positions]:
    columns = [c for c in table.columns if label is None or c.place != label.place]
    counter, titles = _counter(table, columns, bpms[0]), [c.title for c in table.every_column]
    others = [column for column in columns if column is not counter]
    if len(bpms) > 1 or wants_all(bpms, titles):
        # A dead monitor's column holds no number. One of remarks is blank, and has no unit.
        dead = [c for c in table.every_column if c.name and not c.is_numeric and c.is_empty]
        others += [c for c in dead if c.unit or any(map(str.strip, c.cells))]
        others.sort(key=lambda column: column.place)
    if wants_all(bpms, titles):
        chosen = dict.fromkeys(_monitor_columns(table, others, plane), False)
    else:
        chosen = {
            _usual_column(table, others, plane)
            if bpm is None
            else _wanted_column(table, others, bpm): is_place(bpm, titles)
            for bpm in bpms
        }
    return [
        replace(_readings(table, column, counter, plane), by_place=by_place and bool(column.title))
        for column, by_place in chosen.items()
    ]


def _monitor_columns(table: FileTable, others: list[Column], plane: int) -> list[Column]:
    """All that can hold positions in this plane."""
    if usual := table.find(_POSITION_NAMES[plane]):
        return [usual]
    names, marks = {column.name for column in others}, ("xh", "yv")
    twins = {
        name
        for own, other in zip(marks[plane], marks[1 - plane], strict=True)
        for name in names
        if (name.endswith(other) and name[:-1] + own in names)
        or (name.startswith(other) and own + name[1:] in names)
    }
    barred = {*_BOOKKEEPING_NAMES[1:], *_NO_POSITIONS, *_POSITION_NAMES[1 - plane], *twins}
    found = [c for c in others if c.name not in barred and c.unit in ("", *LENGTH_UNITS)]
    named = [column for column in found if column.name]
    return named or found or [_usual_column(table, others, plane)]


def _readings(table: FileTable, column: Column, counter: Column | None, plane: int) -> Positions:
    positions = table.numbers(column)
    kept = np.ones(positions.size, dtype=bool)
    if alive := table.find(["alive"]):
        kept = table.numbers(alive, counts=True) != 0
    if counter is None:
        turns = table.count_rows(lacking="turn")
    else:
        kept &= ~(np.isnan(positions) & np.isnan(table.numbers(counter, counts=True)))
        turns = read_turns(table, counter, kept)
    axis = "xy"[plane]
    stated = table.word("unit", "units", f"{axis}unit", f"{axis}units", "positionunit")
    unit = table.unit(column, LENGTH_UNITS) or (stated if stated in LENGTH_UNITS else "")
    name = re.sub(r"\s*[(\[].*", "", column.title) or f"column {column.place}"
    lines = np.array(table.lines)[kept].tolist()
    return Positions(turns[kept], positions[kept], unit, lines, monitor=name)


def read_turns(
    table: FileTable, counter: Column, needed: NDArray[np.bool_] | bool = True
) -> NDArray[np.int64]:
    turns = table.numbers(counter, counts=True)
    is_whole = (turns == np.round(turns)) & (np.abs(turns) <= MAX_TURN)
    if (faulty := np.flatnonzero(~is_whole & needed)).size:
        row = int(faulty[0])
        raise table.error(
            f'the turn "{counter.cells[row][:40]}" must be a whole number, up to {MAX_TURN:,}.', row
        )
    return np.where(is_whole, turns, 0).astype(np.int64)


def _rows_of_plane(table: FileTable, plane: int) -> FileTable:
    planes = [column for column in table.every_column if column.name == "plane"]
    if not planes:
        return table
    groups = table.groups(planes[0])
    names = _PLANE_NAMES[plane]
    rows = [row for name, rows in groups.items() if folded(name) in names for row in rows]
    if not rows and (planes[0].is_numeric and len(groups) == 1):
        return table
    if not rows:
        raise table.error(
            f'{planes[0]} marks no row as {ADJECTIVES[plane]}, with "{names[0].upper()}" or '
            f'"{names[1]}".'
        )
    return table.keeping(sorted(rows))


def _one_bunch(table: FileTable, bunch: int | None) -> FileTable:
    column = table.find(_BUNCH_NAMES)
    if column is None:
        stated = table.word(*_BUNCH_NAMES)
        choose_bunch([stated] if stated else [], bunch, table.source)
        return table
    groups = table.groups(column)
    return table.keeping(list(groups.values())[choose_bunch(list(groups), bunch, table.source)])


def _monitor_column(table: FileTable, bpm: str | int | None) -> Column | None:
    """The column that tells whose reading each row is, if there is one."""
    counter = table.find(TURN_NAMES)
    has_position = any(c is not counter and c.name not in _MONITOR_NAMES for c in table.columns)
    texts = [c for c in table.every_column if not c.is_numeric and not c.is_empty]
    numbered = [
        column
        for column in table.columns
        if has_position and column.name in _MONITOR_NAMES and not column.unit
        if all(re.fullmatch(r"\s*\d+(?:\.0+)?\s*", cell) for cell in set(column.cells))
    ]
    named = sorted(
        (c for c in (*texts, *numbered) if c.name in _MONITOR_NAMES and _repeats(c)),
        key=lambda column: (column.is_numeric, _MONITOR_NAMES.index(column.name)),
    )
    turns_repeat = counter is not None and _repeats(counter)
    for column in named:
        # A column called BPM may as well hold a monitor's readings, in whole µm.
        if not column.is_numeric or turns_repeat or _has_equal_groups(column):
            return column
    for column in texts:
        is_asked_for = isinstance(bpm, str) and folded(bpm) in map(folded, set(column.cells))
        is_needed = turns_repeat or counter is None
        if is_asked_for or (is_needed and len(set(column.cells)) > 1 and _has_equal_groups(column)):
            return column
    return None


def _repeats(column: Column) -> bool:
    """Whether the rows are at least half again as many as their different values."""
    return len(column.cells) >= 1.5 * len(set(column.cells))


def _has_equal_groups(column: Column) -> bool:
    """Whether each value has about as many rows as any other, as monitors do and remarks don't."""
    counts = np.unique(column.cells, return_counts=True)[1]
    return bool(counts.min() > max(1, 0.8 * counts.max())) and all(map(str.strip, column.cells))


def _counter(table: FileTable, columns: list[Column], bpm: str | int | None) -> Column | None:
    if len(columns) < 2 or any(column.name for column in columns):
        return table.find(TURN_NAMES)
    # Without a header the turns come first, unless all the columns are monitors.
    if bpm is None:
        return columns[0]
    first = table.numbers(columns[0])
    return columns[0] if (first == np.round(first))[~np.isnan(first)].all() else None


def _wanted_column(table: FileTable, others: list[Column], bpm: str | int) -> Column:
    found = [column for column in table.matching(bpm) if column in others]
    if len(found) != 1:
        fault = "more than one column" if found else "no column of positions"
        example = f", as in --bpm {(found or others)[-1].place}" if others else ""
        raise table.error(
            f'has {fault} "{bpm}"; its columns are {table.titles}. Choose one with --bpm, by its '
            f"name or its place{example}."
        )
    return found[0]


def _usual_column(table: FileTable, others: list[Column], plane: int) -> Column:
    names, adjective = _POSITION_NAMES[plane], ADJECTIVES[plane]
    if usual := table.find(names):
        return usual
    if any(column.name in names for column in table.every_column):
        raise table.error(f"its column of the {adjective} position holds no numbers.")
    likely = [column for column in others if column.name not in _BOOKKEEPING_NAMES] or others
    if len(likely) != 1 or likely[0].name in (*_POSITION_NAMES[1 - plane], "px", "py"):
        raise table.error(
            f'has the columns {table.titles}. Name the {adjective} position "{names[0]}" in the '
            "header, or choose its column with --bpm."
        )
    return likely[0]
