"""What every solver returns."""

from collections.abc import Hashable
from typing import Protocol

import numpy as np

from kickers.geometry.curve import Points, Reals
from kickers.particle import SPEED_OF_LIGHT

# μ0 c in Ω (CODATA 2022), and ε0 in F/m.
VACUUM_IMPEDANCE = 376.730_313_412
VACUUM_PERMITTIVITY = 1 / (VACUUM_IMPEDANCE * SPEED_OF_LIGHT)


class Solution(Hashable, Protocol):
    """The field of a cross-section for any plate voltages.

    Points are z = x + iy in the cross-section's `unit`, in the frame of the unrolled kicker.
    """

    @property
    def capacitance(self) -> Reals:
        """The Maxwell capacitance matrix in F/m."""

    @property
    def capacitance_error(self) -> float:
        """An estimate of the largest relative error of a mode's capacitance."""

    def error(self, voltages: Reals) -> float:
        """An estimate of the error: absolute on the harmonics, for voltages of about 1."""

    def harmonics(self, voltages: Reals, max_order: int, about: complex) -> Points:
        """X_0 to X_max_order in Φ = Re Σ X_m ((z − about) / b)^m."""

    def potential(self, voltages: Reals, z: Points) -> Reals:
        """Φ at each of a row of points."""

    def gradient(self, voltages: Reals, z: Points) -> Points:
        """∂Φ/∂x − i ∂Φ/∂y at each of a row of points."""


class Converged:
    """A solution whose errors all follow from one `uncertainty`, that of its potential."""

    uncertainty: float

    @property
    def capacitance_error(self) -> float:
        return self.uncertainty

    def error(self, voltages: Reals) -> float:
        return self.uncertainty * float(np.abs(voltages).max())


def capacitance_difference(one: Solution, reference: Solution) -> float:
    """The largest relative difference between their capacitances in any mode."""
    ratio = np.linalg.solve(reference.capacitance, one.capacitance)
    return float(np.linalg.norm(ratio - np.eye(len(ratio)), 2))
