"""A beam matched to its ring, drawn from a scrambled Sobol sequence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.optics import LocalOptics, Optics, Rf
from tracking.runtime.cache import kept

# The bunch ends at this share of the separatrix's Hamiltonian, so that it stays in its bucket.
BUCKET_FILL = 0.9
_PHASES = 2049
_LARGEST_KEPT = 2**17

Value = TypeVar("Value")


@dataclass(frozen=True)
class Beam:
    """Rms geometric emittances in m, and the rms relative momentum spread.

    `plane` is that of the echo: 0 for x, and 1 for y.
    """

    emittance_x: float
    emittance_y: float
    momentum_spread: float
    bunched: bool
    plane: int = 0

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
    """Particles at the start of the ring; `normalised` has rows X, PX, Y, PY in √m."""

    normalised: Array
    zeta: Array
    delta: Array

    def __len__(self) -> int:
        return self.delta.size

    def part(self, which: slice | NDArray[np.int64]) -> "Particles":
        return Particles(self.normalised[:, which], self.zeta[which], self.delta[which])

    def coordinates(self, optics: LocalOptics) -> Array:
        """Rows x, px, y, py of this beam, matched where the optics are these."""
        return _closed_orbit(optics, self.delta) + optics.normalising @ self.normalised


def _closed_orbit(optics: LocalOptics, delta: Array) -> Array:
    """Rows x, px, y, py, to first order in δ."""
    return np.array(optics.orbit)[:, None] + np.outer(optics.dispersion, delta)


def rows_of(plane: int) -> slice:
    """A plane's position and momentum, among the four of both."""
    return slice(2 * plane, 2 * plane + 2)


def mode_of(optics: LocalOptics, plane: int, coordinates: Array, delta: Array) -> Array:
    """Rows X and PX in √m, or Y and PY, of particles with these rows x, px, y, py."""
    inverse = np.linalg.inv(optics.normalising)[rows_of(plane)]
    return inverse @ (coordinates - _closed_orbit(optics, delta))


def displacement(optics: LocalOptics, plane: int, amplitude: NDArray[np.complex128]) -> Array:
    """Rows x, px, y, py from the closed orbit, of these amplitudes X − iPX in one plane."""
    return optics.normalising[:, rows_of(plane)] @ np.array([amplitude.real, -amplitude.imag])


@lru_cache(maxsize=3)
def sample_beam(beam: Beam, optics: Optics, count: int, seed: int) -> Particles:
    """A Gaussian beam: spread evenly round the ring, or one bunch in equilibrium in its bucket.

    The first particles of a large sample are a smaller sample.
    """
    uniform = _sobol(count, seed)
    planes = []
    for emittance, (action, angle) in (
        (beam.emittance_x, uniform[0:2]),
        (beam.emittance_y, uniform[4:6]),
    ):
        radius = np.sqrt(-2 * emittance * np.log(action))
        planes += [radius * np.cos(2 * np.pi * angle), radius * np.sin(2 * np.pi * angle)]
    if beam.bunched:
        zeta, delta = _bunch(beam.momentum_spread, optics, uniform[3], uniform[2])
    else:
        zeta = (uniform[3] - 0.5) * optics.circumference
        delta = beam.momentum_spread * special.ndtri(uniform[2])
    particles = Particles(np.array(planes), zeta, delta)
    for shared in (particles.normalised, zeta, delta):
        shared.setflags(write=False)
    return particles


def rf_of(optics: Optics) -> Rf:
    if optics.rf is None:
        raise InputError(
            "= true needs RF, and this ring has none. Set it to false, power a cavity, "
            "or give the smooth ring a synchrotron_tune.",
            key="beam.bunched",
        )
    return optics.rf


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


def _bunch(spread: float, optics: Optics, along: Array, across: Array) -> tuple[Array, Array]:
    rf = rf_of(optics)
    circumference, slip = optics.circumference, optics.slip_factor
    if rf.harmonic is None or spread == 0:
        length = spread * abs(slip) * circumference / (2 * math.pi * rf.synchrotron_tune)
        return length * special.ndtri(along), spread * special.ndtri(across)
    bucket_height = 2 * rf.synchrotron_tune / (rf.harmonic * abs(slip))
    phase, momentum = _thermal_bunch(spread / bucket_height, along, across, bucket_height)
    zeta, delta = phase * circumference / (2 * math.pi * rf.harmonic), momentum * bucket_height
    # The bunch stands upright half a turn from the cavity, and shears on its way to the start.
    return zeta + slip * delta * (rf.at - circumference / 2), delta


def _thermal_bunch(
    spread: float, along: Array, across: Array, bucket_height: float
) -> tuple[Array, Array]:
    """RF phases and momenta p of the density exp(−H/T), where H = p² + sin²(φ/2).

    The unit of p and of `spread` is the bucket's height.
    """

    def slices(temperature: float) -> tuple[Array, Array, Array]:
        """Phases, the line density there, and how far p reaches, in units of √T."""
        top = min(BUCKET_FILL, 40 * temperature)
        phases = np.linspace(-1, 1, _PHASES) * 2 * math.asin(math.sqrt(top))
        potential = np.sin(phases / 2) ** 2
        reach = np.sqrt(np.maximum(top - potential, 0) / temperature)
        return phases, np.exp(-potential / temperature) * special.erf(reach), reach

    def rms(temperature: float) -> float:
        phases, density, reach = slices(temperature)
        weight = np.exp(-(np.sin(phases / 2) ** 2) / temperature)
        second_moment = weight @ special.gammainc(1.5, reach**2) * temperature / 2
        return math.sqrt(second_moment / density.sum())

    hottest = 100.0
    if spread >= rms(hottest):
        raise InputError(
            f"= {spread * bucket_height:g} does not fit the RF bucket, which holds an rms spread "
            f"of {rms(hottest) * bucket_height:.3g}. Lower it, or raise the cavity's voltage.",
            key="beam.momentum_spread",
        )

    def solved() -> bytes:
        from scipy.optimize import brentq

        ends = math.log(spread**2), math.log(hottest)
        return repr(math.exp(brentq(lambda log: rms(math.exp(log)) - spread, *ends))).encode()

    # Kept on disk for the sake of the import.
    temperature = float(kept("bunch", repr(spread), solved))
    phases, density, reach = slices(temperature)
    cumulative = np.concatenate([[0.0], np.cumsum(density[1:] + density[:-1])])
    phase = np.interp(along, cumulative / cumulative[-1], phases)
    covered = special.erf(np.interp(phase, phases, reach))
    return phase, math.sqrt(temperature) * special.erfinv((2 * across - 1) * covered)
