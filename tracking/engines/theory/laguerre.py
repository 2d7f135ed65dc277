"""Laplace transforms of smooth functions on [0, ∞), as exact far from the origin as near it.

A series of Laguerre functions transforms term by term into a power series (Weeks's method), so
no grid has to resolve the oscillation of the kernel.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal
from scipy.special import gammaln

_TAIL_TERMS = 6


@dataclass(frozen=True)
class LaguerreSeries:
    """G(j) = Σ cₘ exp(−rj) Lₘ(2rj), with r the `rate`."""

    coefficients: NDArray[np.complex128]
    rate: float

    @staticmethod
    def nodes(size: int, rate: float) -> NDArray[np.float64]:
        """The rising values of j at which `through` wants G."""
        return _gauss_rule(size)[0] / (2 * rate)

    @classmethod
    def through(cls, values: NDArray[np.complex128], size: int, rate: float) -> "LaguerreSeries":
        """The series that takes `values` at the first of its `size` nodes, and 0 at the rest."""
        projection = _gauss_rule(size)[1][:, : values.size]
        return cls(projection @ values.real + 1j * (projection @ values.imag), rate)

    @property
    def bound(self) -> float:
        """No transform is larger than this."""
        return float(np.abs(self.coefficients).sum() / self.rate)

    @property
    def error(self) -> float:
        """What the last few terms can add to a transform."""
        return float(np.abs(self.coefficients[-_TAIL_TERMS:]).sum() / self.rate)

    def laplace(self, p: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """∫ G(j) exp(−pj) dj, for Re p ≥ 0."""
        ratio = (p - self.rate) / (p + self.rate)
        total = np.zeros_like(ratio)
        for coefficient in self.coefficients[::-1]:
            total *= ratio
            total += coefficient
        return total / (p + self.rate)


@lru_cache(maxsize=16)
def _gauss_rule(size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Gauss-Laguerre nodes x, and the matrix w exp(x/2) Lₘ(x) that projects on the series."""
    orders = np.arange(size)
    nodes, vectors = eigh_tridiagonal(2.0 * orders + 1, -1.0 * orders[1:])
    # The eigenvectors are ±√w Lₘ(x). The weights underflow, so √(w eˣ) comes from logarithms,
    # and the sign from the last polynomial, which alternates from node to node.
    gaps = np.abs(nodes[:, None] - nodes) + np.eye(size)
    log_slope = np.log(gaps).sum(axis=1) - gammaln(size + 1)
    root_weights = np.exp(nodes / 2 - log_slope) / np.sqrt(nodes)
    return nodes, vectors * (np.sign(vectors[-1]) * (-1.0) ** orders * root_weights)
