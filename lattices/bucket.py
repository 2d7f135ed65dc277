"""The RF bucket of any set of cavities, with the energy that the beam radiates.

A turn changes ζ by −slip·δ, and δ by the cavities' gain. That keeps δ² + U(ζ), where the potential
is U = (2/slip) ∫ gain dζ.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kickers.arrays import Array

# Points on the shortest wavelength, among which the gain's zeros are looked for.
_SAMPLES = 256
# A hump within a bucket parts two bunches once it is this share of the bucket's depth.
_PARTING_HUMP = 0.5


@dataclass(frozen=True)
class Wave:
    """A cavity adds `gain` · sin(`phase` − 2π `harmonic` ζ/C) to δ, after `share` of the slip."""

    gain: float
    harmonic: int
    phase: float
    share: float


@dataclass(frozen=True)
class Bucket:
    """ζ and δ count from the closed orbit, at the start of the ring. Lengths are in m.

    `slip` is ηC, and grows by the share `slip_slope` · δ. Radiation takes `loss` from δ on each
    turn. The bucket lies between the humps of the potential at its two `ends`.
    """

    circumference: float
    slip: float
    waves: tuple[Wave, ...]
    loss: float = 0.0
    slip_slope: float = 0.0
    ends: tuple[float, float] = (0.0, 0.0)

    def gains(self, zeta: ArrayLike) -> Array:
        """[..., cavity]: what each adds to δ."""
        gain, wavenumber, phase = self._terms
        return gain * np.sin(phase - wavenumber * np.asarray(zeta)[..., None])

    def potential(self, zeta: ArrayLike) -> Array:
        """U, which is 0 at ζ = 0. Written so that a short bunch loses no digits."""
        gain, wavenumber, phase = self._terms
        angle = wavenumber * np.asarray(zeta)[..., None]
        terms = np.sin(phase) * np.sin(angle) - 2 * np.cos(phase) * np.sin(angle / 2) ** 2
        return 2 / self.slip * (terms @ (gain / wavenumber) - self.loss * np.asarray(zeta))

    @cached_property
    def wells(self) -> Array:
        """ζ of each minimum of the potential, the deepest first."""
        zeta = self._fixed_points(*self.ends, is_well=True)
        return zeta[np.argsort(self.potential(zeta), kind="stable")]

    @property
    def depth(self) -> float:
        """From the bottom to the separatrix. Its root is the bucket's height in δ."""
        return float(self.potential(self.ends).min() - self.potential(self.wells[0]))

    @property
    def main(self) -> Wave:
        """All cavities of the harmonic that makes the deepest potential, as one."""
        sums: dict[int, complex] = {}
        for wave in self.waves:
            sums[wave.harmonic] = sums.get(wave.harmonic, 0) + wave.gain * np.exp(1j * wave.phase)
        harmonic = max(sums, key=lambda h: abs(sums[h]) / h)
        own = [wave for wave in self.waves if wave.harmonic == harmonic]
        shares, gains = np.transpose([(wave.share, wave.gain) for wave in own])
        total, share = sums[harmonic], float(shares @ gains / gains.sum())
        return Wave(abs(total), harmonic, float(np.angle(total)), share)

    @property
    def is_one_sine(self) -> bool:
        return len({wave.harmonic for wave in self.waves}) == 1

    @property
    def synchrotron_tune(self) -> float:
        """Of small amplitudes in the deepest well; 1/2 where the RF is too strong for them."""
        gain, wavenumber, phase = self._terms
        matrix = self.one_turn(-gain * wavenumber * np.cos(phase - wavenumber * self.wells[0]))
        return math.acos(min(max(np.trace(matrix) / 2, -1), 1)) / math.tau

    def one_turn(self, focusing: Array) -> Array:
        """The matrix in ζ and δ, where each cavity adds its `focusing` times ζ to δ."""
        matrix, reached = np.eye(2), 0.0
        for strength, share in zip([*focusing, 0], [*self.shares, 1], strict=True):
            slipped = np.array([[1, -self.slip * (share - reached)], [0, 1]])
            matrix, reached = np.array([[1, 0], [strength, 1]]) @ slipped @ matrix, share
        return matrix

    @property
    def shares(self) -> Array:
        return np.array([wave.share for wave in self.waves])

    def centred(self) -> "tuple[Bucket, float] | None":
        """The deepest bucket with a fixed point at ζ = 0, and the ζ that has become 0.

        That point is the bottom, or the hump in the middle of a double bucket. There is no bucket
        if the cavities cancel, or cannot make up for the loss.
        """
        period = self.circumference / math.gcd(*(wave.harmonic for wave in self.waves))
        wells = self._fixed_points(-period / 2, period / 2, is_well=True)
        humps = self._fixed_points(-2 * period, 2 * period, is_well=False)
        # What is left of cavities that cancel is rounding.
        if not (wells.size and humps.size) or self.main.gain < 1e-9 * self._terms[0].max():
            return None
        heights, after = self.potential(humps), np.searchsorted(humps, wells)
        left, right = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
        depths = np.minimum(left[after - 1], right[after]) - self.potential(wells)
        best = int(np.argmin(np.where(depths > (1 - 1e-9) * depths.max(), np.abs(wells), np.inf)))
        walls = humps[heights - self.potential(wells[best]) > _PARTING_HUMP * depths[best]]
        ends = walls[walls < wells[best]].max(), walls[walls > wells[best]].min()
        zeta = np.linspace(*ends, _SAMPLES)
        room = np.maximum(self.potential(ends).min() - self.potential(zeta), 0)
        inside = np.append(
            self._fixed_points(*ends, is_well=True), humps[(humps > ends[0]) & (humps < ends[1])]
        )
        centre = float(inside[np.abs(inside - room @ zeta / room.sum()).argmin()])
        turned = math.tau * centre / self.circumference
        waves = tuple(replace(w, phase=w.phase - w.harmonic * turned) for w in self.waves)
        return replace(self, waves=waves, ends=(ends[0] - centre, ends[1] - centre)), centre

    @cached_property
    def _terms(self) -> Array:
        per_harmonic = math.tau / self.circumference
        return np.array([(w.gain, w.harmonic * per_harmonic, w.phase) for w in self.waves]).T

    def _fixed_points(self, low: float, high: float, is_well: bool) -> Array:
        """Where the potential has its minima, or its maxima, between two ζ; by bisection."""

        def is_past(zeta: Array) -> NDArray[np.bool_]:
            slope = (self.gains(zeta).sum(axis=-1) - self.loss) * self.slip
            return slope > 0 if is_well else slope < 0

        step = math.tau / self._terms[1].max() / _SAMPLES
        # A little beyond both ends, so that a point on one of them is found.
        grid = np.arange(low - 0.7 * step, high + step, step)
        past = is_past(grid)
        zeta = grid[:-1][~past[:-1] & past[1:]]
        for halving in range(1, 50):
            zeta = np.where(is_past(zeta + step / 2**halving), zeta, zeta + step / 2**halving)
        return zeta
