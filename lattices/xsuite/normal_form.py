"""Tunes, chromaticities and detuning of a line, each from one turn of a few particles.

Detuning comes from the normal form of the one-turn map to third order. Unlike a frequency analysis
it needs no long tracking, and it keeps its sign above the half-integer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
from typing import TypeAlias

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.xsuite.probing import PROBES, matrix_of, one_turn

# A line, or another code's turn of rows x, px, y, py at one δ.
Turn: TypeAlias = xt.Line | Callable[[Array, float], Array]

# Columns: each mode's eigenvector, and its conjugate.
Basis: TypeAlias = NDArray[np.complex128]

# Steps in δ for the chromaticity, and in √m for the detuning: small enough to hide the next order,
# and large enough to stand above rounding.
MOMENTUM_STEP = 1e-4
_AMPLITUDE = 5e-5
# The odd part of a cubic map has 24 coefficients.
_SAMPLES = np.random.default_rng(0).standard_normal((4, 40))


class UnstableError(Exception):
    """The line has no closed orbit, or no stable motion about it. The text says which."""


@dataclass(frozen=True)
class LinearMotion:
    """Coordinates = orbit + basis·(zx, zx*, zy, zy*), |z|² = 2J; a turn scales z by `rotation`."""

    orbit: Array
    basis: Basis
    rotation: NDArray[np.complex128]
    matrix: Array

    @property
    def fractional_tunes(self) -> Array:
        return np.angle(self.rotation[::2]) / (2 * np.pi) % 1

    @property
    def uncoupled_tunes(self) -> Array:
        """The fractional tunes that the two planes would have each by itself."""
        blocks = np.array([self.matrix[:2, :2], self.matrix[2:, 2:]])
        cosine = np.clip(np.trace(blocks, axis1=1, axis2=2) / 2, -1, 1)
        return np.copysign(np.arccos(cosine), blocks[:, 0, 1]) / (2 * np.pi) % 1


def wrapped(tune_difference: NDArray[np.floating]) -> NDArray[np.floating]:
    """A difference of tunes, less its nearest whole number."""
    return tune_difference - np.round(tune_difference)


def linear_motion(line: Turn, delta: float = 0.0, like: Basis | None = None) -> LinearMotion:
    orbit = np.zeros(4)
    for _ in range(30):
        after = _one_turn(line, orbit[:, None] + PROBES, delta)
        matrix = matrix_of(after)
        miss = after[:, 0] - orbit
        if np.abs(miss).max() < 1e-12:
            return modes_of(orbit, matrix, like)
        orbit = orbit + np.linalg.lstsq(np.eye(4) - matrix, miss)[0]
    raise UnstableError("it has no closed orbit")


def chromaticity(line: Turn, delta: float = 0.0, like: Basis | None = None) -> Array:
    """dν/dδ of each mode. Which mode is the more horizontal may change within the step."""
    basis = linear_motion(line, delta).basis if like is None else like
    above, below = (linear_motion(line, delta + sign * MOMENTUM_STEP, basis) for sign in (1, -1))
    return wrapped(above.fractional_tunes - below.fractional_tunes) / (2 * MOMENTUM_STEP)


def detuning(line: Turn, delta: float = 0.0, like: Basis | None = None) -> Array:
    """dνx/dJx, dνx/dJy and dνy/dJy in 1/m."""
    motion = linear_motion(line, delta, like)
    rotation = motion.rotation
    quadratic, cubic = _taylor_terms(line, motion, delta)
    # Change variables so that the quadratic terms vanish; they come back in the cubic ones.
    divisors = np.multiply.outer(rotation, rotation) - rotation[:, None, None]
    change = quadratic / np.where(np.abs(divisors) > 1e-9, divisors, np.inf)
    normal = cubic + 2 * np.einsum("ijm,mkl->ijkl", quadratic, change)

    def tune_slope(mode: int, action: int) -> float:
        term = sum(normal[mode][order] for order in set(permutations((mode, action, action + 1))))
        return float((term / rotation[mode]).imag / np.pi)

    return np.array([tune_slope(0, 0), tune_slope(0, 2), tune_slope(2, 2)])


def figures_of(line: Turn, delta: float = 0.0, like: Basis | None = None) -> Array:
    """The two fractional tunes, the two chromaticities and the three detunings."""
    motion = linear_motion(line, delta, like)
    slopes = (figure(line, delta, motion.basis) for figure in (chromaticity, detuning))
    return np.hstack([motion.fractional_tunes, *slopes])


def basis_of(normalising: Array) -> Basis:
    """The modes of a matrix W."""
    return _with_conjugates(normalising[:, ::2] + 1j * normalising[:, 1::2]) / 2


def _with_conjugates(modes: Basis) -> Basis:
    """x, x*, y, y* from x, y, along the last axis."""
    x, y = modes.T
    return np.array([x, x.conj(), y, y.conj()]).T


def are_swapped(basis: Basis, like: Basis) -> bool:
    """Whether the first mode of `basis` is nearer to the second of `like`."""
    shares = np.abs(np.linalg.solve(like, basis)[::2, ::2]) ** 2
    return bool(np.trace(shares) < np.trace(shares[::-1]))


def _taylor_terms(
    line: Turn, motion: LinearMotion, delta: float
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The symmetric tensors of the map's second and third order, fitted in the variables z."""
    z = _with_conjugates((_SAMPLES[::2] + 1j * _SAMPLES[1::2]).T).T
    offsets = _AMPLITUDE * (motion.basis @ z).real
    after = _one_turn(line, motion.orbit[:, None] + np.hstack([offsets, -offsets]), delta)
    plus, minus = np.hsplit(np.linalg.solve(motion.basis, after - motion.orbit[:, None]), 2)
    squares = np.einsum("jn,kn->jkn", z, z).reshape(16, -1)
    cubes = np.einsum("jn,kn->jkn", squares, z).reshape(64, -1)
    # Equal monomials repeat, and the solution of least norm shares their coefficient equally.
    even = np.linalg.lstsq(np.vstack([squares, np.ones_like(z[0])]).T, (plus + minus).T / 2, 1e-10)[
        0
    ]
    odd = np.linalg.lstsq(np.vstack([cubes, z]).T, (plus - minus).T / 2, 1e-10)[0]
    return (
        even[:16].T.reshape(4, 4, 4) / _AMPLITUDE**2,
        odd[:64].T.reshape(4, 4, 4, 4) / _AMPLITUDE**3,
    )


def modes_of(orbit: Array, matrix: Array, like: Basis | None = None) -> LinearMotion:
    """The modes in the order of those that they are `like`, or else the more horizontal first."""
    values, vectors = np.linalg.eig(matrix)
    # Each eigenvector's signed area in the x and the y plane. Their sum is positive for e^(+iμ).
    areas = (vectors[::2].conj() * vectors[1::2]).imag
    forward = np.flatnonzero(areas.sum(axis=0) > 1e-12)
    if len(forward) != 2 or np.abs(values).max() > 1 + 1e-6 or np.abs(values.imag).min() < 1e-4:
        traces = {"horizontal": np.trace(matrix[:2, :2]), "vertical": np.trace(matrix[2:, 2:])}
        planes = " and ".join(plane for plane, trace in traces.items() if abs(trace) > 2 - 1e-7)
        raise UnstableError(f"its {planes or 'coupled'} motion grows from turn to turn")
    # Of two modes that are equally horizontal, the lower tune is first, and not rounding's choice.
    share = np.round(areas[0, forward] / areas[:, forward].sum(axis=0), 3)
    order = forward[np.lexsort((np.angle(values[forward]) % (2 * np.pi), -share))]
    basis = _with_conjugates(vectors[:, order] / np.sqrt(areas[:, order].sum(axis=0))) / 2
    if like is not None and are_swapped(basis, like):
        order, basis = order[::-1], np.roll(basis, 2, axis=1)
    return LinearMotion(orbit, basis, _with_conjugates(values[order]), matrix)


def _one_turn(line: Turn, start: Array, delta: float) -> Array:
    after = one_turn(line, start, delta) if isinstance(line, xt.Line) else line(start, delta)
    if not np.isfinite(after).all():
        raise UnstableError("particles next to its axis are lost within one turn")
    return after
