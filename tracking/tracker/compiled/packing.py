"""Particles, laid out as the machine code takes them: [vector, row, lane]."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kickers.arrays import Array
from tracking.tracker.compiled.state import ROWS, State
from tracking.tracker.compiled.tracing import WIDTH

_CACHE_LINE = 64
_TURN = len(ROWS)


def packed(coordinates: Array, beta: float, turns: Array | None = None) -> Array:
    """From rows x, px, y, py, ζ, δ; with `turns`, as a `LoggedState`. Lost ones fill the end."""
    logged = [] if turns is None else [turns, *coordinates]
    vectors = math.ceil(coordinates.shape[1] / WIDTH)
    particles = aligned_zeros(vectors, len(ROWS) + len(logged), WIDTH)
    for row, values in (*enumerate(coordinates), *enumerate(logged, _TURN)):
        particles[:, row] = in_vectors(values, np.nan if row == 0 else 0.0)
    follow_delta(particles, beta)
    return particles


def in_vectors(values: Array, filling: float = 0.0) -> Array:
    if spare := -values.size % WIDTH:
        values = np.append(values, np.full(spare, filling))
    return values.reshape(-1, WIDTH)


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
    return particles[:, :6].transpose(1, 0, 2).copy().reshape(6, -1)


def log_of(particles: Array) -> tuple[Array, Array]:
    """Of a `LoggedState`: each particle's turn, and its coordinates at the start of that."""
    return particles[:, _TURN].ravel(), coordinates_of(particles[:, _TURN + 1 :])


@contextmanager
def survivors_of(particles: Array) -> Iterator[Array]:
    """A copy with few lost ones, which would take as long as the others. It is copied back."""
    is_lost = np.isnan(particles[:, 0]).ravel()
    vectors = max(len(particles) - int(is_lost.sum()) // WIDTH, 1)
    if vectors > 0.98 * len(particles):
        yield particles
        return
    vector, lane = np.divmod(
        np.argsort(is_lost, kind="stable")[: vectors * WIDTH].reshape(-1, WIDTH), WIDTH
    )
    left = aligned_zeros(vectors, *particles.shape[1:])
    left[:] = particles[vector, :, lane].transpose(0, 2, 1)
    yield left
    particles[vector, :, lane] = left.transpose(0, 2, 1)


def aligned_zeros(*shape: int) -> Array:
    """A vector that straddles two cache lines takes twice as long to load."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)
