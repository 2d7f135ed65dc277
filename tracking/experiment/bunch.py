"""A bunch in equilibrium in its bucket: the density exp(−H/T), where H = δ² + U(ζ)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.bucket import Bucket
from lattices.optics import Optics, Rf

# The bunch ends at this share of the separatrix's Hamiltonian, so that it stays in its bucket.
BUCKET_FILL = 0.9
# In depths of the bucket. So hot a bunch fills it evenly.
_HOTTEST = 100.0
# Each well has points that widen by 1%, from far within the shortest bunch to the bucket's ends.
_FROM_A_WELL = np.geomspace(1e-9, 1, 2048)
# A bunch with no spread is drawn as one with so little, in heights of the bucket.
_COLDEST = 1e-7


@dataclass(frozen=True)
class Bunch:
    """The rms `length` and the mean `centre`, in m, and the highest share of it in a metre.

    `tune` is the synchrotron tune of a typical particle, which has a meaning in any bucket.
    """

    length: float
    centre: float
    peak_density: float
    tune: float


def rf_of(optics: Optics) -> Rf:
    assert optics.rf is not None, "Ring.for_bunch refuses a ring without RF"
    return optics.rf


@lru_cache(maxsize=64)
def bunch_of(optics: Optics, spread: float) -> Bunch:
    rf, slip = rf_of(optics), abs(optics.slip_factor) * optics.circumference
    if rf.bucket is None:
        length = spread * slip / (math.tau * rf.synchrotron_tune)
        peak = 1 / (math.sqrt(math.tau) * length) if length else math.inf
        return Bunch(length, 0.0, peak, rf.synchrotron_tune)
    thermal = _thermal(rf.bucket, spread)
    centre = float(thermal.mean(thermal.zeta))
    length = math.sqrt(thermal.mean((thermal.zeta - centre) ** 2))
    return Bunch(
        length, centre, float(thermal.density.max()), slip * thermal.spread / (math.tau * length)
    )


def draw_bunch(
    optics: Optics, spread: float, along: Array, across: Array, wake: float = 0.0
) -> tuple[Array, Array]:
    """ζ and δ at the start of the ring, from two rows of uniform numbers."""
    bucket = rf_of(optics).bucket
    if bucket is None:
        return bunch_of(optics, spread).length * special.ndtri(along), spread * special.ndtri(
            across
        )
    if spread == 0:
        return np.full(along.size, bucket.wells[0]), np.zeros(along.size)
    thermal, bunch = _thermal(bucket, spread), bunch_of(optics, spread)
    steps = (thermal.density[1:] + thermal.density[:-1]) * np.diff(thermal.zeta)
    zeta = np.interp(along, np.append(0, np.cumsum(steps)) / steps.sum(), thermal.zeta)
    covered = special.erf(np.interp(zeta, thermal.zeta, thermal.reach))
    delta = math.sqrt(thermal.temperature) * special.erfinv((2 * across - 1) * covered)

    # H takes the cavities as spread round the ring. Their true places tilt the bunch: exactly so
    # for their mean focusing, and to first order for the rest of their gain.
    offsets, gains = thermal.zeta - bunch.centre, bucket.gains(thermal.zeta)
    focusing = thermal.mean(offsets * gains.T) / bunch.length**2
    (a, _), (c, d) = bucket.one_turn(focusing)
    sine = math.sqrt(max(1 - ((a + d) / 2) ** 2, 0))
    rest = bucket.gains(zeta) - bucket.gains(0.0) - np.outer(zeta - bunch.centre, focusing)
    delta += rest @ (bucket.shares - np.average(bucket.shares, weights=np.abs(focusing)))
    stretch = spread * sine / abs(c) / bunch.length
    return bunch.centre + stretch * (zeta - bunch.centre) + (a - d) / (2 * c) * delta, delta


@dataclass(frozen=True, eq=False)
class _Thermal:
    """At each `zeta`, the line `density` in 1/m, and how far δ can `reach` in units of √T."""

    temperature: float
    zeta: Array
    density: Array
    reach: Array
    spread: float

    def mean(self, values: Array) -> Array:
        return np.asarray(np.trapezoid(values * self.density, self.zeta))


@lru_cache(maxsize=32)
def _thermal(bucket: Bucket, spread: float) -> _Thermal:
    from scipy.optimize import brentq

    low, high = bucket.ends
    spans = (well + (end - well) * _FROM_A_WELL for well in bucket.wells for end in bucket.ends)
    zeta = np.unique(np.concatenate([np.linspace(low, high, _FROM_A_WELL.size), *spans]))
    potential = bucket.potential(zeta)
    potential -= potential.min()
    room = np.maximum(BUCKET_FILL * bucket.depth - potential, 0)

    def at(log_temperature: float) -> _Thermal:
        temperature = math.exp(log_temperature)
        weight, reach = np.exp(-potential / temperature), np.sqrt(room / temperature)
        count = np.trapezoid(weight * special.erf(reach), zeta)
        variance = np.trapezoid(weight * special.gammainc(1.5, reach**2), zeta) / count
        density = weight * special.erf(reach) / count
        return _Thermal(temperature, zeta, density, reach, math.sqrt(variance * temperature / 2))

    hottest = at(math.log(_HOTTEST * bucket.depth))
    if spread >= hottest.spread:
        raise InputError(
            f"= {spread:.3g} does not fit the RF bucket, which holds an rms spread of "
            f"{hottest.spread:.3g}. Lower it, or raise the cavity's voltage.",
            key="beam.momentum_spread",
        )
    spread = max(spread, _COLDEST * math.sqrt(bucket.depth))
    ends = math.log(spread**2), math.log(hottest.temperature)
    return at(brentq(lambda log: at(log).spread / spread - 1, *ends))
