"""The beam's parts taken through whole turns, and what the monitor has read on them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kickers.arrays import Array
from tracking.engines.compiled.machine import Code
from tracking.engines.compiled.maps.timing import STATION
from tracking.engines.compiled.swarm import empty_sums, state_of
from tracking.experiment.experiment import Experiment

if TYPE_CHECKING:
    from tracking.engines.compiled.charge.field import SelfField

# The first row of the signal that some turns add to, and from there each row's count and sums.
Rows = tuple[int, Array]
# Like `map`, on the cores that the run may take.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
_NO_STATION = -1


def independent_turns(experiment: Experiment, code: Code, block: range, part: Array) -> Rows:
    """A kicker may fire only on a block of one turn."""
    readings, first = _empty_readings(experiment, len(block), part), 0
    for section, number, index in _firing_pauses(experiment, code, block.start):
        code.run(part, 1, readings, slice(first, section))
        _fire(experiment, number, index, block.start, part)
        first = section
    code.run(part, len(block), readings, slice(first, None))
    return _rows(experiment, block, readings)


def collective_turn(
    experiment: Experiment,
    code: Code,
    turn: int,
    parts: list[Array],
    field: "SelfField",
    each: Each,
    solved: Callable[[int], None],
) -> list[Rows]:
    """All parts wait for each other at every space-charge kick, whose number `solved` is told."""
    readings = [_empty_readings(experiment, 1, part) for part in parts]
    stations = (pause for pause in code.pauses if pause[1] == STATION)
    stops = sorted(map(tuple, [*stations, *_firing_pauses(experiment, code, turn)]))

    def advance(leg: slice, ends: tuple[int, int], number: int) -> None:
        field.advance(number, parts[number], code, leg, readings[number], ends)

    first, behind = 0, _NO_STATION
    for section, number, index in stops:
        ahead = index if number == STATION else _NO_STATION
        each(partial(advance, slice(first, section), (behind, ahead)), range(len(parts)))
        if number == STATION:
            field.solve(index, turn)
            solved(index)
        else:
            each(partial(_fire, experiment, number, index, turn), parts)
        first, behind = section, ahead
    each(partial(advance, slice(first, None), (behind, _NO_STATION)), range(len(parts)))
    return [_rows(experiment, range(turn, turn + 1), found) for found in readings]


def _firing_pauses(experiment: Experiment, code: Code, turn: int) -> Iterator[tuple[int, ...]]:
    firing = [turn in experiment.firing_turns(kicker) for kicker in experiment.kickers]
    return (pause for pause in code.pauses if pause[1] >= 0 and firing[pause[1]])


def _fire(experiment: Experiment, number: int, index: int, turn: int, part: Array) -> None:
    kicker, p = experiment.kickers[number], state_of(part)
    share = kicker.factor(index, turn, p.zeta, experiment.ring.optics.revolution_time)
    with np.errstate(all="ignore"):
        dpx, dpy = kicker.kick.deflection(p.x, p.y)
    p.px += share / kicker.slices * dpx
    p.py += share / kicker.slices * dpy


def _empty_readings(experiment: Experiment, turns: int, part: Array) -> Array:
    return empty_sums(turns, len(part) if experiment.monitor_keeps_clock_time else 1)


def _rows(experiment: Experiment, block: range, readings: Array) -> Rows:
    if not experiment.monitor_keeps_clock_time:
        inside = slice(max(-block.start, 0), max(experiment.turns - block.start, 0))
        return max(block.start, 0), readings[inside, 0, :5].sum(axis=-1).T
    late = np.floor(0.5 - readings[:, :, 5] / experiment.ring.optics.circumference)
    rows = (np.array(block)[:, None, None] + late).astype(np.int64)
    counts = (rows >= 0) & (rows < experiment.turns) & (readings[:, :, 0] > 0)
    lowest = int(rows[counts].min(initial=experiment.turns))
    return lowest, np.array(
        [np.bincount(rows[counts] - lowest, readings[:, :, k][counts]) for k in range(5)]
    )
