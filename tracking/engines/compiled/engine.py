"""A run of the compiled engine: the beam in parts, between the turns on which something happens."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.compiled.machine import Code
from tracking.engines.compiled.program import Layout, program_for
from tracking.engines.compiled.swarm import coordinates_of, empty_sums, state_of, swarm_of
from tracking.engines.compiled.tracing import WIDTH
from tracking.engines.diffusion import Diffusion
from tracking.engines.interface import (
    SNAPSHOT_PARTICLES,
    Signal,
    refuse_unsteady_ring,
    signal_from_sums,
)
from tracking.experiment.beam import horizontal_mode
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress

# The parts and the blocks of turns have sizes that do not depend on the cores, so no sum does.
_PARTS, _FEWEST_VECTORS, _MOST_VECTORS = 8, 32, 1024
_OPERATIONS_A_BLOCK = 2e10
_MOST_READINGS = 2**18


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_unsteady_ring("compiled", experiment)
    program = program_for(Layout.of(experiment))
    particles, turns, ring = experiment.particles, experiment.tracked_turns, experiment.ring
    start = particles.coordinates(ring.optics_at(0.0))
    swarm = swarm_of(start, particles.zeta, particles.delta, ring.particle.beta)
    size = min(max(math.ceil(len(swarm) / _PARTS), _FEWEST_VECTORS), _MOST_VECTORS)
    parts = [swarm[first : first + size] for first in range(0, len(swarm), size)]
    longest = math.ceil(_OPERATIONS_A_BLOCK / (program.code.operations * len(particles)))
    longest = min(
        longest, _MOST_READINGS // (WIDTH * (size if experiment.monitor_keeps_clock_time else 1))
    )
    firing = {turn for kicker in experiment.kickers for turn in experiment.firing_turns(kicker)}
    stops = sorted({*firing, *experiment.snapshot_turns, turns.stop})
    diffusion, sums, snapshots = Diffusion(experiment), np.zeros((5, experiment.turns)), {}
    turn = turns.start
    with ThreadPoolExecutor(experiment.cores) as pool:
        while turn < turns.stop and not np.isnan(swarm[:, 0]).all():
            if turn in experiment.snapshot_turns:
                snapshots[turn] = _snapshot(experiment, swarm)
            stop = min(turn + longest, next(stop for stop in stops if stop > turn), turns.stop)
            block = range(turn, turn + 1 if experiment.diffuses or turn in firing else stop)
            jobs = [pool.submit(_track, experiment, program.code, part, block) for part in parts]
            for job in jobs:
                row, found = job.result()
                sums[:, row : row + found.shape[1]] += found
            if experiment.diffuses:
                _diffuse(experiment, swarm, diffusion)
            turn = block.stop
            progress("Tracking", turn - turns.start, len(turns))
    lost = 1 - np.count_nonzero(np.isfinite(swarm[:, 0])) / len(particles)
    # Errors of the optics add up over the run.
    error = program.difference * len(turns) / max(experiment.first_amplitude, 1.0)
    note = f"After one turn, a typical probe is {program.difference:.1g} σ from Xsuite's."
    return replace(signal_from_sums(sums, lost, snapshots), model_error=error, notes=(note,))


def _track(experiment: Experiment, code: Code, part: Array, block: range) -> tuple[int, Array]:
    """The first row that these turns add to, and from there the count and the sums of each row."""
    on_clock = experiment.monitor_keeps_clock_time
    readings, first = empty_sums(len(block), len(part) if on_clock else 1), 0
    for section, number, index in code.pauses:
        if block.start in experiment.firing_turns(kicker := experiment.kickers[number]):
            code.run(part, 1, readings, first, section)
            p, first = state_of(part), section
            share = kicker.factor(
                index, block.start, p.zeta, experiment.ring.optics.revolution_time
            )
            with np.errstate(all="ignore"):
                dpx, dpy = kicker.kick.deflection(p.x, p.y)
            p.px += share / kicker.slices * dpx
            p.py += share / kicker.slices * dpy
    code.run(part, len(block), readings, first)
    rows = np.array(block)[:, None, None]
    if on_clock:
        rows = np.floor(rows - readings[:, :, 5] / experiment.ring.optics.circumference + 0.5)
    rows = np.broadcast_to(rows, readings[:, :, 0].shape).astype(np.int64)
    counts = (rows >= 0) & (rows < experiment.turns) & (readings[:, :, 0] > 0)
    rows = rows[counts]
    lowest = int(rows.min()) if rows.size else 0
    return lowest, np.array(
        [np.bincount(rows - lowest, readings[:, :, k][counts]) for k in range(5)]
    )


def _amplitudes(experiment: Experiment, swarm: Array) -> NDArray[np.complex128]:
    """X − iPX in √m; NaN for a lost particle."""
    start, delta = experiment.ring.optics_at(0.0), state_of(swarm).delta.ravel()
    position, momentum = horizontal_mode(start, coordinates_of(swarm)[:4], delta)
    return position - 1j * momentum


def _diffuse(experiment: Experiment, swarm: Array, diffusion: Diffusion) -> None:
    change, count = _amplitudes(experiment, swarm), experiment.particle_count
    change[:count] = diffusion.step(change[:count]) - change[:count]
    steps = experiment.ring.optics_at(0.0).normalising[:, :2] @ [change.real, -change.imag]
    swarm[:, :4] += steps.reshape(4, -1, WIDTH).transpose(1, 0, 2)


def _snapshot(experiment: Experiment, swarm: Array) -> Array:
    amplitudes = _amplitudes(experiment, swarm[: SNAPSHOT_PARTICLES // WIDTH])
    kept = amplitudes[np.isfinite(amplitudes)] / math.sqrt(experiment.beam.emittance_x)
    return np.array([kept.real, -kept.imag])
