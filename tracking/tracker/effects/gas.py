"""Single scatterings off the residual gas, by the screened Rutherford law.

They do not depend on where a particle is, so each run of one seed gives a particle the same ones.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array, Indices
from lattices.optics import LocalOptics
from tracking.tracker.effects.effect import Effect
from tracking.tracker.modes import changes_of

# So many particles share a stream of random numbers, however many the run has.
_BLOCK = 16384
# A block's steps are drawn together up to so many scatterings, which take 0.4 MB.
_DRAWN_TOGETHER = 8192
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
        self.turns = list(self.lengths)
        a_step = sum(self.scatterers.rates) * max(self.lengths.values(), default=1) * _BLOCK
        self._together = math.ceil(_DRAWN_TOGETHER / a_step)
        self._drawn: dict[int, tuple[Indices, Array]] = {}

    def chosen(self, turn: int) -> Indices:
        return self.steps(turn)[0]

    def kick(self, turn: int, coordinates: Array) -> Array:
        return changes_of(self.start, self.steps(turn)[1], slice(4))

    def steps(self, turn: int) -> tuple[Indices, Array]:
        """The particles that scatter, and what that adds to their rows X, PX, Y, PY in √m."""
        if turn not in self._drawn:
            first = bisect_left(self.turns, turn) // self._together * self._together
            self._drawn = self._of_turns(self.turns[first : first + self._together])
        return self._drawn[turn]

    def _of_turns(self, turns: Sequence[int]) -> dict[int, tuple[Indices, Array]]:
        drawn = [self._of_block(turns, block) for block in np.unique(self.ids // _BLOCK).tolist()]
        when, ids, steps = (np.concatenate(each, axis=-1) for each in zip(*drawn, strict=True))
        places, count = np.searchsorted(self.ids, ids), len(self.ids)
        is_ours = np.append(self.ids, -1)[places] == ids
        keys, which = np.unique((when * count + places)[is_ours], return_inverse=True)
        sums = np.array([np.bincount(which, row[is_ours], keys.size) for row in steps])
        edges = np.searchsorted(keys, count * np.arange(1, len(turns)))
        pairs = zip(np.split(keys % count, edges), np.split(sums, edges, axis=1), strict=True)
        return dict(zip(turns, pairs, strict=True))

    def _of_block(self, turns: Sequence[int], block: int) -> tuple[Indices, Indices, Array]:
        """Each scattering's place among the `turns`, its particle, and its steps."""
        random, gas = np.random.default_rng([self.seed, 5, turns[0], block]), self.scatterers
        counts = random.poisson(
            np.outer([self.lengths[turn] * _BLOCK for turn in turns], gas.rates)
        )
        when, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(gas.rates))
        share, direction, place, *phases = random.random((5, when.size))
        angles = np.minimum(np.take(gas.angles, kind) * np.sqrt(share / (1 - share)), LARGEST_ANGLE)
        sizes = np.array(gas.root_betas)[(place * len(gas.root_betas)).astype(int)].T * angles
        sizes *= np.cos(math.tau * direction), np.sin(math.tau * direction)
        # The place in the ring and the turn within the step give each kick any betatron phase.
        kicks = sizes * np.exp(1j * math.tau * np.array(phases))
        steps = np.array([kicks[0].real, kicks[0].imag, kicks[1].real, kicks[1].imag])
        return when, block * _BLOCK + random.integers(_BLOCK, size=when.size), steps
