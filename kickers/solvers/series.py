"""Thin arcs by truncated Fourier series, after Sen, Tu and Ostiguy (arXiv:1910.06951).

On the plates' circle the potential is Σ x_m e_m(θ) and the charge Σ 2 w_m x_m e_m(θ). The first
must be the voltage on a plate, and the second 0 in a gap. No Fourier series follows the charge at
the edges well, so these methods converge slowly: they are here to be compared with.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import NDArray
from scipy.linalg import circulant
from scipy.special import gammaln

from kickers.geometry.curve import Points, Reals
from kickers.geometry.section import CrossSection
from kickers.solvers.solution import VACUUM_PERMITTIVITY, Solution, capacitance_difference

DEFAULT_TERMS = 200
_COMPARED_HARMONICS = 21


@dataclass(frozen=True)
class Overlaps:
    """One mode's harmonics e_m, and their integrals over a plate and over a gap."""

    orders: NDArray[np.integer]
    weights: Reals
    plate: Reals
    gap: Reals
    drive: Reals


@dataclass(frozen=True, eq=False)
class FourierSeries:
    """A `Solution` with X_m = `response`[m] × the voltages' Fourier coefficient of order m."""

    section: CrossSection
    response: Reals
    converged: Solution

    @cached_property
    def capacitance(self) -> Reals:
        plates, orders = self.section.plates, np.arange(self.response.size)
        charges = charge_weights(self.section, orders) * self.response
        # As in the paper: the common mode's charge from X_0 alone, the others' from the plate.
        span = np.where(orders % plates, self.section.covered_angle, math.pi / plates)
        charges *= _integral(orders, span)
        by_mode = np.bincount(orders % plates, charges, plates)
        by_mode += np.roll(by_mode[::-1], 1)
        return circulant(VACUUM_PERMITTIVITY * np.fft.ifft(by_mode).real)

    @property
    def capacitance_error(self) -> float:
        return capacitance_difference(self, self.converged)

    def error(self, voltages: Reals) -> float:
        """The largest distance of a harmonic from its converged value."""
        ours, exact = (
            s.harmonics(voltages, _COMPARED_HARMONICS, 0) for s in (self, self.converged)
        )
        return float(np.abs(ours - exact).max())

    def harmonics(self, voltages: Reals, max_order: int, about: complex) -> Points:
        series = np.pad(self.all_harmonics(voltages), (0, max_order + 1))
        shift = about / self.section.radius_ratio
        if not shift:
            return series[: max_order + 1]
        old, new = np.arange(series.size), np.arange(max_order + 1)[:, None]
        steps = np.maximum(old - new, 0)
        # In logarithms, since the binomial coefficients alone would overflow.
        logs = gammaln(old + 1) - gammaln(new + 1) - gammaln(steps + 1) + steps * np.log(shift + 0j)
        return np.where(old >= new, np.exp(logs), 0) @ series

    def potential(self, voltages: Reals, z: Points) -> Reals:
        b, series = self.section.radius_ratio, self.all_harmonics(voltages)
        inside, outer = np.abs(z) <= b, self._outer_series(series)
        total = np.empty(z.shape)
        total[inside] = polyval(z[inside] / b, series).real
        z = z[~inside]
        total[~inside] = (polyval(b / z, outer.conj()) - polyval(b * z, outer)).real
        total[~inside] += series[0].real * np.log(np.abs(z)) / math.log(b)
        return total

    def gradient(self, voltages: Reals, z: Points) -> Points:
        b, series = self.section.radius_ratio, self.all_harmonics(voltages)
        inside, slopes = np.abs(z) <= b, polyder(self._outer_series(series))
        total = np.empty(z.shape, dtype=complex)
        total[inside] = polyval(z[inside] / b, polyder(series)) / b
        z = z[~inside]
        total[~inside] = -b * (polyval(b / z, slopes.conj()) / z**2 + polyval(b * z, slopes))
        total[~inside] += series[0].real / z / math.log(b)
        return total

    def filtered(self, width: float) -> "FourierSeries":
        """With harmonic m damped by exp(−m² / 2 width²)."""
        damping = np.exp(-0.5 * (np.arange(self.response.size) / width) ** 2)
        return replace(self, response=self.response * damping)

    def all_harmonics(self, voltages: Reals) -> Points:
        """Every X_m that the series holds, about the pipe's centre."""
        spectrum = np.fft.fft(voltages) / voltages.size
        return spectrum[np.arange(self.response.size) % voltages.size] * self.response

    def _outer_series(self, series: Points) -> Points:
        orders = np.arange(1, series.size)
        return np.pad(series[1:] * charge_weights(self.section, orders) / orders, (1, 0))


def charge_weights(section: CrossSection, orders: NDArray) -> Reals:
    """w_m = |m| / (1 − (b/a)^(2|m|)), with its limit 1 / (2 ln(a/b)) at m = 0."""
    sizes, decay = np.maximum(np.abs(orders), 1e-100), 2 * math.log(section.radius_ratio)
    return -sizes / np.expm1(decay * sizes)


def projection(overlaps: Overlaps) -> Reals:
    """Project both conditions on each harmonic, and add the two equations."""
    weights, plate, gap, drive = overlaps.weights, overlaps.plate, overlaps.gap, overlaps.drive
    if overlaps.orders[0] != 0:
        return np.linalg.solve(plate + gap * weights, drive)
    # Dividing the gap's equation by w_0 removes X_0, which then follows from the plate's mean.
    higher = np.linalg.solve((plate + gap * weights / weights[0])[1:, 1:], drive[1:])
    return np.concatenate([[1 - drive[1:] @ higher / drive[0]], higher])


def least_squares(overlaps: Overlaps) -> Reals:
    """Minimise the squared error of the potential on a plate plus that of the charge in a gap."""
    normal = overlaps.plate + overlaps.gap * np.outer(overlaps.weights, overlaps.weights)
    return np.linalg.solve(normal, overlaps.drive)


def solve_series(
    section: CrossSection, method: Callable[[Overlaps], Reals], terms: int, converged: Solution
) -> FourierSeries:
    """Solve each Fourier mode of the plates' voltages with `terms` harmonics, besides X_0."""
    plates = section.plates
    response = np.zeros(plates * terms + 1)
    for mode in range(plates // 2 + 1):
        overlaps = _overlaps(section, mode, terms)
        response[np.abs(overlaps.orders)] = method(overlaps) * (2 if 2 * mode % plates else 1)
    return FourierSeries(section, response, converged)


def _integral(orders: NDArray[np.integer], half_angle: Reals | float) -> Reals:
    """∫ cos mθ dθ from −half_angle to half_angle."""
    return 2 * half_angle * np.sinc(orders * half_angle / math.pi)


def _overlaps(section: CrossSection, mode: int, terms: int) -> Overlaps:
    """e_m is cos mθ if the mode is its own mirror image, and otherwise exp(imθ), m of any sign."""
    plates, mirrored = section.plates, 2 * mode % section.plates == 0
    if mirrored:
        orders = mode + plates * np.arange(terms + (mode == 0))
    else:
        steps = np.arange(1, terms + 1)
        orders = mode - plates * (steps // 2) * (-1) ** steps

    def products(half_angle: float) -> Reals:
        direct = _integral(orders - orders[:, None], half_angle)
        if not mirrored:
            return direct
        return (direct + _integral(orders + orders[:, None], half_angle)) / 2

    plate = products(section.covered_angle)
    gap = products(math.pi / plates) - plate
    drive = _integral(orders, section.covered_angle)
    return Overlaps(orders, charge_weights(section, orders), plate, gap, drive)
