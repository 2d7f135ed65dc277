"""Monitors' positions that a script holds: an array, a mapping by name, or what `track` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kickers.errors import InputError
from tracking.measurements.choosing import Wanted, choose_monitors
from tracking.measurements.positions import Positions
from tracking.measurements.titles import TURN_NAMES, folded

_FORMS = (
    "must be a file, an array of positions by turn, one by monitor and turn, a mapping from "
    "monitors' names to their positions, or what track returns."
)


def array_readings(
    data: Any, bpms: Wanted, plane: int, unit: str, source: str, key: str
) -> list[Positions]:
    """Of an array's two axes, the longer is the turns. NaN or a mask marks a missing reading."""
    try:
        named, turns = _by_monitor(data, "xy"[plane])
        rows: list[Any] = [
            np.ma.filled(np.ma.asarray(row, dtype=float), np.nan) for row in named.values()
        ]
        counts = [np.arange(len(row)) if turns is None else turns for row in rows]
        is_sound = all(row.shape == n.shape for row, n in zip(rows, counts, strict=True))
    except (TypeError, ValueError, KeyError):
        is_sound = False
    if not (is_sound and rows):
        raise InputError(_FORMS, key, source)
    names = list(map(str, named))
    chosen = choose_monitors(names, ["all"] if list(bpms) == [None] else bpms, source)
    return [
        Positions(counts[index], rows[index], unit, monitor=names[index], by_place=by_place)
        for index, by_place in chosen.items()
    ]


def _by_monitor(data: Any, axis: str) -> tuple[Mapping[Any, Any], Any]:
    if hasattr(data, "data_vars"):
        data = data[axis]
    if set(getattr(data, "dims", ())) == {"monitor", "turn"}:
        rows = data.transpose("monitor", "turn").values
        return dict(zip(data.monitor.values.tolist(), rows, strict=True)), data.turn.values
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        named = dict(data.items())
        counter = next((key for key in named if folded(str(key)) in TURN_NAMES), None)
        turns = None if counter is None else np.asarray(named.pop(counter), dtype=float)
        if turns is not None and np.any(turns % 1 != 0):
            raise ValueError
        return named, None if turns is None else turns.astype(np.int64)
    if np.iscomplexobj(data) or not np.ndim(data):
        raise TypeError
    rows = np.ma.atleast_2d(np.ma.asarray(data, dtype=float))
    rows = rows.T if rows.shape[0] > rows.shape[1] else rows
    return {axis: rows[0]} if len(rows) == 1 else dict(enumerate(rows, start=1)), None
