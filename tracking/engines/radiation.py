"""Radiation damping and quantum excitation, as steps that each stand for several turns."""

import numpy as np
from scipy.special import exprel

from kickers.arrays import Array
from tracking.engines.diffusion import spread_steps
from tracking.experiment.collective.bunches import synchrotron_tune
from tracking.experiment.experiment import Experiment

# So many steps a delay, a synchrotron period and a damping time.
_STEPS_A_DELAY, _STEPS_A_PERIOD, _STEPS_A_DAMPING_TIME = 24, 8, 20


def radiation_steps(experiment: Experiment) -> dict[int, int]:
    """The turn that each step leads, and how many turns it stands for."""
    if experiment.radiation is None:
        return {}
    quickest = max(map(abs, experiment.radiation.damping))
    rates = (
        _STEPS_A_DELAY / experiment.delay,
        _STEPS_A_DAMPING_TIME * quickest,
        _STEPS_A_PERIOD * synchrotron_tune(experiment.ring, experiment.beam),
    )
    return spread_steps(1 / max(rates), experiment.tracked_turns.stop)


class Radiator:
    """The seeded steps of one experiment. Each particle draws its own numbers, lost or not."""

    def __init__(self, experiment: Experiment, stream: int = 0) -> None:
        assert experiment.radiation is not None
        # Only δ takes the longitudinal steps, so it takes them twice as large.
        weights = np.array([1, 1, 1, 1, 2])
        self._damping, self._excitation = (
            weights * np.repeat(rates, (2, 2, 1))
            for rates in (experiment.radiation.damping, experiment.radiation.excitation)
        )
        self._start = experiment.ring.optics_at(0.0)
        self._random = np.random.default_rng([experiment.seed, 4, stream])

    def step(self, modes: Array, turns: int) -> Array:
        """What so many turns add to the rows X, PX, Y, PY in √m, and δ."""
        variance = self._excitation * turns * exprel(-2 * self._damping * turns)
        noise = self._random.standard_normal(modes.shape[::-1]).T
        return (
            np.expm1(-self._damping * turns)[:, None] * modes + np.sqrt(variance)[:, None] * noise
        )

    def kicks(self, coordinates: Array, delta: Array, turns: int) -> tuple[Array, Array]:
        """The same for x, px, y, py and for δ, at the start of the ring."""
        start, delta = self._start, delta - self._start.delta
        betatron = (
            coordinates[:4] - np.array(start.orbit)[:, None] - np.outer(start.dispersion, delta)
        )
        modes = np.vstack([np.linalg.inv(start.normalising) @ betatron, delta])
        steps = self.step(np.nan_to_num(modes), turns)
        return np.column_stack([start.normalising, start.dispersion]) @ steps, steps[4]
