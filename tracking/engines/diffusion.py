"""Diffusion in the echo's plane, df/dn = d/dJ (D df/dJ) with D = D0 + D1 J/ε, as random steps."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from tracking.experiment.experiment import Experiment


def spread_steps(length: float, turns: int) -> dict[int, int]:
    """Steps of about this length from turn 0: the middle turn of each, and its whole length."""
    length = max(1.0, length)
    edges = [round(step * length) for step in range(math.ceil(turns / length))]
    return {(start + stop + 1) // 2: stop - start for start, stop in itertools.pairwise(edges)}


class Diffusion:
    """The seeded steps of one experiment. Each particle draws its own numbers, lost or not."""

    def __init__(self, experiment: Experiment, stream: int = 0) -> None:
        self._action_variance = 2 * experiment.d0
        self._momentum_variance = 2 * experiment.d1 / experiment.beam.emittance
        self._random = np.random.default_rng([experiment.seed, 1, stream])

    def step(self, amplitude: NDArray[np.complex128], turns: int = 1) -> NDArray[np.complex128]:
        """The amplitudes X − iPX in √m after so many turns of diffusion, without their rotation."""
        if self._action_variance:
            twice_action = amplitude.real**2 + amplitude.imag**2
            stepped = twice_action + 2 * self._noise(self._action_variance * turns, amplitude.size)
            amplitude = amplitude * np.sqrt(np.abs(stepped) / np.maximum(twice_action, 1e-300))
        if self._momentum_variance and turns == 1:
            return amplitude - 1j * self._noise(self._momentum_variance, amplitude.size)
        if self._momentum_variance:
            # Over many turns the kicks come at all betatron phases, so they move X as much as PX.
            both = self._noise(self._momentum_variance * turns / 2, 2 * amplitude.size)
            return amplitude + both.view(np.complex128)
        return amplitude

    def _noise(self, variance: float, count: int) -> NDArray[np.float64]:
        return self._random.normal(0.0, variance**0.5, count)
