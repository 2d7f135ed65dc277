"""A bunch in equilibrium in its bucket: the density exp(−H/T), where H = δ² + U(ζ).

Its own field adds −wake dλ/dζ to δ in a turn, and so −2 wake λ/(ηC) to the RF's U.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.optics import Optics, Rf

# The bunch ends at this share of the separatrix's Hamiltonian, so that it stays in its bucket.
BUCKET_FILL = 0.9
# In depths of the bucket. So hot a bunch fills it evenly.
_HOTTEST = 100.0
# Each well has points that widen by 1%, from far within the shortest bunch to the bucket's ends.
_FROM_A_WELL = np.geomspace(1e-9, 1, 2048)
# A bunch with no spread is drawn as one with so little, in heights of the bucket.
_COLDEST = 1e-7
# Above transition the bunch collapses once its own field makes a well T deep. This is just short.
_DEEPEST = 0.98
# In units of T: no particle is higher in the well, and so many orbits stand for those that count.
_HIGHEST, _HIGHEST_ORBIT, _ORBITS = 50.0, 12.0, 256


class NoEquilibriumError(InputError):
    """The bunch's own field is too strong for its RF."""


@dataclass(frozen=True)
class Bunch:
    """The rms `length` and the mean `centre`, in m, and the highest share of it in a metre.

    `tune` is the synchrotron tune of a typical particle, which has a meaning in any bucket.
    `central_tune` is that of small amplitudes.
    """

    length: float
    centre: float
    peak_density: float
    tune: float
    central_tune: float


def rf_of(optics: Optics) -> Rf:
    assert optics.rf is not None, "Ring.for_bunch refuses a ring without RF"
    return optics.rf


@lru_cache(maxsize=64)
def bunch_of(optics: Optics, spread: float, wake: float = 0.0) -> Bunch:
    rf, slip = rf_of(optics), abs(optics.slip_factor) * optics.circumference
    if rf.bucket is None and not wake:
        length = spread * slip / (math.tau * rf.synchrotron_tune)
        peak = 1 / (math.sqrt(math.tau) * length) if length else math.inf
        return Bunch(length, 0.0, peak, rf.synchrotron_tune, rf.synchrotron_tune)
    thermal = _matched(optics, spread, wake)
    centre = float(thermal.mean(thermal.zeta))
    length = math.sqrt(thermal.mean((thermal.zeta - centre) ** 2))
    tune = slip * thermal.spread / (math.tau * length)
    return Bunch(length, centre, thermal.peak, tune, rf.synchrotron_tune / thermal.softening**0.5)


def thinning(optics: Optics, spread: float, wake: float) -> float:
    """The factor on a bare bunch's charge and `wake` that keeps its peak when it is matched."""
    peak = bunch_of(optics, spread).peak_density
    bottom = _potential_per_density(optics, wake) * peak
    if not _deepest(spread) < bottom < _highest(optics):
        raise _no_equilibrium(optics)
    return peak / _thermal(optics, spread, bottom).peak


def orbits_of(optics: Optics, spread: float, wake: float) -> tuple[Array, Array, Array]:
    """Each synchrotron orbit's share of the bunch, its tune, and half its length in m.

    In one well that is w wide at U = s², the orbit H takes (2/|ηC|) ∫ w′(√H sin θ) dθ turns.
    """
    thermal = _matched(optics, spread, wake)
    lowest, roots = int(thermal.potential.argmin()), np.sqrt(thermal.potential)
    top = math.sqrt(thermal.temperature * min(_HIGHEST_ORBIT, thermal.reach.max() ** 2))
    s = np.linspace(0, top, _ORBITS + 1)
    left, right = (
        np.interp(s, np.maximum.accumulate(roots[lowest::way]), thermal.zeta[lowest::way])
        for way in (-1, 1)
    )
    sines = np.sin((np.arange(_ORBITS) + 0.5) * math.pi / 2 / _ORBITS)
    slopes = np.interp(np.outer(s, sines), s, np.gradient(right - left, s)).mean(axis=1)
    periods = math.pi * slopes / abs(optics.slip_factor * optics.circumference)
    shares = s * periods * np.exp(-(s**2) / thermal.temperature)
    return shares / shares.sum(), 1 / periods, (right - left) / 2


def draw_bunch(
    optics: Optics, spread: float, along: Array, across: Array, wake: float = 0.0
) -> tuple[Array, Array]:
    """ζ and δ at the start of the ring, from two rows of uniform numbers."""
    bucket = rf_of(optics).bucket
    if bucket is None and not wake:
        return bunch_of(optics, spread).length * special.ndtri(along), spread * special.ndtri(
            across
        )
    if bucket and spread == 0 and not wake:
        return np.full(along.size, bucket.wells[0]), np.zeros(along.size)
    thermal, bunch = _matched(optics, spread, wake), bunch_of(optics, spread, wake)
    steps = (thermal.density[1:] + thermal.density[:-1]) * np.diff(thermal.zeta)
    zeta = np.interp(along, np.append(0, np.cumsum(steps)) / steps.sum(), thermal.zeta)
    covered = special.erf(np.interp(zeta, thermal.zeta, thermal.reach))
    delta = math.sqrt(thermal.temperature) * special.erfinv((2 * across - 1) * covered)
    if bucket is None:
        return zeta, delta

    # H takes the cavities as spread round the ring. Their true places tilt the bunch: exactly so
    # for their mean focusing, and to first order for the rest of their gain.
    offsets, gains = thermal.zeta - bunch.centre, bucket.gains(thermal.zeta)
    focusing = thermal.mean(offsets * gains.T) / bunch.length**2
    (a, _), (c, d) = bucket.one_turn(focusing)
    sine = math.sqrt(max(1 - ((a + d) / 2) ** 2, 0))
    rest = bucket.gains(zeta) - bucket.gains(0.0) - np.outer(zeta - bunch.centre, focusing)
    delta += rest @ (bucket.shares - np.average(bucket.shares, weights=np.abs(focusing)))
    tilt, held = (a - d) / (2 * c), bunch.length
    if wake:
        # The cavities alone would hold this length, and they tilt the rest of it too.
        beta = math.sqrt(abs(bucket.slip / focusing.sum()))
        held = beta * thermal.spread
        delta += tilt / beta**2 * (1 - (held / bunch.length) ** 2) * (zeta - bunch.centre)
    stretch = (thermal.spread if wake else spread) * sine / abs(c) / held
    return bunch.centre + stretch * (zeta - bunch.centre) + tilt * delta, delta


@dataclass(frozen=True, eq=False)
class _Thermal:
    """At each `zeta`, the line `density` in 1/m, and how far δ can `reach` in units of √T.

    The whole `potential` counts from its bottom, where the RF's is `softening` times as curved.
    """

    temperature: float
    zeta: Array
    density: Array
    reach: Array
    spread: float
    potential: Array
    softening: float

    @property
    def peak(self) -> float:
        return float(self.density.max())

    def mean(self, values: Array) -> Array:
        return np.asarray(np.trapezoid(values * self.density, self.zeta))


@lru_cache(maxsize=4)
def _matched(optics: Optics, spread: float, wake: float) -> _Thermal:
    from scipy.optimize import brentq

    bucket, per_density = rf_of(optics).bucket, _potential_per_density(optics, wake)
    spread = max(spread, _COLDEST * math.sqrt(bucket.depth if bucket else 1e-4))
    bottom = 0.0
    if wake:

        def excess(bottom: float) -> float:
            return bottom / (per_density * _thermal(optics, spread, bottom).peak) - 1

        # Its field lowers the bunch's peak, or raises it by less than this factor.
        most = 3 * per_density * bunch_of(optics, spread).peak_density
        most = min(max(most, _deepest(spread)), _highest(optics))
        if excess(most) < 0:
            raise _no_equilibrium(optics)
        bottom = brentq(excess, 0.0, most, xtol=1e-300, rtol=1e-9)
    thermal = _thermal(optics, spread, bottom)
    if (fits := thermal.spread > (1 - 1e-9) * spread) and thermal.softening > 0:
        return thermal
    if wake or fits:
        raise _no_equilibrium(optics)
    raise InputError(
        f"= {spread:.3g} does not fit the RF bucket, which holds an rms spread of "
        f"{thermal.spread:.3g}. Lower it, or raise the cavity's voltage.",
        key="beam.momentum_spread",
    )


def _thermal(optics: Optics, spread: float, bottom: float) -> _Thermal:
    """The bunch whose own field adds `bottom` to U at its peak; the hottest, if none is so hot."""
    from scipy.optimize import brentq

    zeta, outer, depth = _rf_well(optics, _HIGHEST * 2 * spread**2 + max(bottom, 0))
    edge = BUCKET_FILL * depth - bottom

    def at(log_temperature: float) -> _Thermal:
        temperature, potential, softening = math.exp(log_temperature), outer, 1.0
        if bottom:
            # The density is a function of the whole potential, and so the RF's share of it is.
            whole = min(edge, _HIGHEST * temperature) * np.linspace(0, 1, _FROM_A_WELL.size) ** 2
            shape = np.exp(-whole / temperature) * special.erf(
                np.sqrt((edge - whole) / temperature)
            )
            rf = whole + bottom * (1 - shape / shape[0])
            softening = float(rf[1] / whole[1])
            potential = np.interp(outer, np.maximum.accumulate(rf), whole)
            potential += np.maximum(outer - rf[-1], 0)
        weight = np.exp(-potential / temperature)
        reach = np.sqrt(np.maximum(edge - potential, 0) / temperature)
        count = np.trapezoid(density := weight * special.erf(reach), zeta)
        variance = np.trapezoid(weight * special.gammainc(1.5, reach**2), zeta) / count
        rms = math.sqrt(variance * temperature / 2)
        return _Thermal(temperature, zeta, density / count, reach, rms, potential, softening)

    if rf_of(optics).bucket is None:
        return at(math.log(2 * spread**2))
    if spread >= (hottest := at(math.log(_HOTTEST * depth))).spread:
        return hottest
    ends = math.log(spread**2), math.log(hottest.temperature)
    return at(brentq(lambda log: at(log).spread / spread - 1, *ends))


def _rf_well(optics: Optics, needed: float) -> tuple[Array, Array, float]:
    """ζ, the RF's U from its bottom, and the depth. Linear RF is cut at the `needed` depth."""
    rf = rf_of(optics)
    if (bucket := rf.bucket) is None:
        beta = abs(optics.slip_factor) * optics.circumference / (math.tau * rf.synchrotron_tune)
        root = math.sqrt(needed / BUCKET_FILL) * np.linspace(-1, 1, 2 * _FROM_A_WELL.size + 1)
        return beta * root, root**2, needed / BUCKET_FILL
    spans = (well + (end - well) * _FROM_A_WELL for well in bucket.wells for end in bucket.ends)
    zeta = np.unique(np.concatenate([np.linspace(*bucket.ends, _FROM_A_WELL.size), *spans]))
    potential = bucket.potential(zeta)
    return zeta, potential - potential.min(), bucket.depth


def _potential_per_density(optics: Optics, wake: float) -> float:
    """Positive below transition, where the bunch's charge pushes it apart."""
    return -2 * wake / (optics.slip_factor * optics.circumference)


def _deepest(spread: float) -> float:
    return -_DEEPEST * 2 * spread**2


def _highest(optics: Optics) -> float:
    """With its own potential as high as its edge, a bunch has no room for any spread."""
    bucket = rf_of(optics).bucket
    return (1 - 1e-6) * BUCKET_FILL * bucket.depth if bucket else math.inf


def _no_equilibrium(optics: Optics) -> NoEquilibriumError:
    fate, remedy = (
        ("above transition it makes the bunch collapse", "beam.momentum_spread")
        if optics.slip_factor > 0
        else ("it pushes the bunch out of its bucket", "the cavity's voltage")
    )
    return NoEquilibriumError(
        f"gives a longitudinal space charge that leaves no equilibrium: {fate}. Lower it, raise "
        f"{remedy}, or set simulation.longitudinal_space_charge = false.",
        key="beam.current",
    )
