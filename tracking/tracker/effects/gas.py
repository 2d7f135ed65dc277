"""Single scatterings off the residual gas, by the screened Rutherford law.

They do not depend on where a particle is, so each run of one seed gives a particle the same ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array, Indices
from lattices.optics import LocalOptics
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of

# So many particles share a stream of random numbers, however many the run has.
_BLOCK = 16384
# In rad. The law is that of small angles, and no ring keeps a particle that turns by this much.
LARGEST_ANGLE = 0.5


@dataclass(frozen=True)
class Scatterers:
    """For each kind of atom, the `rates` of scatterings a turn and the screening `angles` in rad.

    `root_betas` are pairs √βx, √βy in √m, at places that stand for equal lengths of the ring.
    """

    rates: tuple[float, ...]
    angles: tuple[float, ...]
    root_betas: tuple[tuple[float, float], ...]


@dataclass(eq=False)
class GasScattering(Effect):
    """`lengths` has the turn of each step, and how many turns it stands for.

    `ids` are the particles' places in the whole beam, and must rise.
    """

    start: LocalOptics
    scatterers: Scatterers
    lengths: dict[int, int]
    seed: int
    ids: Indices

    def __post_init__(self) -> None:
        self.turns, self._blocks = list(self.lengths), np.unique(self.ids // _BLOCK).tolist()

    def chosen(self, turn: int) -> Indices:
        rows, self._steps = self.steps(turn)
        return rows

    def kick(self, turn: int, coordinates: Array) -> Array:
        return changes_of(self.start, self._steps, slice(4))

    def steps(self, turn: int) -> tuple[Indices, Array]:
        """The particles that scatter, and what that adds to their rows X, PX, Y, PY in √m."""
        drawn = [self._drawn(turn, block) for block in self._blocks or [0]]
        ids, steps = (np.concatenate(each, axis=-1) for each in zip(*drawn, strict=True))
        places = np.searchsorted(self.ids, ids)
        is_ours = np.append(self.ids, -1)[places] == ids
        rows, which = np.unique(places[is_ours], return_inverse=True)
        return rows, np.array([np.bincount(which, row[is_ours], rows.size) for row in steps])

    def _drawn(self, turn: int, block: int) -> tuple[Indices, Array]:
        random, gas = np.random.default_rng([self.seed, 5, turn, block]), self.scatterers
        counts = random.poisson(np.array(gas.rates) * (self.lengths[turn] * _BLOCK))
        share, direction, place, *phases = random.random((5, counts.sum()))
        angles = np.minimum(
            np.repeat(gas.angles, counts) * np.sqrt(share / (1 - share)), LARGEST_ANGLE
        )
        sizes = np.array(gas.root_betas)[(place * len(gas.root_betas)).astype(int)].T * angles
        sizes *= np.cos(math.tau * direction), np.sin(math.tau * direction)
        # The place in the ring and the turn within the step give each kick any betatron phase.
        kicks = sizes * np.exp(1j * math.tau * np.array(phases))
        steps = np.array([kicks[0].real, kicks[0].imag, kicks[1].real, kicks[1].imag])
        return block * _BLOCK + random.integers(_BLOCK, size=counts.sum()), steps
