"""The field of a kicker at given plate voltages, as the beam sees it."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kickers import checks
from kickers.arguments import made_by
from kickers.errors import InputError
from kickers.geometry.curve import Points, Reals
from kickers.geometry.section import CrossSection
from kickers.modes import main_order
from kickers.solvers.choice import converged
from kickers.solvers.solution import VACUUM_PERMITTIVITY, Solution

DEFAULT_ORDER = 21
MAX_HARMONIC = 200
# A harmonic that gives less than this share of the plates' voltage at the aperture is rounding
# error, which grows with the plates' charge. Dropping it leaves exact zeros where symmetry does.
_ROUNDING = 2e-13
_POINTS_AT_ONCE = 256


@made_by("Stripline.field()")
@dataclass(frozen=True)
class Field:
    """The transverse field for one set of plate `voltages`. x and y are in m from the beam axis.

    With end fields, every value is the integral along the beam over the plates' length.
    """

    section: CrossSection
    solution: Solution
    voltages: tuple[float, ...]
    roll: float = 0.0
    offset: tuple[float, float] = (0.0, 0.0)

    @property
    def error(self) -> float:
        """The solver's estimate of the error of the harmonics, in their own unit."""
        return _error(self.solution, self.voltages)

    @property
    def relative_error(self) -> float:
        """`error` over the largest harmonic of the converged, centred field."""
        centred = Field(self.section, converged(self.section), self.voltages)
        largest = float(np.abs(_harmonics(centred, DEFAULT_ORDER)).max())
        return self.error / largest if largest else 0.0

    @property
    def clear_radius(self) -> float:
        """How far from the beam axis the series of harmonics is sure to converge, in m."""
        return self.section.aperture - abs(complex(*self.offset))

    def harmonics(self, max_order: int = DEFAULT_ORDER) -> Points:
        """X_0 to X_`max_order` in V, in Φ = Re Σ X_m ((x + iy) / b)^m; b is the plates' radius."""
        orders = np.arange(checks.whole(max_order, "max_order", 0, MAX_HARMONIC) + 1)
        scaled = _harmonics(self, int(max_order))
        return scaled * (self.section.radius / self.clear_radius) ** orders

    def potential(self, x: ArrayLike, y: ArrayLike) -> Reals:
        """Φ in V at `x`, `y` in m, anywhere in the pipe."""
        return self._evaluate(self.solution.potential, x, y).real

    def electric_field(self, x: ArrayLike, y: ArrayLike) -> tuple[Reals, Reals]:
        """E_x and E_y in V/m at `x`, `y` in m, anywhere in the pipe but on a plate's surface."""
        gradient = self._evaluate(self.solution.gradient, x, y)
        conjugate = -gradient * cmath.exp(-1j * self.roll) / self.section.unit
        return conjugate.real, -conjugate.imag

    def truncation_error(self, radius: float, max_order: int) -> float:
        """The largest relative error at `radius` m from dropping the harmonics past `max_order`.

        It is relative to the field at the same point. An off-centre quadrupole has a null near
        the axis, so there it is relative to no less than half of the fed-down terms.
        """
        radius = checks.within(radius, "radius", 0, self.clear_radius, "m")
        max_order, orders = checks.whole(max_order, "max_order", 1, 128), np.arange(MAX_HARMONIC)
        harmonics = _harmonics(self, MAX_HARMONIC)[1:]
        gradient = (orders + 1) * harmonics * (radius / self.clear_radius) ** orders
        dropped = np.where(orders < max_order, 0, gradient)
        if not dropped.any():
            return 0.0
        whole, error = np.abs(np.fft.fft([gradient, dropped], 4 * MAX_HARMONIC))
        floor = np.abs(gradient[: main_order(self.voltages) - 1]).sum() / 2
        with np.errstate(divide="ignore"):
            return float((error / np.maximum(whole, floor)).max())

    def radius_within(self, tolerance: float, max_order: int) -> float:
        """Out to what radius in m the harmonics up to `max_order` give the field to `tolerance`."""
        tolerance = checks.within(tolerance, "tolerance", 1e-9, 0.5)
        return _radius_within(self, tolerance, checks.whole(max_order, "max_order", 1, 128))

    def in_pipe_frame(self, position: ArrayLike) -> Points:
        """A `position` x + iy in m, as the solvers take it: centred, unrolled, in their unit."""
        centred = checks.numbers(position, "position", complex) - complex(*self.offset)
        return centred * cmath.exp(-1j * self.roll) / self.section.unit

    def _evaluate(
        self, function: Callable[[Reals, Points], NDArray], x: ArrayLike, y: ArrayLike
    ) -> NDArray:
        xs, ys = checks.positions(x, y)
        with np.errstate(invalid="ignore"):
            z = np.ravel(self.in_pipe_frame(xs + 1j * ys))
        if not self.section.holds(z).all():
            size = f", whose radius is {self.section.reach:g} m" * self.section.is_round
            raise InputError(f"x and y must lie in the pipe{size}.")
        batches = np.array_split(z, z.size // _POINTS_AT_ONCE + 1)
        values = [function(np.array(self.voltages), batch) for batch in batches]
        return np.concatenate(values).reshape(xs.shape)[()]


@lru_cache(maxsize=1024)
def _error(solution: Solution, voltages: tuple[float, ...]) -> float:
    return solution.error(np.array(voltages))


@lru_cache(maxsize=1024)
def _harmonics(field: Field, max_order: int) -> Points:
    """Each harmonic's potential at the clear radius."""
    orders, voltages = np.arange(max_order + 1), np.array(field.voltages)
    unrolled = field.solution.harmonics(voltages, max_order, complex(field.in_pipe_frame(0j)))
    at_clear_radius = (field.clear_radius / field.section.radius) ** orders
    harmonics = unrolled * np.exp(-1j * orders * field.roll) * at_clear_radius
    charge = max(1.0, field.solution.capacitance.max() / (2 * math.pi * VACUUM_PERMITTIVITY))
    for part in (harmonics.real, harmonics.imag):
        part[np.abs(part) <= _ROUNDING * charge * np.abs(voltages).max()] = 0
    return harmonics


@lru_cache(maxsize=256)
def _radius_within(field: Field, tolerance: float, max_order: int) -> float:
    def holds(radius: float) -> bool:
        return field.truncation_error(radius, max_order) <= tolerance

    # The error need not rise all the way, so its first crossing is found by stepping outwards.
    step = field.clear_radius / 32
    steps = next((count for count in range(32) if not holds((count + 1) * step)), 31)
    inside = steps * step
    for _ in range(20):
        step /= 2
        inside += step * holds(inside + step)
    return inside
