"""A beam matched to its ring, drawn from a scrambled Sobol sequence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kickers.arrays import Array, Indices
from lattices.optics import LocalOptics, Optics
from tracking.experiment.bunch import draw_bunch, rf_of
from tracking.runtime.cache import kept
from tracking.tracker.modes import closed_orbit, lead_of, modes_of

_LARGEST_KEPT = 2**17

Value = TypeVar("Value")


@dataclass(frozen=True)
class Beam:
    """Rms geometric emittances in m, and the rms relative momentum spread, of the whole beam.

    `plane` is that of the echo: 0 for x, and 1 for y. The `halo_share` has `halo_factor` times the
    core's emittances. A bunch is matched to its own field, which adds −`wake` dλ/dζ to δ in a turn;
    λ is the share of the bunch in a metre. A beam that is `given` has just those particles.
    """

    emittance_x: float
    emittance_y: float
    momentum_spread: float
    bunched: bool
    plane: int = 0
    halo_share: float = 0.0
    halo_factor: float = 1.0
    wake: float = 0.0
    given: "GivenBeam | None" = None

    @property
    def core_share(self) -> float:
        """The core's emittance over the whole beam's."""
        return 1 / (1 + self.halo_share * (self.halo_factor - 1))

    @property
    def emittances(self) -> tuple[float, float]:
        return self.emittance_x, self.emittance_y

    @property
    def emittance(self) -> float:
        """In the echo's plane."""
        return self.emittances[self.plane]

    def ordered(self, pair: Sequence[Value]) -> tuple[Value, Value]:
        """A pair (x, y), with the echo's plane first."""
        return pair[self.plane], pair[1 - self.plane]


@dataclass(frozen=True, eq=False)
class Particles:
    """Particles at the start of the ring, counted from its closed orbit.

    `normalised` has rows X, PX, Y, PY in √m. Unless they are given, the `weights` are all 1, and
    the `ids` are their places in the whole beam.
    """

    normalised: Array
    zeta: Array
    delta: Array
    weights: Array | None = None
    ids: Indices | None = None

    def __len__(self) -> int:
        return self.delta.size

    def part(self, which: slice | NDArray[np.int64]) -> "Particles":
        weights = None if self.weights is None else self.weights[which]
        ids = (np.arange(len(self)) if self.ids is None else self.ids)[which]
        return Particles(
            self.normalised[:, which], self.zeta[which], self.delta[which], weights, ids
        )

    @classmethod
    def of(cls, coordinates: Array, optics: LocalOptics, weights: Array | None) -> "Particles":
        """Those whose `phase_space` is this."""
        normalised = modes_of(optics, coordinates)
        zeta = coordinates[4] - lead_of(optics) @ normalised
        return cls(normalised, zeta, coordinates[5] - optics.delta, weights)

    def coordinates(self, optics: LocalOptics) -> Array:
        """Rows x, px, y, py of this beam, matched where the optics are these."""
        return closed_orbit(optics, self.delta) + optics.normalising @ self.normalised

    def phase_space(self, optics: LocalOptics) -> Array:
        """The same, and then ζ and δ as a tracking code counts them."""
        ahead = lead_of(optics) @ self.normalised
        return np.vstack([self.coordinates(optics), self.zeta + ahead, self.delta + optics.delta])


@dataclass(frozen=True)
class GivenBeam:
    """A user's particles in a shuffled order, known by their `digest`.

    In x and y, their `mismatch` is the factor by which they filament to a larger emittance, and
    `offset` is their centroid's amplitude in beam sizes.
    """

    digest: str
    mismatch: tuple[float, float]
    offset: tuple[float, float]
    particles: Particles = field(repr=False, compare=False)


@lru_cache(maxsize=3)
def sample_beam(beam: Beam, optics: Optics, count: int, seed: int) -> Particles:
    """A Gaussian core and halo: even round the ring, or one bunch in equilibrium in its bucket.

    The first particles of a large sample are a smaller sample.
    """
    if beam.given:
        return beam.given.particles.part(np.arange(count) % len(beam.given.particles))
    uniform, planes = _sobol(count, seed), []
    first, sizes = _with_halo(uniform[0], beam)
    for emittance, action, angle in (
        (beam.emittance_x, first, uniform[1]),
        (beam.emittance_y, *uniform[4:6]),
    ):
        radius = np.sqrt(-2 * emittance * sizes * np.log(action))
        planes += [radius * np.cos(2 * np.pi * angle), radius * np.sin(2 * np.pi * angle)]
    if beam.bunched:
        # Betatron motion lengthens a particle's path, and its mean momentum makes up for that.
        bucket = rf_of(optics).bucket
        slopes = np.multiply(optics.chromaticity, math.tau / bucket.slip if bucket else 0.0)
        rest = beam.momentum_spread**2 - np.sum((slopes * beam.emittances) ** 2)
        zeta, delta = draw_bunch(optics, math.sqrt(max(rest, 0)), uniform[3], uniform[2], beam.wake)
        delta += slopes @ (np.array(planes[::2]) ** 2 + np.array(planes[1::2]) ** 2) / 2
    else:
        zeta = (uniform[3] - 0.5) * optics.circumference
        delta = beam.momentum_spread * special.ndtri(uniform[2])
    particles = Particles(np.array(planes), zeta, delta)
    for shared in (particles.normalised, zeta, delta):
        shared.setflags(write=False)
    return particles


def _with_halo(uniform: Array, beam: Beam) -> tuple[Array, Array | float]:
    """New uniform numbers, and each particle's share of the emittance. The lowest are the halo."""
    share, is_halo = beam.halo_share, uniform < beam.halo_share
    if not share:
        return uniform, 1.0
    again = np.where(is_halo, uniform / share, (uniform - share) / (1 - share))
    return again, beam.core_share * np.where(is_halo, beam.halo_factor, 1.0)


def _sobol(count: int, seed: int) -> Array:
    """A small sample is kept on disk, because scipy.stats takes half a second to import."""
    if count > _LARGEST_KEPT:
        return _new_sobol(count, seed)
    content = kept("sobol", f"{count} {seed}", lambda: _new_sobol(count, seed).tobytes())
    return np.frombuffer(content).reshape(-1, count)


def _new_sobol(count: int, seed: int) -> Array:
    from scipy.stats import qmc

    sequence = qmc.Sobol(6, rng=np.random.default_rng(seed))
    # SciPy warns unless the first draw is a power of two.
    head = sequence.random_base2(count.bit_length() - 1)
    points = np.concatenate([head, sequence.random(count - len(head))])
    # Half a cell keeps the points off 0, where the logarithm fails.
    return np.ascontiguousarray(points.T) + 2.0 ** -(sequence.bits + 1)
