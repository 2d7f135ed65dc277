"""Particles taken through an experiment, in parts and between the turns that need Python."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.compiled.laps import Each, collective_turn, independent_turns
from tracking.engines.compiled.machine import Code
from tracking.engines.compiled.swarm import coordinates_of, set_momenta, state_of, swarm_of
from tracking.engines.compiled.tracing import WIDTH
from tracking.engines.diffusion import Diffusion
from tracking.engines.interface import SNAPSHOT_PARTICLES, Kicks
from tracking.engines.radiation import Radiator, radiation_steps
from tracking.engines.scattering import Scatterer
from tracking.experiment.beam import Particles, displacement, mode_of
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress
from tracking.runtime.threads import serial_algebra, thread_pool

if TYPE_CHECKING:
    from tracking.engines.compiled.charge.field import SelfField

# The parts and the blocks of turns have sizes that do not depend on the cores, so no sum does.
_PARTS, _FEWEST_VECTORS, _MOST_VECTORS = 8, 64, 1024
# With space charge each part has a grid to be summed, so there are fewer.
_MOST_CHARGED_PARTS, _VECTORS_FOR_TWO, _VECTORS_FOR_MORE = 16, 1024, 4096
_OPERATIONS_A_BLOCK = 2e10
_MOST_READINGS = 2**18


@dataclass
class Tracked:
    """`sums` has rows of the count, and of the sums of x, px, y, py, for each row of the signal.

    A snapshot has rows X, PX in beam sizes, with NaN for a lost particle. `off_grid` is the
    largest share of a turn's space-charge kicks given off the grid.
    """

    sums: Array
    lost: int
    snapshots: dict[int, Array]
    off_grid: float = 0.0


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
    swarm = swarm_of(particles.phase_space(ring.optics_at(0.0)), ring.particle.beta)
    parts, field = _parts_and_field(experiment, swarm)
    scatterer = Scatterer(experiment) if experiment.scatters else None
    is_stepwise, steps = experiment.diffuses and diffusion_steps is None, diffusion_steps or {}
    longest = 1 if field or scatterer or is_stepwise else _longest(experiment, code, count, parts)
    firing = {turn for kicker in experiment.kickers for turn in experiment.firing_turns(kicker)}
    radiator, radiating = experiment.radiation and Radiator(experiment), radiation_steps(experiment)
    stops = sorted({*firing, *steps, *radiating, *experiment.snapshot_turns, turns.stop})
    tracked, turn = Tracked(np.zeros((5, experiment.turns)), 0, {}), turns.start
    # A turn with space charge can take a minute, so its kicks are counted.
    stage, kicks = ("Tracking space-charge kicks", field.kicks) if field else ("Tracking", 1)

    def solved(turn: int, kick: int) -> None:
        progress(stage, kicks * (turn - turns.start) + kick, kicks * len(turns))

    with _threads(min(experiment.cores, len(parts)), bool(field or scatterer or radiator)) as each:
        while turn < turns.stop and not np.isnan(swarm[:, 0]).all():
            if turn in steps:
                _diffuse(experiment, swarm, count, diffusion, steps[turn])
            if radiator and turn in radiating:
                _kick(swarm, partial(radiator.kicks, turns=radiating[turn]), ring.particle.beta)
            if turn in experiment.snapshot_turns:
                tracked.snapshots[turn] = _snapshot(experiment, swarm)[:, :count]
            stop = min(turn + longest, stops[bisect_right(stops, turn)], turns.stop)
            block = range(turn, turn + 1 if turn in firing else stop)
            if field:
                readings = collective_turn(
                    experiment, code, turn, parts, field, each, partial(solved, turn)
                )
                tracked.off_grid = max(tracked.off_grid, field.strays_a_kick() / count)
            else:
                readings = each(partial(independent_turns, experiment, code, block), parts)
            for row, found in readings:
                tracked.sums[:, row : row + found.shape[1]] += found
            if is_stepwise and turn >= experiment.ramp.stop:
                _diffuse(experiment, swarm, count, diffusion, 1)
            if scatterer and turn >= experiment.ramp.stop:
                _kick(swarm, scatterer.kicks, ring.particle.beta)
            turn = block.stop
            progress(stage, kicks * (turn - turns.start), kicks * len(turns))
    tracked.lost = count - int(np.count_nonzero(np.isfinite(swarm[:, 0])))
    return tracked


def _parts_and_field(
    experiment: Experiment, swarm: Array
) -> tuple[list[Array], "SelfField | None"]:
    if experiment.space_charge is None:
        size = min(max(math.ceil(len(swarm) / _PARTS), _FEWEST_VECTORS), _MOST_VECTORS)
        return [swarm[first : first + size] for first in range(0, len(swarm), size)], None
    from tracking.engines.compiled.charge.field import SelfField

    doublings = max(int(math.log2(len(swarm) / _VECTORS_FOR_MORE)), len(swarm) >= _VECTORS_FOR_TWO)
    parts = np.array_split(swarm, min(2**doublings, _MOST_CHARGED_PARTS))
    return parts, SelfField(experiment, len(parts))


def _longest(experiment: Experiment, code: Code, count: int, parts: list[Array]) -> int:
    """The turns in a block: few enough for the progress bar, and for the monitor's memory."""
    read_apart = len(parts[0]) if experiment.monitor_keeps_clock_time else 1
    by_time = math.ceil(_OPERATIONS_A_BLOCK / (code.operations * count))
    return min(by_time, _MOST_READINGS // (WIDTH * read_apart))


@contextmanager
def _threads(cores: int, multiplies_matrices: bool) -> Iterator[Each]:
    """This thread takes a share of the work, which saves waking another."""

    def each(job: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        def share(core: int) -> list[Any]:
            return [job(item) for item in whole[core::cores]]

        whole = list(items)
        others = [pool.submit(share, core) for core in range(1, cores)]
        shares = [share(0), *(other.result() for other in others)]
        return [shares[index % cores][index // cores] for index in range(len(whole))]

    with (
        thread_pool(cores) as pool,
        serial_algebra() if multiplies_matrices else nullcontext(),
    ):
        yield each


def _amplitudes(experiment: Experiment, swarm: Array) -> NDArray[np.complex128]:
    """X − iPX in √m; NaN for a lost particle."""
    start, delta = experiment.ring.optics_at(0.0), state_of(swarm).delta.ravel()
    position, momentum = mode_of(start, experiment.plane, coordinates_of(swarm)[:4], delta)
    return position - 1j * momentum


def _diffuse(
    experiment: Experiment, swarm: Array, count: int, diffusion: Diffusion, turns: int
) -> None:
    change = _amplitudes(experiment, swarm)
    change[:count] = diffusion.step(change[:count], turns) - change[:count]
    _displace(swarm, displacement(experiment.ring.optics_at(0.0), experiment.plane, change))


def _kick(swarm: Array, kicks: Kicks, beta: float) -> None:
    delta = state_of(swarm).delta.ravel()
    steps, change = kicks(coordinates_of(swarm), delta)
    _displace(swarm, steps)
    set_momenta(swarm, delta + change, beta)


def _displace(swarm: Array, steps: Array) -> None:
    swarm[:, :4] += steps.reshape(4, -1, WIDTH).transpose(1, 0, 2)


def _snapshot(experiment: Experiment, swarm: Array) -> Array:
    amplitudes = _amplitudes(experiment, swarm[: SNAPSHOT_PARTICLES // WIDTH])
    return np.array([amplitudes.real, -amplitudes.imag]) / math.sqrt(experiment.beam.emittance)
