"""The plates as coupled transmission lines: capacitances, impedances and terminations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kickers import checks
from kickers.errors import InputError
from kickers.geometry.curve import Reals
from kickers.modes import Mode, mode_names, mode_voltages
from kickers.particle import SPEED_OF_LIGHT
from kickers.solvers.solution import Solution

GEOMETRIC = "geometric"
IMPEDANCES = (1e-6, 1e12)
# The solver tells no impedances apart that are nearer than this share, and sees no smaller mode.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class Circuit:
    """`capacitance` is Maxwell's matrix in F/m, Q = C V; `error` is its relative error."""

    capacitance: Reals
    error: float

    @classmethod
    def of(cls, solution: Solution) -> "Circuit":
        """The circuit of a `solution`. Making its matrix symmetric removes only solver error."""
        if not hasattr(solution, "capacitance_error"):
            raise InputError(f"= {solution!r:.60} must be a Field's solution.", key="solution")
        return cls((solution.capacitance + solution.capacitance.T) / 2, solution.capacitance_error)

    @property
    def plates(self) -> int:
        return len(self.capacitance)

    @property
    def admittance(self) -> Reals:
        """The matrix in S that gives a travelling wave's currents from its voltages: c C."""
        return SPEED_OF_LIGHT * self.capacitance

    @property
    def inductance(self) -> Reals:
        """Maxwell's matrix in H/m: the inverse of c² C."""
        return np.linalg.inv(SPEED_OF_LIGHT * self.admittance)

    @property
    def mutual_capacitance(self) -> Reals:
        """In F/m: entry [i, j] is between two plates, and [i, i] from a plate to the pipe."""
        return _swap_nodal_and_branch(self.capacitance)

    @property
    def termination(self) -> Reals:
        """The resistors in Ω that absorb every mode: [i, j] between plates, [i, i] to the pipe.

        A coupling too weak for the solver to resolve needs no resistor, and is given as infinite.
        """
        conductance = _swap_nodal_and_branch(self.admittance)
        resolved = np.abs(conductance) > 1e-12 * conductance.max()
        return np.divide(1, conductance, out=np.full_like(conductance, math.inf), where=resolved)

    def eigenmodes(self) -> tuple[Reals, Reals]:
        """The true modes' impedances in Ω, rising, and their unit voltages, a row for each."""
        admittances, voltages = np.linalg.eigh(self.admittance)
        return 1 / admittances[::-1], voltages.T[::-1]

    def impedance(self, mode: Mode) -> float:
        """Of one plate in this `mode`, in Ω; "geometric" is the mean of highest and common mode.

        For voltages that are no true mode, it is the impedance that would draw the same power.
        """
        if isinstance(mode, str):
            names = mode_names(self.plates)
            checks.one_of(mode, "mode", (*names, GEOMETRIC))
            if mode == GEOMETRIC:
                return self.geometric_mean(names[-1], names[0])
        return 1 / self._along(mode, self.admittance)

    def geometric_mean(self, first: Mode, second: Mode) -> float:
        """√(Z₁ Z₂) of the modes `first` and `second`, in Ω."""
        product = 1.0
        for key, mode in (("first", first), ("second", second)):
            try:
                product *= self.impedance(mode)
            except InputError as error:
                raise InputError(error.cause, key) from None
        return math.sqrt(product)

    def power(self, mode: Mode) -> float:
        """The power in W that a wave in this `mode` carries, on all plates together."""
        voltages = np.array(mode_voltages(self.plates, mode))
        return float(voltages @ self.admittance @ voltages)

    def reflection_matrix(self, load: ArrayLike) -> Reals:
        """The matrix that gives the reflected plate voltages from the incident ones.

        `load` is a resistance in Ω from every plate to the pipe, one for each plate, or a network
        written as `termination` is.
        """
        loading = _swap_nodal_and_branch(self._conductances(load))
        return np.linalg.solve(self.admittance + loading, self.admittance - loading)

    def reflection(self, mode: Mode, load: ArrayLike) -> float:
        """The share of the voltage of `mode` that `load`, in Ω, sends back in the same mode."""
        return self._along(mode, self.reflection_matrix(load))

    def _along(self, mode: Mode, matrix: Reals) -> float:
        voltages = np.array(mode_voltages(self.plates, mode))
        if not voltages.any():
            raise InputError("has 0 V on every plate. Give one a voltage.", key="mode")
        voltages /= np.abs(voltages).max()
        return float(voltages @ matrix @ voltages / (voltages @ voltages))

    def _conductances(self, load: ArrayLike) -> Reals:
        plates = self.plates
        try:
            resistances = np.asarray(load).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            resistances = np.empty(0)
        if resistances.shape not in ((), (plates,), (plates, plates)):
            raise InputError(
                f"must be one resistance in Ω, one for each of {plates} plates, or a "
                f"{plates} × {plates} network.",
                key="load",
            )
        if not (resistances >= IMPEDANCES[0]).all():
            raise InputError(
                f"must hold resistances of {IMPEDANCES[0]:g} Ω or more; inf is an open end.",
                key="load",
            )
        if resistances.ndim < 2:
            return np.eye(plates) / resistances
        if not np.allclose(1 / resistances, 1 / resistances.T, rtol=1e-9, atol=0):
            raise InputError("must be symmetric: [i, j] and [j, i] are one resistor.", key="load")
        return 1 / resistances


def true_modes(circuit: Circuit, drive: Sequence[float]) -> list[tuple[float, tuple[float, ...]]]:
    """The impedances that the `drive` meets, each with its part of the plates' voltages."""
    impedances, voltages = circuit.eigenmodes()
    starts = np.flatnonzero(np.diff(np.log(impedances), prepend=-np.inf) > _SAME)
    parts = np.add.reduceat(voltages * (voltages @ drive)[:, None], starts)
    kept = np.flatnonzero(np.abs(parts).max(axis=1) > _SAME * np.abs(drive).max())
    if kept.size == 1:
        return [(circuit.impedance(drive), tuple(drive))]
    return [(float(impedances[starts[k]]), tuple(parts[k].tolist())) for k in kept]


def _swap_nodal_and_branch(matrix: Reals) -> Reals:
    """From a Maxwell or nodal matrix to the circuit's elements; the same rule leads back."""
    swapped = -matrix
    np.fill_diagonal(swapped, matrix.sum(axis=1))
    return swapped
