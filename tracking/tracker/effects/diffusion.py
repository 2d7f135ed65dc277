"""Diffusion of one mode's action, df/dn = d/dJ (D df/dJ) with D = D0 + D1 J/ε, as random steps."""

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
    """`d0` is in m² a turn, and `slope` is D1/ε. Each particle draws its own numbers, lost or not.

    A step stands for one turn, or for as many as `lengths` gives it.
    """

    start: LocalOptics
    plane: int
    d0: float
    slope: float
    turns: Sequence[int]
    seed: int
    stream: int = 0
    lengths: dict[int, int] | None = None

    def __post_init__(self) -> None:
        self._random = np.random.default_rng([self.seed, 1, self.stream])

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
        if self.slope and turns == 1:
            return amplitude - 1j * self._noise(2 * self.slope, count)
        if self.slope:
            # Over many turns the kicks come at all betatron phases, so they move X as much as PX.
            return amplitude + self._noise(self.slope * turns, 2 * count).view(np.complex128)
        return amplitude

    def _noise(self, variance: float, count: int) -> Array:
        return self._random.normal(0.0, variance**0.5, count)
