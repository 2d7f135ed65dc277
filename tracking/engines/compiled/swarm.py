"""Particles, laid out as the machine code takes them."""

import math

import numpy as np

from kickers.arrays import Array
from tracking.engines.compiled.maps.timing import READINGS
from tracking.engines.compiled.state import ROWS, State
from tracking.engines.compiled.tracing import WIDTH

_CACHE_LINE = 64


def swarm_of(coordinates: Array, beta: float) -> Array:
    """[vector, row, particle], from rows x, px, y, py, ζ, δ. Lost ones fill the last vector."""
    count, delta = coordinates.shape[1], coordinates[5]
    swarm, spare = _zeros(math.ceil(count / WIDTH), len(ROWS), WIDTH), (0, -count % WIDTH)
    for row, values in enumerate(coordinates[:5]):
        padded = np.pad(values, spare, constant_values=np.nan if row == 0 else 0.0)
        swarm[:, row] = padded.reshape(-1, WIDTH)
    set_momenta(swarm, np.pad(delta, spare), beta)
    return swarm


def set_momenta(swarm: Array, delta: Array, beta: float) -> None:
    """δ, and all that follows from it."""
    p, excess = state_of(swarm), (delta * (2 + delta)).reshape(-1, WIDTH)
    p.set_energy(excess / (1 / beta + np.sqrt(1 / beta**2 + excess)), beta)
    for name in ("ptau", "delta", "rigid", "slow"):
        swarm[:, ROWS.index(name)] = getattr(p, name)


def state_of(swarm: Array) -> State:
    """Views, each [vector, particle]."""
    return State(*swarm.transpose(1, 0, 2))


def coordinates_of(swarm: Array) -> Array:
    """Rows x, px, y, py and ζ."""
    return swarm[:, :5].transpose(1, 0, 2).reshape(5, -1)


def empty_sums(turns: int, vectors: int = 1) -> Array:
    return _zeros(turns, vectors, READINGS, WIDTH)


def _zeros(*shape: int) -> Array:
    """A vector that straddles two cache lines takes twice as long to load."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)
