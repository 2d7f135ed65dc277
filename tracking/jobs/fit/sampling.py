"""The noise that a finite number of particles leaves in the centroid, from a model beam.

It is far from white, and not even stationary. It is small just after the kick, and the lens echoes
it as it does the kick: what the first signal has too much, the echo has too.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from kickers.arrays import Array
from tracking.engines.theory.dephasing import chromatic_factor, cross_factor
from tracking.engines.theory.model import EchoModel
from tracking.jobs.fit.unknowns import Family, Unknowns

_PARTICLES = 2048
_COHERENT = 0.6
# The turns are taken in bins, so many to a time of coherence, and at most so many in all.
_BINS_A_COHERENCE, _MOST_BINS = 3, 3000


class Sampling:
    """Its columns are weights on the rows of all shots. Its results are for a beam of one particle.

    `coherence` is the number of turns in which the particles fall out of step.
    """

    def __init__(self, family: Family, unknowns: Unknowns) -> None:
        shots = family.shots
        longest = max(int(np.abs(shot.turns).max()) for shot in shots)
        self.coherence = _coherence(family.model(unknowns, shots[0]), longest)
        width, start = max(2, round(self.coherence / _BINS_A_COHERENCE)), 0
        self._rows = sum(shot.turns.size for shot in shots)
        self._parts = []
        beams: dict[tuple[EchoModel, bytes], NDArray[np.complex64]] = {}
        for shot, signal in zip(shots, family.signals(unknowns), strict=True):
            model = family.model(unknowns, shot)
            # The lens falls between two bins.
            bins = (shot.turns - round(model.pivot) - 1) // width
            kept, loudness = _loudest(
                bins, shot.turns > 0, np.abs(signal), _MOST_BINS // len(shots)
            )
            rows = np.flatnonzero(np.isin(bins, kept) & (shot.turns > 0))
            carrier = np.exp(2j * np.pi * unknowns.centroid_tune * shot.turns[rows])
            weights = family.gain(unknowns, shot) / model.kick * shot.phasors[rows] * carrier
            places = (np.searchsorted(kept, bins[rows]), start + rows)
            binning = sparse.csr_array((weights, places), shape=(kept.size, self._rows))
            centres = np.maximum(round(model.pivot) + 1 + width * kept + (width - 1) / 2, 0)
            if (key := (model, centres.tobytes())) not in beams:
                beams[key] = _slow_amplitudes(model, unknowns.centroid_tune, centres)
            self._parts.append((beams[key], binning, loudness))
            start += shot.turns.size

    def covariance(self, columns: Array, is_shared: bool) -> Array:
        """Simulated shots of one seed share their particles, and measured ones do not."""
        sums = [(beam @ (binning @ columns)).real for beam, binning, _ in self._parts]
        sums = [np.sum(sums, axis=0)] if is_shared else sums
        return np.sum([each.T @ each for each in sums], axis=0) / _PARTICLES

    def packets(self, most: int) -> Array:
        """Short wave packets at the tune, in and round the signal: two for each of `most` bins."""
        each = max(most // len(self._parts), 2)
        chosen = [
            binning[np.argsort(-loudness, kind="stable")[:each]]
            for _, binning, loudness in self._parts
        ]
        waves = sparse.vstack(chosen).T
        return sparse.hstack([waves.real, waves.imag]).toarray()


def _loudest(
    bins: NDArray[np.int64], is_late: NDArray[np.bool_], sizes: Array, most: int
) -> tuple[NDArray[np.int64], Array]:
    """The bins that are kept, and a loudness that falls off slowly from each part of the signal."""
    kept, slots = np.unique(bins[is_late], return_inverse=True)
    heights = np.zeros(kept.size)
    np.maximum.at(heights, slots, sizes[is_late])
    loudness = np.max([maximum_filter1d(heights, 3**n) / 3**n for n in range(7)], axis=0)
    chosen = np.sort(np.argsort(-loudness, kind="stable")[:most])
    return kept[chosen], loudness[chosen]


def _coherence(model: EchoModel, longest: int) -> float:
    """From the autocorrelation of the particles' own oscillations."""
    lags = np.unique(np.rint(np.geomspace(4, max(longest / 4, 4), 200)))
    p, added = 1 - 1j * model.shear * lags, model.kick**2 / 2
    betatron = np.exp(added * (1 / p - 1)) * (1 + added / p) / p**2 / (1 + added)
    left = np.abs(betatron * chromatic_factor(model, 0, lags) * cross_factor(model, 0, lags, 0))
    return float(lags[np.argmax(np.append(left[:-1] < _COHERENT, True))])


def _slow_amplitudes(model: EchoModel, tune: float, turns: Array) -> NDArray[np.complex64]:
    """X − iP less its mean, without the carrier at `tune`, by particle and turn."""
    random = np.random.default_rng(0)

    def gaussian() -> NDArray[np.complex128]:
        return random.normal(size=2 * _PARTICLES).view(complex)

    z, other, momentum = gaussian() - 1j * model.kick, gaussian(), gaussian()
    lenses = np.array(model.lenses) @ np.exp(4j * np.pi * model.tune * np.arange(len(model.lenses)))
    lens_phase = model.lens_phase + math.tau * tune * model.delay + np.angle(lenses) / 2

    def chromatic_phase(turn: float) -> Array:
        angle = math.tau * model.synchrotron_tune * turn
        mean = np.exp(0.5j * angle) * np.sinc(angle / math.tau)
        return math.tau * model.chromatic_spread * turn * (momentum * mean).real

    amplitudes, now = np.empty((turns.size, _PARTICLES), np.complex64), 0.0
    events = sorted([*zip(turns.tolist(), range(turns.size), strict=True), (model.pivot, -1)])
    for turn, index in events:
        rate = model.shear * np.abs(z) ** 2 / 2 + model.cross_shear * np.abs(other) ** 2 / 2
        rate += math.tau * (model.tune - tune)
        z = z * np.exp(1j * (rate * (turn - now) + chromatic_phase(turn) - chromatic_phase(now)))
        if model.d0 or model.d1:
            steps, action = gaussian() * math.sqrt(turn - now), np.abs(z) ** 2 / 2
            z *= np.sqrt(np.abs(1 + math.sqrt(2 * model.d0) * steps.real / action))
            z += math.sqrt(model.d1) * gaussian() * math.sqrt(turn - now)
        now = turn
        if index >= 0:
            amplitudes[index] = z - z.mean()
        else:
            turning = np.exp(1j * lens_phase)
            z += 1j * abs(lenses) * (z * turning).real / turning
            other += 1j * abs(lenses) * model.vertical_lens_ratio * other.real
    return amplitudes.T
