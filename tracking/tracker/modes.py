"""Between physical coordinates and the amplitudes of the linear modes."""

import numpy as np

from kickers.arrays import Array
from lattices.optics import LocalOptics


def rows_of(plane: int) -> slice:
    """A plane's position and momentum, among the four of both."""
    return slice(2 * plane, 2 * plane + 2)


def closed_orbit(optics: LocalOptics, delta: Array) -> Array:
    """Rows x, px, y, py, to first order in δ from that of the orbit."""
    return np.array(optics.orbit)[:, None] + np.outer(optics.dispersion, delta)


def modes_of(optics: LocalOptics, coordinates: Array, rows: slice = slice(4)) -> Array:
    """Rows X, PX, Y, PY in √m, from the rows x, px, y, py, ζ, δ."""
    betatron = coordinates[:4] - closed_orbit(optics, coordinates[5] - optics.delta)
    return np.linalg.inv(optics.normalising)[rows] @ betatron


def lead_of(optics: LocalOptics) -> Array:
    """What X, PX, Y, PY add to ζ: where there is dispersion, they take a path of their own."""
    x, px, y, py = optics.dispersion
    return np.array([-px, x, -py, y]) @ optics.normalising


def changes_of(optics: LocalOptics, steps: Array, rows: slice | list[int]) -> Array:
    """The changes of x, px, y, py, ζ, δ from steps in these of the rows X, PX, Y, PY, δ."""
    response = np.zeros((6, 5))
    response[:4], response[5, 4] = np.column_stack([optics.normalising, optics.dispersion]), 1
    return response[:, rows] @ steps
