"""The complex amplitude Z of one shot on all its turns, with its noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from kickers.arrays import Array
from tracking.analysis.bpm.knots import Complex, Evidence, Turns, interpolated, knots_between

# They give an error to 7%.
DRAWS = 100


@dataclass(frozen=True, eq=False)
class Envelope:
    """`factor` is Cholesky's of the normal equations that gave the `values` on the `knots`."""

    knots: Turns
    values: Complex
    factor: Array

    @classmethod
    def of(cls, evidence: Evidence, step: float, largest: float) -> "Envelope":
        """Where there is no reading, Z is 0 with an error of ten times the `largest` position."""
        knots = knots_between(evidence.turns[0], evidence.turns[-1], step)
        band, right = evidence.normal_equations(knots)
        band[0] += max((10 * largest) ** -2, 1e-12 * band[0].max())
        factor = cholesky_banded(band, lower=True)
        return cls(knots, cho_solve_banded((factor, True), right).view(complex), factor)

    @cached_property
    def draws(self) -> Complex:
        """By knot, what the monitors' noise might have added to the values."""
        normal = np.random.default_rng(0).standard_normal((2 * self.knots.size, DRAWS))
        found = dtbtrs(self.factor, normal, uplo="L", trans="T")[0]
        return np.asarray(found[::2] + 1j * found[1::2])

    @cached_property
    def errors(self) -> Array:
        """Of each part of each value."""
        return np.asarray(np.sqrt(np.mean(np.abs(self.draws) ** 2, axis=1) / 2))

    def at(self, turns: NDArray) -> Complex:
        return interpolated(self.knots, self.values, turns)
