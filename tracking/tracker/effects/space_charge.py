"""The beam's own transverse field: where it kicks, and on which grids. Each back end solves it."""

import math
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array

# The images of a beam within half the pipe's radius are then right to 2e-5.
_IMAGE_ORDERS = 8


@dataclass(frozen=True, eq=False)
class SpaceCharge:
    """Each station's place and length, and in x and y the centre and half-width of its grid, in m.

    A grid has so many `cells` in x and y, and `slices` within `half_length` of ζ = 0. That is 0 for
    a coasting beam, of which each metre holds the share `per_length`. A macroparticle stands for
    `weight` particles of one bunch, or of the whole coasting beam. Their charge rises over `ramp`.
    """

    places: tuple[float, ...]
    lengths: Array
    centres: Array
    halves: Array
    cells: Array
    slices: int
    half_length: float
    per_length: float
    pipe_radius: float | None
    weight: float
    field_constant: float
    ramp: range

    def share(self, station: int, turn: int) -> float:
        """Of the full charge. It rises with no jump in its slope, so the beam stays matched."""
        elapsed = turn - self.ramp.start + (station + 0.5) / len(self.places)
        return math.sin(math.pi / 2 * min(elapsed / len(self.ramp), 1.0)) ** 2

    def strength(self, station: int, turn: int) -> float:
        """The kick in rad, 1 m from one macroparticle a metre."""
        return self.field_constant * self.weight * self.lengths[station] * self.share(station, turn)


def image_multipoles(x: Array, y: Array, pipe_radius: float) -> Array:
    """[n, y, x]: the Mₙ by which a unit charge's image adds −Σ Mₙ(z) Mₙ(z′) to its potential −ln r.

    In a round pipe of radius b, that is ln|1 − z z̄′/b²| = −Re Σ (z z̄′/b²)ⁿ/n.
    """
    orders = np.arange(1, _IMAGE_ORDERS + 1)[:, None, None]
    powers = (np.add.outer(1j * y, x) / pipe_radius) ** orders / np.sqrt(orders)
    return np.vstack([powers.real, powers.imag])
