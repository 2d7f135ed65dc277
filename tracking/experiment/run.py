"""An experiment as a run for the tracker. Each effect has its line here."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from kickers.arrays import Array
from tracking.experiment.beam import Beam, Particles
from tracking.experiment.collective.bunches import synchrotron_tune
from tracking.experiment.collective.scattering import scattering_in
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.longitudinal import longitudinal_effects
from tracking.experiment.intensity.stations import space_charge_of
from tracking.tracker.effects.diffusion import Diffusion, spread_steps
from tracking.tracker.effects.effect import Effect
from tracking.tracker.effects.gas import GasScattering
from tracking.tracker.effects.radiation import RadiationKicks
from tracking.tracker.effects.ripple import RippleKicks
from tracking.tracker.effects.scattering import ScatteringKicks
from tracking.tracker.modes import modes_of, rows_of
from tracking.tracker.run import Run

SNAPSHOT_PARTICLES = 4096
# Radiation takes so many steps a delay, a synchrotron period and a damping time.
_STEPS_A_DELAY, _STEPS_A_PERIOD, _STEPS_A_DAMPING_TIME = 24, 8, 20
# The gas takes so many a delay, or more if a particle would scatter so many times in one.
_GAS_STEPS_A_DELAY, _SCATTERINGS_A_STEP = 24, 1
# Past this delay, diffusion and scattering take so many steps in it, and not one a turn. The
# echo's decay is then right to 1e-6.
LONG_DELAY, _STEPS_A_LONG_DELAY = 2000, 500


def run_of(experiment: Experiment, particles: Particles | None = None) -> Run:
    """With the experiment's own particles, or with these."""
    ring, particles = experiment.ring, experiment.particles if particles is None else particles
    return Run(
        line=ring,
        particle=ring.particle,
        coordinates=particles.phase_space(ring.optics_at(0.0)),
        turns=experiment.tracked_turns,
        rows=experiment.turns,
        bunched=experiment.beam.bunched,
        kickers={kicker: experiment.firing_turns(kicker) for kicker in experiment.kickers},
        monitors=(experiment.monitor_at, *(s for _, s in experiment.named_monitors)),
        effects=list(_effects(experiment, particles)),
        space_charge=space_charge_of(experiment) if experiment.space_charge else None,
        on_clock_time=experiment.monitor_keeps_clock_time,
        weights=particles.weights,
        cores=experiment.cores,
    )


def _effects(experiment: Experiment, particles: Particles) -> Iterator[Effect]:
    ring, beam, seed = experiment.ring, experiment.beam, experiment.seed
    start, end = ring.optics_at(0.0), experiment.tracked_turns.stop
    # A step stands for the turn that has just ended. The beam is left alone while its charge rises.
    turns: Sequence[int] = range(experiment.ramp.stop + 1, end)
    periods, lengths = _STEPS_A_PERIOD * synchrotron_tune(ring, beam), None
    if experiment.delay > LONG_DELAY:
        lengths = spread_steps(1 / max(_STEPS_A_LONG_DELAY / experiment.delay, periods), end)
        turns = list(lengths)
    if experiment.d0 or experiment.d1 or experiment.d2:
        slope, curvature = experiment.d1 / beam.emittance, experiment.d2 / beam.emittance**2
        yield Diffusion(start, beam.plane, experiment.d0, slope, turns, seed, 0, lengths, curvature)
    if experiment.other_d1:
        slope = experiment.other_d1 / beam.emittances[1 - beam.plane]
        yield Diffusion(start, 1 - beam.plane, 0.0, slope, turns, seed, 0, lengths, is_other=True)
    if gas := experiment.gas:
        length = min(experiment.delay / _GAS_STEPS_A_DELAY, _SCATTERINGS_A_STEP / sum(gas.rates))
        ids = np.arange(len(particles)) if particles.ids is None else particles.ids
        yield GasScattering(start, gas, spread_steps(length, end), seed, ids)
    if experiment.ripple:
        yield RippleKicks(start, experiment.ripple, experiment.tracked_turns)
    yield from longitudinal_effects(experiment)
    if experiment.scatters:
        yield ScatteringKicks(
            ring, beam.bunched, partial(_scattering_rates, experiment), turns, seed, lengths
        )
    if radiation := experiment.radiation:
        rate = max(
            _STEPS_A_DELAY / experiment.delay,
            _STEPS_A_DAMPING_TIME * max(map(abs, radiation.damping)),
            periods,
        )
        yield RadiationKicks(start, radiation, spread_steps(1 / rate, end), seed)
    if experiment.snapshot_turns:
        yield Snapshots(experiment, experiment.snapshot_turns)


def _scattering_rates(experiment: Experiment, sizes: Array, alive: float) -> Array:
    first, current = experiment.beam, (experiment.current or 0.0) * alive
    now = Beam(sizes[0] ** 2, sizes[1] ** 2, sizes[2], first.bunched)
    rates = scattering_in(
        experiment.ring, first, current, now, sizes[3] if first.bunched else math.inf
    )
    return np.array([rates.diffusion, rates.friction])


class Snapshots(Effect):
    """It keeps the first particles' rows X, PX in beam sizes, with NaN for a lost one."""

    def __init__(self, experiment: Experiment, turns: Sequence[int]) -> None:
        self._experiment, self.turns, self.taken = experiment, turns, dict[int, Array]()

    def kick(self, turn: int, coordinates: Array) -> None:
        start, beam = self._experiment.ring.optics_at(0.0), self._experiment.beam
        mode = modes_of(start, coordinates[:, :SNAPSHOT_PARTICLES], rows_of(beam.plane))
        self.taken[turn] = mode / math.sqrt(beam.emittance)


def snapshots_in(run: Run) -> dict[int, Array]:
    return next((each.taken for each in run.effects if isinstance(each, Snapshots)), {})
