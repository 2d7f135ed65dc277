"""Radiation damping and quantum excitation, as steps that each stand for several turns."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from kickers.arrays import Array
from lattices.optics import LocalOptics
from lattices.radiation import Radiation
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of, modes_of


@dataclass(eq=False)
class RadiationKicks(Effect):
    """`lengths` has the turn that each step leads, and how many turns it stands for."""

    start: LocalOptics
    radiation: Radiation
    lengths: dict[int, int]
    seed: int
    stream: int = 0

    def __post_init__(self) -> None:
        self.turns = list(self.lengths)
        self._random = np.random.default_rng([self.seed, 4, self.stream])

    def kick(self, turn: int, coordinates: Array) -> Array:
        modes = np.vstack([modes_of(self.start, coordinates), coordinates[5] - self.start.delta])
        return changes_of(self.start, self.step(turn, np.nan_to_num(modes)), [0, 1, 2, 3, 4])

    def step(self, turn: int, modes: Array) -> Array:
        """What this turn's step adds to the rows X, PX, Y, PY in √m, and δ."""
        # Only δ takes the longitudinal steps, so it takes them twice as large.
        damping, excitation = (
            self.lengths[turn]
            * np.array([[1], [1], [1], [1], [2]])
            * np.repeat(rates, (2, 2, 1))[:, None]
            for rates in (self.radiation.damping, self.radiation.excitation)
        )
        noise = self._random.standard_normal(modes.shape[::-1]).T
        return np.expm1(-damping) * modes + np.sqrt(excitation * exprel(-2 * damping)) * noise
