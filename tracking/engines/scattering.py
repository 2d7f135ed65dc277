"""Intrabeam scattering, as friction and random kicks in all three planes once a turn."""

import math

import numpy as np

from kickers.arrays import Array
from tracking.experiment.beam import Beam
from tracking.experiment.collective.bunches import momentum_spread
from tracking.experiment.collective.scattering import Scattering, scattering_in
from tracking.experiment.experiment import Experiment

# The coefficients are worked out anew when an rms size has changed by this share.
_STALE = 0.03


class Scatterer:
    """The seeded kicks of one experiment. They follow the beam's rms sizes about its centroid."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._start = experiment, experiment.ring.optics_at(0.0)
        self._inverse = np.linalg.inv(self._start.normalising)
        self._random = np.random.default_rng([experiment.seed, 3])
        self._sizes = np.zeros(4)
        self._rates: Scattering | None = None

    def kicks(self, coordinates: Array, delta: Array) -> tuple[Array, Array]:
        """What a turn adds to x, px, y, py and to δ, for rows x, px, y, py, ζ; NaN marks a loss.

        The coefficients count the dispersion, so a step of δ leaves the betatron motion as it is.
        """
        is_there, beam = np.isfinite(coordinates[0]), self._experiment.beam
        if (count := int(np.count_nonzero(is_there))) < 2:
            return np.zeros((4, delta.size)), np.zeros(delta.size)
        rows = np.where(is_there, np.vstack([coordinates, delta]), 0.0)
        rows -= rows.sum(axis=1, keepdims=True) / count * is_there
        rows[:4] = self._inverse @ (rows[:4] - np.outer(self._start.dispersion, rows[5]))
        variances = np.einsum("ij,ij->i", rows, rows) / count
        squares = np.array([variances[:2].mean(), variances[2:4].mean(), variances[5]])
        rates = self._rates_for(squares, math.sqrt(variances[4]), count)
        # The density where each particle is, over its mean in the bunch.
        density = (
            math.sqrt(2) * np.exp(-(rows[4] ** 2) / (2 * self._sizes[3] ** 2))
            if beam.bunched
            else 1
        )
        time = density * self._experiment.ring.optics.revolution_time
        # Growth is a small difference, so the kicks must make up for the friction as it acts now.
        friction = np.array(rates.friction)
        gained = (rates.diffusion - friction) * self._sizes[:3] ** 2
        variance = 2 * np.maximum(gained + friction * squares, 0)
        steps = np.sqrt(variance[:, None] * time) * self._random.standard_normal((delta.size, 3)).T
        steps -= friction[:, None] * time * rows[1::2]
        response = np.column_stack([self._start.normalising[:, 1::2], self._start.dispersion])
        return response @ steps, steps[2]

    def _rates_for(self, squares: Array, length: float, count: int) -> Scattering:
        experiment, bunched = self._experiment, self._experiment.beam.bunched
        beam = Beam(squares[0], squares[1], math.sqrt(squares[2]), bunched)
        sizes = np.array([*np.sqrt(squares[:2]), momentum_spread(beam), length if bunched else 1.0])
        # A spread that is far below the beam's divergence has no effect on them.
        divergence = math.sqrt(squares[0] / experiment.ring.optics.beta_x.mean())
        scales = np.maximum(sizes, [0, 0, experiment.ring.particle.gamma * divergence / 3, 0])
        if self._rates is None or (np.abs(sizes - self._sizes) > _STALE * scales).any():
            current = (experiment.current or 0.0) * count / experiment.particle_count
            now = beam, length if bunched else math.inf
            self._sizes = sizes
            self._rates = scattering_in(experiment.ring, experiment.beam, current, *now)
        return self._rates
