"""What one harmonic of the kicked beam gives the centroid, action by action, after the lenses.

The lenses preserve area, so the density after them is the kicked Gaussian read at the point that
the inverse map leads back to. That holds for any strength and any number of lenses.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e, i1e, ive

from tracking.engines.theory.laguerre import LaguerreSeries
from tracking.engines.theory.model import BeyondTheoryError

TOLERANCE = 1e-6
"""The quadrature's error in units of the dipole kick."""
_REACH_SIGMA = 6.0
_SIZES = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536)
_SMALLEST_KICK = 1e-6


@dataclass(frozen=True)
class Kicks:
    """The part of a model that shapes a spectrum; `advance` is the phase between lenses in rad."""

    kick: float
    lenses: tuple[float, ...]
    delay: int
    shear: float
    advance: float
    curvature: float = 0.0
    knee: float = math.inf
    fading: tuple[complex, complex, complex] = (0j, 0j, 0j)
    slope: float = 0.0
    """The fading is what `before_lenses` gives, for a constant shear of `slope`."""
    d2: float = 0.0

    def steepness(self, actions: NDArray[np.float64]) -> NDArray[np.float64]:
        """The shear at these actions, over the `slope`."""
        return (self.shear + self.curvature * np.minimum(actions, self.knee)) / (
            self.slope or math.inf
        )

    def shift(self, actions: NDArray[np.float64]) -> NDArray[np.float64]:
        """What an action adds to the phase advance of a turn, in rad."""
        curved = np.minimum(actions, self.knee)
        return self.shear * actions + self.curvature * curved * (actions - curved / 2)

    @property
    def middle(self) -> float:
        return self.delay + (len(self.lenses) - 1) / 2


@lru_cache(maxsize=256)
def spectrum(kicks: Kicks, order: int) -> LaguerreSeries:
    """G(j), whose integral with exp[iμj(n − 2l `middle`)] is echo l = `order` less its carrier."""
    total = sum(map(abs, kicks.lenses))
    reach = (abs(kicks.kick) + _REACH_SIGMA) ** 2 / 2 * stretch(kicks)
    # How fast G oscillates in j: the lenses' change of action, wound up over the delay.
    winding = abs((2 * order - 1) * kicks.shear) * total * kicks.middle
    rate = math.hypot(1, winding + abs(order * kicks.shear) * (len(kicks.lenses) - 1))
    angles = 2 * math.ceil(6 + abs(order) + 0.6 * winding * reach)
    for size in (size for size in _SIZES if size >= 0.8 * rate * reach):
        actions = LaguerreSeries.nodes(size, rate)
        actions = actions[actions < reach]
        while angles <= 2 * _SIZES[-1]:
            samples = integrand(kicks, order, actions, angles)
            values = samples.mean(axis=1)
            coarse = samples[:, ::2].mean(axis=1)
            if np.trapezoid(np.abs(values - coarse), actions) < 10 * TOLERANCE:
                break
            angles *= 2
        else:
            break
        series = LaguerreSeries.through(values, size, rate)
        if series.error < TOLERANCE:
            return series
    raise BeyondTheoryError(
        f"the quadrupole (q = {total:.3g} in all) is far too strong for this delay, and winds the "
        "beam up too finely"
    )


def stretch(kicks: Kicks) -> float:
    """About the largest factor by which the lenses raise an action."""
    total = min(sum(map(abs, kicks.lenses)), 10.0)
    return math.exp(2 * math.asinh(total / 2))


def integrand(
    kicks: Kicks, order: int, actions: NDArray[np.float64], angles: int
) -> NDArray[np.complex128]:
    """z times harmonic 2l − 1 of the density, over the kick; half a circle, as both are odd."""
    kick, harmonic = max(abs(kicks.kick), _SMALLEST_KICK), 2 * order - 1

    def density(radius: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-((radius - kick) ** 2) / 2) * _bessel(abs(harmonic), kick * radius) / kick

    radii = np.sqrt(2 * actions)[:, None]
    if not kicks.lenses:
        return np.asarray(-1j * radii * density(radii))
    after = radii * np.exp(1j * np.pi * np.arange(angles) / angles)
    before = after - 1j * kicks.lenses[-1] * after.real
    for lens in kicks.lenses[-2::-1]:
        before *= np.exp(-1j * (kicks.advance + kicks.shift(np.abs(before) ** 2 / 2)))
        before -= 1j * lens * before.real

    radius = np.abs(before)
    wound = np.angle(before) + np.pi / 2 - kicks.delay * kicks.shift(radius**2 / 2)
    last_turn = kicks.delay + len(kicks.lenses) - 1
    centring = (2 * order * kicks.middle - last_turn) * kicks.shift(actions)[:, None]
    exponent = 1j * (harmonic * wound + centring)
    if any(kicks.fading) or kicks.d2:
        (loss, per_action, narrowing), k = kicks.fading, abs(harmonic)
        # Amos's bound on the ratio of Bessel functions, which is within 3% of it.
        square = (kick * radius) ** 2
        ratio = square / (k + 0.5 + np.sqrt(square + (k + 1.5) ** 2))
        fading = narrowing * ratio - loss - per_action * radius**2 / 2
        action, rate = radius**2 / 2, harmonic * kicks.slope * kicks.middle
        # The phase comes from the slopes of the density and of D.
        bent = rate * action / 3 + 1j * (1 + (k + ratio) / 2 - action)
        fading -= kicks.d2 * rate * kicks.middle * action * bent
        steepness = kicks.steepness(action)
        exponent += np.minimum(steepness**2 * fading.real, 3.0) + 1j * steepness * fading.imag
    return np.asarray(after * density(radius) * np.exp(exponent))


def _bessel(order: int, x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Iₖ(x) exp(−x). The general function is ten times as slow as those of orders 0 and 1."""
    if order != 3:
        return np.asarray(i1e(x) if order == 1 else ive(order, x))
    # Below 0.05 the recurrence loses more digits than the series does.
    safe = np.maximum(x, 0.05)
    series = x**3 / 48 * (1 + x**2 / 16) * np.exp(-x)
    return np.where(x < 0.05, series, (1 + 8 / safe**2) * i1e(safe) - 4 / safe * i0e(safe))
