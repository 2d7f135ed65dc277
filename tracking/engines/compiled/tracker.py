"""Particles taken through an experiment, in parts and between the turns that need Python."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.compiled.machine import Code
from tracking.engines.compiled.maps.timing import MONITOR
from tracking.engines.compiled.swarm import coordinates_of, empty_sums, state_of, swarm_of
from tracking.engines.compiled.tracing import WIDTH
from tracking.engines.diffusion import Diffusion
from tracking.engines.interface import (
    SNAPSHOT_PARTICLES,
)
from tracking.experiment.beam import Particles, horizontal_mode
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress

# The parts and the blocks of turns have sizes that do not depend on the cores, so no sum does.
_PARTS, _FEWEST_VECTORS, _MOST_VECTORS = 8, 64, 1024
_OPERATIONS_A_BLOCK = 2e10
_MOST_READINGS = 2**18


@dataclass
class Tracked:
    """`sums` has rows of the count, and of the sums of x, px, y, py, for each row of the signal.

    A snapshot has rows X, PX in beam sizes, with NaN for a lost particle.
    """

    sums: Array
    lost: int
    snapshots: dict[int, Array]


def track(
    experiment: Experiment,
    code: Code,
    particles: Particles,
    diffusion: Diffusion,
    progress: Progress,
    diffusion_steps: Mapping[int, int] | None = None,
) -> Tracked:
    """Diffusion follows each turn, or leads the turns in `diffusion_steps`, for so many each."""
    turns, ring, count = experiment.tracked_turns, experiment.ring, len(particles)
    start = particles.coordinates(ring.optics_at(0.0))
    swarm = swarm_of(start, particles.zeta, particles.delta, ring.particle.beta)
    size = min(max(math.ceil(len(swarm) / _PARTS), _FEWEST_VECTORS), _MOST_VECTORS)
    parts = [swarm[first : first + size] for first in range(0, len(swarm), size)]
    read_apart = size if experiment.monitor_keeps_clock_time else 1
    longest = min(
        math.ceil(_OPERATIONS_A_BLOCK / (code.operations * count)),
        _MOST_READINGS // (WIDTH * read_apart),
    )
    is_stepwise, steps = experiment.diffuses and diffusion_steps is None, diffusion_steps or {}
    firing = {turn for kicker in experiment.kickers for turn in experiment.firing_turns(kicker)}
    stops = sorted({*firing, *steps, *experiment.snapshot_turns, turns.stop})
    tracked, turn = Tracked(np.zeros((5, experiment.turns)), 0, {}), turns.start
    with ThreadPoolExecutor(experiment.cores) as pool:
        each = pool.map if len(parts) > 1 else map
        while turn < turns.stop and not np.isnan(swarm[:, 0]).all():
            if turn in steps:
                _diffuse(experiment, swarm, count, diffusion, steps[turn])
            if turn in experiment.snapshot_turns:
                tracked.snapshots[turn] = _snapshot(experiment, swarm)[:, :count]
            stop = min(turn + longest, next(stop for stop in stops if stop > turn), turns.stop)
            block = range(turn, turn + 1 if is_stepwise or turn in firing else stop)
            for row, found in each(partial(_through, experiment, code, block), parts):
                tracked.sums[:, row : row + found.shape[1]] += found
            if is_stepwise:
                _diffuse(experiment, swarm, count, diffusion, 1)
            turn = block.stop
            progress("Tracking", turn - turns.start, len(turns))
    tracked.lost = count - int(np.count_nonzero(np.isfinite(swarm[:, 0])))
    return tracked


def _through(experiment: Experiment, code: Code, block: range, part: Array) -> tuple[int, Array]:
    """The first row that these turns add to, and from there the count and the sums of each row."""
    on_clock, optics = experiment.monitor_keeps_clock_time, experiment.ring.optics
    readings, first = empty_sums(len(block), len(part) if on_clock else 1), 0
    for section, number, index in code.pauses:
        kicker = experiment.kickers[number]
        if number != MONITOR and block.start in experiment.firing_turns(kicker):
            code.run(part, 1, readings, slice(first, section))
            p, first = state_of(part), section
            share = kicker.factor(index, block.start, p.zeta, optics.revolution_time)
            with np.errstate(all="ignore"):
                dpx, dpy = kicker.kick.deflection(p.x, p.y)
            p.px += share / kicker.slices * dpx
            p.py += share / kicker.slices * dpy
    code.run(part, len(block), readings, slice(first, None))
    if not on_clock:
        inside = slice(max(-block.start, 0), max(experiment.turns - block.start, 0))
        return max(block.start, 0), readings[inside, 0, :5].sum(axis=-1).T
    late = np.floor(0.5 - readings[:, :, 5] / optics.circumference)
    rows = (np.array(block)[:, None, None] + late).astype(np.int64)
    counts = (rows >= 0) & (rows < experiment.turns) & (readings[:, :, 0] > 0)
    lowest = int(rows[counts].min(initial=experiment.turns))
    return lowest, np.array(
        [np.bincount(rows[counts] - lowest, readings[:, :, k][counts]) for k in range(5)]
    )


def _amplitudes(experiment: Experiment, swarm: Array) -> NDArray[np.complex128]:
    """X − iPX in √m; NaN for a lost particle."""
    start, delta = experiment.ring.optics_at(0.0), state_of(swarm).delta.ravel()
    position, momentum = horizontal_mode(start, coordinates_of(swarm)[:4], delta)
    return position - 1j * momentum


def _diffuse(
    experiment: Experiment, swarm: Array, count: int, diffusion: Diffusion, turns: int
) -> None:
    change = _amplitudes(experiment, swarm)
    change[:count] = diffusion.step(change[:count], turns) - change[:count]
    steps = experiment.ring.optics_at(0.0).normalising[:, :2] @ [change.real, -change.imag]
    swarm[:, :4] += steps.reshape(4, -1, WIDTH).transpose(1, 0, 2)


def _snapshot(experiment: Experiment, swarm: Array) -> Array:
    amplitudes = _amplitudes(experiment, swarm[: SNAPSHOT_PARTICLES // WIDTH])
    return np.array([amplitudes.real, -amplitudes.imag]) / math.sqrt(experiment.beam.emittance_x)
