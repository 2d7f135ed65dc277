"""The linear change between a place's physical coordinates and amplitudes in beam sizes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.particle import Particle
from lattices.madx.tracking import pt_of_delta
from lattices.optics import LocalOptics
from tracking.experiment.beam import Beam

Array = NDArray[Any]

# A beam with less spread is given this much, so that the fit knows the path-length term's momenta.
_LEAST_SPREAD = 1e-4


@dataclass(frozen=True, eq=False)
class Frame:
    """(x, px, y, py) = orbit + dispersion·d + matrix·(X, −PX, Y, −PY), the last in beam sizes.

    The echo's plane has the first pair of amplitudes. With the minus signs, each pair is the real
    and imaginary part of a rotating amplitude.
    """

    orbit: NDArray[np.float64]
    dispersion: NDArray[np.float64]
    matrix: NDArray[np.float64]
    inverse: Array

    def to_physical(self, points: Array, momentum: Array) -> Array:
        """Rows x, px, y, py, in the precision of `points`."""
        kind = points.dtype
        physical = self.matrix.astype(kind) @ points
        physical += self.dispersion.astype(kind)[:, None] * momentum
        physical += self.orbit.astype(kind)[:, None]
        return physical

    def to_amplitudes(self, physical: Array, momentum: Array) -> Array:
        return self.inverse @ (physical - self.orbit[:, None] - np.outer(self.dispersion, momentum))


@lru_cache(maxsize=64)
def frame_at(optics: LocalOptics, beam: Beam) -> Frame:
    sizes = np.sqrt([beam.emittance_x] * 2 + [beam.emittance_y] * 2) * (1, -1, 1, -1)
    matrix = np.roll(optics.normalising * sizes, 2 * beam.plane, axis=1)
    dispersion = np.array(optics.dispersion) * momentum_unit(beam)
    return Frame(np.array(optics.orbit), dispersion, matrix, np.linalg.inv(matrix))


def momentum_unit(beam: Beam) -> float:
    return max(beam.momentum_spread, _LEAST_SPREAD)


def momentum_of(delta: Array, particle: Particle, beam: Beam) -> Array:
    """d for this δ. It measures energy, so that a cavity adds the same to it at any momentum."""
    return pt_of_delta(delta, particle.beta) / particle.beta / momentum_unit(beam)
