"""Particles, laid out as the machine code takes them: [vector, row, lane]."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import DTypeLike

from kickers.arrays import Array
from tracking.tracker.compiled.state import ROWS, State
from tracking.tracker.compiled.tracing import DOUBLE, Precision

_CACHE_LINE = 64
_TURN = len(ROWS)


def packed(
    coordinates: Array, beta: float, turns: Array | None = None, precision: Precision = DOUBLE
) -> Array:
    """From rows x, px, y, py, ζ, δ; with `turns`, as a `LoggedState`. Lost ones fill the end."""
    logged = [] if turns is None else [turns, *coordinates]
    width, count = precision.width, coordinates.shape[1]
    shape = math.ceil(count / width), len(ROWS) + len(logged), width
    particles = aligned_zeros(*shape, dtype=precision.dtype)
    for row, values in (*enumerate(coordinates), *enumerate(logged, _TURN)):
        particles[:, row] = in_vectors(values, width, np.nan if row == 0 else 0.0)
    follow_delta(particles, beta)
    return particles


def in_vectors(values: Array, width: int, filling: float = 0.0) -> Array:
    if spare := -values.size % width:
        values = np.append(values, np.full(spare, filling))
    return values.reshape(-1, width)


def follow_delta(particles: Array, beta: float) -> None:
    """Set all that follows from δ."""
    p = state_of(particles)
    excess = p.delta * (2 + p.delta)
    p.set_energy(excess / (1 / beta + np.sqrt(1 / beta**2 + excess)), beta)
    for name in ("ptau", "delta", "rpp", "inverse_rvv"):
        particles[:, ROWS.index(name)] = getattr(p, name)


def state_of(particles: Array) -> State:
    """Views, each [vector, lane]."""
    return State(*particles[:, :_TURN].transpose(1, 0, 2))


def coordinates_of(particles: Array) -> Array:
    """Rows x, px, y, py, ζ and δ."""
    return particles[:, :6].transpose(1, 0, 2).astype(float, order="C").reshape(6, -1)


def log_of(particles: Array) -> tuple[Array, Array]:
    """Of a `LoggedState`: each particle's turn, and its coordinates at the start of that."""
    return particles[:, _TURN].ravel(), coordinates_of(particles[:, _TURN + 1 :])


@contextmanager
def survivors_of(particles: Array) -> Iterator[Array]:
    """A copy with few lost ones, which would take as long as the others. It is copied back."""
    is_lost, width = np.isnan(particles[:, 0]).ravel(), particles.shape[2]
    vectors = max(len(particles) - int(is_lost.sum()) // width, 1)
    if vectors > 0.98 * len(particles):
        yield particles
        return
    order = np.argsort(is_lost, kind="stable")[: vectors * width]
    vector, lane = np.divmod(order.reshape(-1, width), width)
    left = aligned_zeros(vectors, *particles.shape[1:], dtype=particles.dtype)
    left[:] = particles[vector, :, lane].transpose(0, 2, 1)
    yield left
    particles[vector, :, lane] = left.transpose(0, 2, 1)


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> Array:
    """A vector that straddles two cache lines takes twice as long to load."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE, dtype)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)
