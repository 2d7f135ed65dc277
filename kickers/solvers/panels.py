"""Curved boundary elements that carry a polynomial charge, and the field that they give.

A panel's unknowns are point charges at its Gauss nodes. From afar they act as such; nearby, the
Legendre series through them is integrated against the logarithm in closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import roots_legendre

from kickers.geometry.curve import Curve, Points, Reals
from kickers.solvers import green

# In half-lengths from a panel's middle. Farther out Gauss's rule is the more exact, and the upward
# recurrence for Q_k loses digits.
_NEAR = 3.1


@cache
def gauss_rule(order: int) -> tuple[Reals, Reals]:
    """Nodes and weights on −1 to 1."""
    return roots_legendre(order)


@cache
def to_legendre(order: int) -> Reals:
    """The matrix that turns charges at the nodes into the Legendre series of dq/dt."""
    return (legvander(gauss_rule(order)[0], order - 1) * (np.arange(order) + 0.5)).T


@dataclass(frozen=True, eq=False)
class Panels:
    """Many `Curve`s as arrays, each with `order` nodes."""

    middle: Points
    tangent: Points
    bend: Reals
    order: int

    @classmethod
    def along(cls, curves: Sequence[Curve], order: int) -> "Panels":
        return cls(
            np.array([curve.middle for curve in curves]),
            np.array([curve.tangent for curve in curves]),
            np.array([curve.bend for curve in curves]),
            order,
        )

    def at(self, t: Reals) -> Points:
        """z(t), indexed [panel, t]."""
        return self.middle[:, None] + self.tangent[:, None] * t / (1 - 1j * self.bend[:, None] * t)

    def speed(self, t: Reals) -> Reals:
        """|dz/dt|, indexed [panel, t]."""
        return np.abs(self.tangent[:, None]) / (1 + (self.bend[:, None] * t) ** 2)

    def density(self, charges: Reals, t: Reals) -> Reals:
        """dq/dt, indexed [panel, t]."""
        series = charges.reshape(-1, self.order) @ to_legendre(self.order).T
        return series @ legvander(t, self.order - 1).T

    def potentials(self, z: Points) -> Reals:
        """The potential at each z of a unit charge at each node."""
        t = gauss_rule(self.order)[0]
        total = np.zeros((z.size, self.middle.size, self.order))
        for sign, d, g, _, _ in green.logarithms(z[:, None], self.middle, self.tangent, self.bend):
            d_squared, g_squared = d.real**2 + d.imag**2, g.real**2 + g.imag**2
            near = d_squared < _NEAR**2 * g_squared
            quadratic = np.stack([d_squared, (d * g.conj()).real, g_squared], axis=-1)
            quadratic[near] = 1, 0, 0
            values = quadratic.reshape(-1, 3) @ np.array([t**0, -2 * t, t**2])
            values = np.log(values, out=values).reshape(total.shape)
            values[near] = np.log(g_squared[near])[:, None] + 2 * self._logs(d[near] / g[near])
            values *= sign / 2
            total += values
        return total.reshape(z.size, self.middle.size * self.order)

    def gradients(self, z: Points) -> Points:
        """∂Φ/∂x − i ∂Φ/∂y at each z of a unit charge at each node."""
        t = gauss_rule(self.order)[0]
        total = np.zeros((z.size, self.middle.size, self.order), dtype=complex)
        for term in green.logarithms(z[:, None], self.middle, self.tangent, self.bend):
            d, g, d_slope, g_slope = (part[..., None] for part in np.broadcast_arrays(*term[1:]))
            near = np.abs(term.d) < _NEAR * np.abs(term.g)
            values = (d_slope - t * g_slope) / np.where(near[..., None], 1, d - t * g)
            u = d[near] / g[near]
            cauchy = 2 * _legendre_q(u[:, 0], self.order - 1) @ to_legendre(self.order)
            values[near] = (g_slope[near] + (d_slope[near] - u * g_slope[near]) * cauchy) / g[near]
            total += term.sign * values
        return total.reshape(z.size, self.middle.size * self.order)

    def _logs(self, u: Points) -> Reals:
        """∫ ln|u − t| dq for a unit charge at each node."""
        u = _off_the_ends(u)
        q = _legendre_q(u, self.order).real
        constant = ((u + 1) * np.log(u + 1) - (u - 1) * np.log(u - 1)).real - 2
        higher = (q[:, 2:] - q[:, :-2]) / (np.arange(1, self.order) + 0.5)
        return np.column_stack([constant, higher]) @ to_legendre(self.order)


def _off_the_ends(u: Points) -> Points:
    """Keeps the logarithms finite where a point is exactly a panel's end."""
    return np.where(u.imag == 0, u + 1e-30j, u)


def _legendre_q(u: Points, top: int) -> Points:
    """Q_0(u) to Q_top(u), where Q_k(u) = ½ ∫ P_k(t) dt / (u − t)."""
    u = _off_the_ends(u)
    q = [(np.log(u + 1) - np.log(u - 1)) / 2]
    q.append(u * q[0] - 1)
    for k in range(1, top):
        q.append(((2 * k + 1) * u * q[k] - k * q[k - 1]) / (k + 1))
    return np.array(q).T
