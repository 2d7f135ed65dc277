"""A bunch's own longitudinal field, from the line density of its particles."""

import math
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array
from lattices.optics import LocalOptics
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of, lead_of, modes_of

# Linear weights then lower a wave at the cut-off by 0.5%.
_CELLS_A_WAVE = 36


@dataclass(eq=False)
class LongitudinalKicks(Effect):
    """A turn adds −`wake` dλ/dζ to δ, where λ is the share of the first particles in a metre.

    Each kick stands for the step of `turns`, and the first for half of it, as in a leapfrog. Waves
    of λ shorter than `shortest`, in m, are noise. Bunches repeat every `spacing`, which may be
    infinite. A particle that is further than `reach` from every `centre` has no part in the field.
    """

    start: LocalOptics
    wake: float
    turns: range
    centre: float
    reach: float
    spacing: float
    shortest: float

    def __post_init__(self) -> None:
        self._span = min(2 * self.reach, self.spacing)
        self._cells = 2 ** math.ceil(math.log2(_CELLS_A_WAVE * self._span / self.shortest))
        cell = self._span / self._cells
        waves = np.fft.rfftfreq(self._cells, cell)
        # So flat a filter keeps the bunch's curvature, which a Gaussian one would lower.
        self._slope = 1j * math.tau * waves * np.exp(-((waves * self.shortest) ** 8)) / cell
        # ζ from the centre and without the betatron lead, which is linear in the coordinates.
        leads = lead_of(self.start) @ modes_of(self.start, np.eye(6, 7))
        self._form, self._offset = np.eye(6)[4] - (leads[:6] - leads[6]), -leads[6] - self.centre

    def kick(self, turn: int, coordinates: Array) -> Array:
        """The step along the dispersion is canonical if ζ is taken without the betatron lead."""
        zeta = self._form @ coordinates + self._offset
        if math.isfinite(self.spacing):
            zeta -= self.spacing * np.rint(zeta / self.spacing)
        is_there = np.abs(zeta) <= self._span / 2
        place = (zeta[is_there] / self._span + 0.5) * self._cells
        below = np.minimum(place.astype(int), self._cells - 1)
        beyond = place - below
        counts = np.bincount(below, 1 - beyond, self._cells)
        counts = counts + np.roll(np.bincount(below, beyond, self._cells), 1)
        slopes = np.fft.irfft(self._slope * np.fft.rfft(counts / zeta.size))
        length = self.turns.step / (2 if turn == self.turns.start else 1)
        gains, steps = -self.wake * length * slopes, np.zeros((1, zeta.size))
        steps[0, is_there] = gains[below] + beyond * (np.roll(gains, -1) - gains)[below]
        return changes_of(self.start, steps, [4])
