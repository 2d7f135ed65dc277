"""The optics at every element's entrance, and from there at any point of a drift."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.layout import POSITION_TOLERANCE
from lattices.optics import LocalOptics

_PLOT_POINTS = 2000


@dataclass(frozen=True, eq=False)
class OpticsTable:
    """One row for each element, and one for the end of the ring."""

    s: Array
    is_drift: NDArray[np.bool_]
    phase: Array
    dispersion: Array
    orbit: Array
    normalising: Array
    delta: Array

    @classmethod
    def from_twiss(cls, twiss: Any, is_drift: list[bool]) -> "OpticsTable":
        def columns(*names: str) -> Array:
            return np.column_stack([twiss[name] for name in names])

        return cls(
            np.array(twiss.s),
            np.array([*is_drift, False]),
            columns("mux", "muy"),
            columns("dx", "dpx", "dy", "dpy"),
            columns("x", "px", "y", "py"),
            np.array(twiss.W_matrix)[:, :4, :4],
            np.array(twiss.delta),
        )

    def with_modes_swapped(self) -> "OpticsTable":
        normalising, turned = _in_phase(np.roll(self.normalising, 2, axis=2))
        phase = self.phase[:, ::-1] + np.unwrap(turned, period=1, axis=0)
        return replace(self, phase=phase - phase[0], normalising=normalising)

    @cached_property
    def alpha(self) -> Array:
        """By plane and row."""
        return _courant_snyder(self.normalising)[1]

    def at(self, s: float) -> LocalOptics | None:
        """The optics ahead of any thin element at `s`, or None if `s` lies inside a magnet."""
        row = int(np.searchsorted(self.s, s - POSITION_TOLERANCE))
        if self.s[row] <= s + POSITION_TOLERANCE:
            return self._drifted(row, s, 0.0)
        return self._drifted(row - 1, s, s - self.s[row - 1]) if self.is_drift[row - 1] else None

    def curves(self) -> tuple[Array, ...]:
        """s, βx, βy and Dx for a plot: cubics through each element's ends, exact in a drift."""
        s = np.union1d(self.s, np.linspace(0, self.s[-1], _PLOT_POINTS))
        thick = np.flatnonzero(np.diff(self.s) > 0)
        row = thick[np.clip(np.searchsorted(self.s[thick], s, side="right") - 1, 0, None)]
        length = self.s[row + 1] - self.s[row]
        t = (s - self.s[row]) / length

        def cubic(value: Array, slope: Array) -> Array:
            rise = value[row + 1] - value[row]
            bow = (1 - t) * (slope[row] * length - rise) - t * (slope[row + 1] * length - rise)
            return value[row] + t * rise + t * (1 - t) * bow

        beta, alpha = _courant_snyder(self.normalising)
        betas = (cubic(beta[plane], -2 * alpha[plane]) for plane in (0, 1))
        return s, *betas, cubic(self.dispersion[:, 0], self.dispersion[:, 1])

    def _drifted(self, row: int, s: float, length: float) -> LocalOptics:
        momentum = 1 + self.delta[row]
        drift = np.eye(4) + length / momentum * np.diag([1, 0, 1], k=1)
        orbit = drift @ self.orbit[row]
        # The slope of a particle is px/(1 + δ), so a tilted orbit adds to the dispersion.
        dispersion = drift @ self.dispersion[row] - (orbit - self.orbit[row]) / momentum
        normalising, advance = _in_phase(drift @ self.normalising[row])
        normalising.flags.writeable = False
        beta, alpha = _courant_snyder(normalising)
        phase = self.phase[row] + advance
        return LocalOptics(
            s,
            tuple(beta.tolist()),
            tuple(alpha.tolist()),
            tuple(phase.tolist()),
            tuple(dispersion.tolist()),
            tuple(orbit.tolist()),
            normalising,
            float(self.delta[row]),
        )


def _in_phase(normalising: Array) -> tuple[Array, ...]:
    """W with each mode's phase counted from its own plane's position, and the turns that took."""
    modes = normalising[..., ::2] + 1j * normalising[..., 1::2]
    angles = np.angle(modes[..., [0, 2], [0, 1]])
    modes = np.ascontiguousarray(modes * np.exp(-1j * angles)[..., None, :])
    return modes.view(np.float64), angles / (2 * np.pi)


def _courant_snyder(normalising: Array) -> tuple[Array, ...]:
    """β and α of each mode in its own plane, from one W or a stack of them."""
    blocks = np.array([normalising[..., :2, :2], normalising[..., 2:, 2:]])
    position, slope = blocks[..., 0, :], blocks[..., 1, :]
    return (position**2).sum(axis=-1), -(position * slope).sum(axis=-1)
