"""Intrabeam scattering, as friction and random kicks in all three planes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array
from lattices.ring import Ring
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of

# The coefficients are worked out anew when an rms size has changed by this share.
_STALE = 0.03
# A beam with no momentum spread would have bunches of no length, and no finite scattering rate.
LEAST_SPREAD = 1e-6


@dataclass(eq=False)
class ScatteringKicks(Effect):
    """They follow the beam's rms sizes about its centroid.

    `rates(sizes, alive)` gives the rows of diffusion and friction in x, y and δ, in 1/s. The sizes
    are √εx, √εy, σδ and a bunch's length, and `alive` is the share of the beam that is left. A step
    stands for one turn, or for as many as `lengths` gives it.
    """

    ring: Ring
    bunched: bool
    rates: Callable[[Array, float], Array]
    turns: Sequence[int]
    seed: int
    lengths: dict[int, int] | None = None

    def __post_init__(self) -> None:
        self._random = np.random.default_rng([self.seed, 3])
        self._sizes, self._rates = np.full(4, np.inf), np.zeros((2, 3))

    def kick(self, turn: int, coordinates: Array) -> Array | None:
        """The rates count the dispersion, so a step of δ leaves the betatron motion as it is."""
        start, is_there = self.ring.optics_at(0.0), np.isfinite(coordinates[0])
        if (count := int(np.count_nonzero(is_there))) < 2:
            return None
        rows = np.where(is_there, coordinates, 0.0)
        rows -= rows.sum(axis=1, keepdims=True) / count * is_there
        rows[:4] = np.linalg.inv(start.normalising) @ (
            rows[:4] - np.outer(start.dispersion, rows[5])
        )
        variances = np.einsum("ij,ij->i", rows, rows) / count
        squares = np.array([variances[:2].mean(), variances[2:4].mean(), variances[5]])
        self._update(np.sqrt([*squares, variances[4] if self.bunched else 1.0]), is_there.mean())
        time = self.ring.optics.revolution_time * (self.lengths[turn] if self.lengths else 1)
        if self.bunched:
            # The density where each particle is, over its mean in the bunch.
            time *= math.sqrt(2) * np.exp(-(rows[4] ** 2) / (2 * self._sizes[3] ** 2))
        # Growth is a small difference, so the kicks must make up for the friction as it acts now.
        diffusion, friction = self._rates
        gained = (diffusion - friction) * self._sizes[:3] ** 2
        variance = 2 * np.maximum(gained + friction * squares, 0)
        steps = (
            np.sqrt(variance[:, None] * time) * self._random.standard_normal((is_there.size, 3)).T
        )
        return changes_of(start, steps - friction[:, None] * time * rows[1::2], [1, 3, 4])

    def _update(self, sizes: Array, alive: float) -> None:
        sizes[2] = max(sizes[2], LEAST_SPREAD)
        # A spread that is far below the beam's divergence has no effect on the rates.
        divergence = sizes[0] / math.sqrt(self.ring.optics.beta_x.mean())
        scales = np.maximum(sizes, [0, 0, self.ring.particle.gamma * divergence / 3, 0])
        if (np.abs(sizes - self._sizes) > _STALE * scales).any():
            self._sizes, self._rates = sizes, self.rates(sizes, alive)
