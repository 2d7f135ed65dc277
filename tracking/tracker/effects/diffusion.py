"""Diffusion of one mode's action, df/dn = d/dJ (D df/dJ) with D = d0 + d1 J/ε + d2 (J/ε)²."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.optics import LocalOptics
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of, modes_of, rows_of


def spread_steps(length: float, turns: int) -> dict[int, int]:
    """Steps of about this length from turn 0: the middle turn of each, and its whole length."""
    length = max(1.0, length)
    edges = [round(step * length) for step in range(math.ceil(turns / length))]
    return {(start + stop + 1) // 2: stop - start for start, stop in itertools.pairwise(edges)}


@dataclass(eq=False)
class Diffusion(Effect):
    """`d0` is in m² a turn, `slope` is d1/ε, and `curvature` is d2/ε².

    Each particle draws its own numbers, lost or not, and a second plane that `is_other` draws
    others. A step stands for one turn, or for as many as `lengths` gives it.
    """

    start: LocalOptics
    plane: int
    d0: float
    slope: float
    turns: Sequence[int]
    seed: int
    stream: int = 0
    lengths: dict[int, int] | None = None
    curvature: float = 0.0
    is_other: bool = False

    def __post_init__(self) -> None:
        self._random = np.random.default_rng([self.seed, 8 if self.is_other else 1, self.stream])

    def kick(self, turn: int, coordinates: Array) -> Array:
        position, momentum = modes_of(self.start, coordinates, rows_of(self.plane))
        change = self.step(turn, before := position - 1j * momentum) - before
        return changes_of(self.start, np.array([change.real, -change.imag]), rows_of(self.plane))

    def step(self, turn: int, amplitude: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The amplitudes X − iPX in √m after this turn's step, without their rotation."""
        turns, count = self.lengths[turn] if self.lengths else 1, amplitude.size
        if self.d0:
            twice_action = amplitude.real**2 + amplitude.imag**2
            stepped = twice_action + 2 * self._noise(2 * self.d0 * turns, count)
            amplitude = amplitude * np.sqrt(np.abs(stepped) / np.maximum(twice_action, 1e-300))
        if rate := self.curvature * turns:
            # The logarithm of the action then drifts and walks at random.
            amplitude = amplitude * np.exp((rate + self._noise(2 * rate, count)) / 2)
        if self.slope and turns == 1:
            return amplitude - 1j * self._noise(2 * self.slope, count)
        if self.slope:
            # Over many turns the kicks come at all betatron phases, so they move X as much as PX.
            return amplitude + self._noise(self.slope * turns, 2 * count).view(np.complex128)
        return amplitude

    def _noise(self, variance: float, count: int) -> Array:
        return self._random.normal(0.0, variance**0.5, count)
