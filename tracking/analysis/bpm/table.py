"""One shot's sound readings by monitor and turn, counted from the kick."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError, warn
from tracking.analysis.bpm.cleaning import glitches, stuck
from tracking.analysis.bpm.knots import Turns
from tracking.analysis.bpm.onset import Line, onset_of, strongest_line
from tracking.measurements.choosing import listed
from tracking.measurements.records import Record
from tracking.measurements.shots import head_of

# Six periods at a quarter-integer tune.
LEAST_READINGS = 24
# A monitor sees a kick up to two turns late: it may stand ahead of the kicker, or at its phase.
_LATEST_ONSET = 2
# A record that starts so soon after its turn 0 only lacks its first turns.
_FEW_TURNS = 10


@dataclass(frozen=True, eq=False)
class ShotTable:
    """`turns` are from 1 on, and `kick_turn` is in the file's count. `faults` names each row."""

    head: Record
    kick_turn: int
    turns: Turns
    readings: Array
    faults: dict[str, str | None]
    line: Line

    @property
    def end(self) -> int:
        """The last turn that no lens has touched."""
        last = int(self.turns[-1])
        return last if self.head.q == 0 else min(last, self.head.delay or last)


def table_of(records: Sequence[Record], near: float) -> ShotTable:
    """The tune is taken on the same side of the half-integer as `near`."""
    head = head_of(records)
    turns = np.unique(np.concatenate([record.turns for record in records]))
    readings = np.full((len(records), turns.size), np.nan)
    for row, record in zip(readings, records, strict=True):
        row[np.searchsorted(turns, record.turns)] = record.positions
    live = [
        index
        for index, each in enumerate(records)
        if np.ptp(each.positions if each.positions.size else 0)
    ]
    if not live:
        raise InputError("its positions never change.", source=head.source)
    orbits = np.zeros((len(records), 1))
    orbits[live] = np.nanmedian(readings[live], axis=1, keepdims=True)
    kick = _kick_turn(head, turns, (readings - orbits)[live])
    after = turns > kick
    turns, readings = turns[after] - kick, readings[:, after]
    _clean(readings, turns + kick + head.origin, records)
    counts = np.isfinite(readings).sum(axis=1)
    if counts.max() < LEAST_READINGS:
        raise InputError(
            f"has {counts.max()} usable turns after the kick, and {LEAST_READINGS} are needed.",
            source=head.source,
        )
    faults = {
        record.monitor: f"dead: {record.fault or f'it has {count} usable readings.'}"
        if count < LEAST_READINGS
        else None
        for record, count in zip(records, counts, strict=True)
    }
    sound = counts >= LEAST_READINGS
    if not (line := strongest_line(turns, (readings - orbits)[sound], near)):
        raise InputError("shows no oscillation above its noise.", source=head.source)
    if line.stride > 1:
        warn(
            f"{head.source}: it holds only one turn in {line.stride}, which tells the tune only "
            f"within a span of 1/{2 * line.stride}. It is taken from {line.low:g} to {line.high:g}."
        )
    return ShotTable(head, head.origin + kick, turns, readings, faults, line)


def _kick_turn(head: Record, turns: Turns, swings: Array) -> int:
    onset = onset_of(turns, swings)
    if onset is None:
        return 0 if head.is_timed or 0 <= turns[0] <= _FEW_TURNS else int(turns[0])
    latest = turns[np.searchsorted(turns, 0) :][: _LATEST_ONSET + 1].max(initial=-1)
    if -1 <= onset <= latest:
        return 0
    if head.is_timed:
        raise InputError(
            f"its oscillation starts {abs(onset)} turns {'after' if onset > 0 else 'before'} the "
            "turn that is given for the dipole kick. Give the kick's turn in the file's own count "
            "with --kick-turn, or leave it out.",
            source=head.source,
        )
    # Monitors at the kicker's phase see nothing on its turn, and the next two turns show that.
    first = int(np.searchsorted(turns, onset))
    if (start := np.nan_to_num(swings[:, first : first + 6])).shape[1] == 6:
        cosine = np.sum((start[:, 2:] + start[:, :-2]) * start[:, 1:-1]) / np.sum(
            start[:, 1:-1] ** 2
        )
        earlier = cosine * start[:, 0] - start[:, 1]
        onset -= int(np.linalg.norm(earlier) < 0.15 * np.linalg.norm(start, axis=0).max())
    return onset


def _clean(readings: Array, turns: Turns, records: Sequence[Record]) -> None:
    found: dict[str, list[str]] = {"stay at one value": [], "lie far from their neighbours": []}
    tests = (stuck, lambda positions: glitches(positions - np.median(positions)))
    for row, record in zip(readings, records, strict=True):
        for places, test in zip(found.values(), tests, strict=True):
            there = np.flatnonzero(np.isfinite(row))
            if there.size >= LEAST_READINGS and (bad := there[test(row[there])]).size:
                row[bad] = np.nan
                if bad.size < there.size:
                    places.append(f"{bad.size} of {record.monitor}, first on turn {turns[bad[0]]}")
    for fault, places in found.items():
        if places:
            warn(f"{records[0].source}: readings that {fault} are left out: {listed(places)}.")
