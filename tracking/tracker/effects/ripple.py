"""A change of both tunes that all particles share, as one rotation of each mode a turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kickers.arrays import Array
from lattices.optics import LocalOptics
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of, lead_of, modes_of


@dataclass(frozen=True)
class Ripple:
    """After n turns the tunes are higher by `offset` + Σ a sin(2π f n + φ).

    Each of the `lines` is f in cycles a turn, a, and φ in rad.
    """

    lines: tuple[tuple[float, float, float], ...] = ()
    offset: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.largest)

    @property
    def largest(self) -> float:
        return abs(self.offset) + sum(abs(amplitude) for _, amplitude, _ in self.lines)

    def phase(self, turns: ArrayLike) -> Array:
        """The betatron phase in rad that it has added from the start of turn 0 to that of these."""
        turns = np.asarray(turns, dtype=float)
        phase = math.tau * self.offset * turns
        for frequency, amplitude, start in self.lines:
            swing = math.cos(start) - np.cos(math.tau * frequency * turns + start)
            phase = phase + amplitude / frequency * swing
        return phase


@dataclass(eq=False)
class RippleKicks(Effect):
    """Ahead of each of its `turns` but the first comes the phase of the one before."""

    start: LocalOptics
    ripple: Ripple
    turns: Sequence[int]

    def angles(self, turns: range) -> Array:
        return np.diff(
            self.ripple.phase(np.maximum(np.arange(turns.start - 1, turns.stop), self.turns[0]))
        )

    def kick(self, turn: int, coordinates: Array) -> Array:
        modes = modes_of(self.start, coordinates)
        turning = np.expm1(1j * self.angles(range(turn, turn + 1)))
        change = (modes[::2] - 1j * modes[1::2]) * turning
        steps = np.array([change[0].real, -change[0].imag, change[1].real, -change[1].imag])
        changes = changes_of(self.start, steps, slice(4))
        changes[4] = lead_of(self.start) @ steps
        return changes
