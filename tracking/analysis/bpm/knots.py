"""A slowly changing complex amplitude Z, held by its values on a few turns: the knots.

Between them it is the polynomial through the nearest eight. That passes all frequencies up to a
fifth of the knots' rate unchanged, to 0.3%.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array

Complex = NDArray[np.complex128]
Turns = NDArray[np.int64]

_POINTS = 8


def knots_between(first: int, last: int, step: float) -> Turns:
    """Whole turns, both ends among them, at most about `step` apart."""
    return np.unique(np.linspace(first, last, 2 + int((last - first - 1) / step)).round()).astype(
        int
    )


def interpolation(knots: NDArray, turns: NDArray) -> tuple[Turns, Array]:
    """For each turn, the indices of its knots and their weights."""
    points = min(_POINTS, knots.size)
    first = np.clip(np.searchsorted(knots, turns) - points // 2, 0, knots.size - points)
    indices = first[:, None] + np.arange(points)
    places, weights = knots[indices].astype(float), np.ones(indices.shape)
    for other in range(points):
        gaps = places - places[:, [other]]
        weights *= np.divide(
            turns[:, None] - places[:, [other]], gaps, np.ones_like(gaps), where=gaps != 0
        )
    return indices, weights


def interpolated(knots: NDArray, values: Complex, turns: NDArray) -> Complex:
    """`values` has the knots along its first axis."""
    indices, weights = interpolation(knots, turns)
    return np.asarray(np.einsum("tk,tk...->t...", weights, values[indices]))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the monitors say of v = (Re Z, Im Z) on the `turns`: χ² = vᵀ weights v − 2 vᵀ sums."""

    turns: Turns
    weights: Array
    sums: Array

    def normal_equations(self, knots: Turns) -> tuple[Array, Array]:
        """For Re Z and Im Z of each knot in turn. The matrix is given by its lower diagonals."""
        inside = (self.turns >= knots[0]) & (self.turns <= knots[-1])
        indices, shares = interpolation(knots, self.turns[inside])
        weights, sums = self.weights[inside], self.sums[inside]
        size, width = 2 * knots.size, 2 * indices.shape[1]
        band, right = np.zeros((width, size)), np.zeros(size)
        for column in range(width):
            places, own = 2 * indices[:, 0] + column, shares[:, column // 2]
            right += np.bincount(places, own * sums[:, column % 2], size)
            for row in range(column, width):
                terms = own * shares[:, row // 2] * weights[:, row % 2, column % 2]
                band[row - column] += np.bincount(places, terms, size)
        return band, right
