"""What the residuals say of the noise: white, from a finite number of particles, and misfit.

Only the first is independent from turn to turn. The other two lie in the signal's own band, where
they hurt far more than their rms shows. Their sizes come from the likelihood of that band's
residuals, less the directions that the fit has taken up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, eigh

from kickers.arrays import Array
from tracking.jobs.fit.sampling import Sampling
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.spectra import monitor_noise
from tracking.jobs.fit.unknowns import Family, Unknowns

# The theory's quadrature and the solver's tolerance, as a share of the first amplitude.
_LEAST_NOISE = 1e-5
_MOST_PACKETS, _MOST_BUMPS = 240, 240
# Of the matrix of the packets.
_MOST_ENTRIES = 2e7
_FAINTEST_BUMP = 0.02
# Twice the log-likelihood that a misfit, or shared particles, must gain. Noise passes it once in
# about 50 fits.
_EVIDENCE = 4.0
# The model beam misplaces up to this share of the particles' noise, which shows in clean data.
_LEAK = 0.03
# Residuals that only fewer particles would explain count against χ².
_FEWEST = 1000
_DEPENDENT = 1e-8
_LEVELS = np.concatenate([[0.0], np.logspace(-2, 10, 49)])


@dataclass(frozen=True, eq=False)
class Noise:
    """The covariance white² I + K/N + misfit² BBᵀ of all the shots' positions in a row.

    `white` is an rms for each shot, in the data's unit. K is that of one particle of the `sample`,
    and `sampling` is 1/N. `misfit` is the rms of a slow error in the model, as a share of the
    signal. `chi2` is that of the signal's band against the first two terms alone.
    """

    shots: list[Shot]
    sample: Sampling
    modulations: Array
    white: Array
    sampling: float = 0.0
    is_shared: bool = False
    misfit: float = 0.0
    chi2: float = 0.0
    freedom: int = 0

    def variance(self, influence: Array) -> float:
        """Of the positions' sum with these weights."""
        white, column = (
            np.repeat(self.white, [shot.turns.size for shot in self.shots]),
            influence[:, None],
        )
        return float(
            np.sum((white * influence) ** 2)
            + (
                self.sampling
                and self.sampling * self.sample.covariance(column, self.is_shared)[0, 0]
            )
            + self.misfit**2 * np.sum((influence @ self.modulations) ** 2)
        )


def by_shot(shots: list[Shot], rows: Array) -> list[Array]:
    return np.split(rows, np.cumsum([shot.turns.size for shot in shots])[:-1])


def estimate_noise(family: Family, unknowns: Unknowns, absorbed: Array) -> Noise:
    """The noise about a fit; the columns of `absorbed` are the changes that it can follow."""
    shots, residuals, sample = family.shots, family.residuals(unknowns), Sampling(family, unknowns)
    modulations = _modulations(family, unknowns, sample.coherence)
    freedom = max(0.5, 1 - (absorbed.shape[1] + len(shots)) / absorbed.shape[0])
    levels = [
        _white(shot, left / math.sqrt(freedom)) for shot, left in zip(shots, residuals, strict=True)
    ]
    monitors, wholes = np.transpose(levels).clip(_LEAST_NOISE * unknowns.amplitude)
    # Were it less than this, clean data would need a huge misfit for the least roughness.
    white = np.maximum(monitors, wholes / 2)
    noise = Noise(shots, sample, modulations, white)

    # In units of the white noise, an orthonormal basis of the band that the fit has left alone.
    unit = np.repeat(white, [shot.turns.size for shot in shots])[:, None]
    offsets = block_diag(*(np.ones((shot.turns.size, 1)) for shot in shots))
    taken = _basis(_normalised(np.hstack([absorbed, offsets]) / unit))
    probes = _normalised(sample.packets(min(_MOST_PACKETS, int(_MOST_ENTRIES / unit.size / 2))))
    probes = _basis(probes - taken @ (taken.T @ probes)) / unit
    if not probes.size:
        return noise
    values, misfits = np.concatenate(residuals) @ probes, probes.T @ modulations
    true_white = float(np.mean((monitors / white) ** 2))
    found = {
        is_shared: _most_likely(values, sample.covariance(probes, is_shared), misfits, true_white)
        for is_shared in (False, True)[: len(shots)]
    }
    is_shared = min(found, key=lambda is_shared: found[is_shared][0] + _EVIDENCE * is_shared)
    _, sampling, misfit, chi2 = found[is_shared]
    return replace(
        noise,
        sampling=sampling,
        is_shared=is_shared,
        misfit=math.sqrt(misfit),
        chi2=chi2,
        freedom=values.size,
    )


def _white(shot: Shot, residual: Array) -> tuple[float, float]:
    """The rms of the monitors' noise, and that of the whole residual."""
    main, whole = shot.is_main, float(residual.std())
    floor = monitor_noise(shot.turns[main], residual[main])
    # The rms is the more exact of the two, where they agree.
    return whole if floor > 0.92 * whole else floor, whole


def _bump(turns: NDArray[np.int64], centre: float, width: float) -> Array:
    """Gaussians whose squares add up to 1 when they stand `width` apart."""
    return np.exp(-(((turns - centre) / width) ** 2) / 2) / math.pi**0.25


def _modulations(family: Family, unknowns: Unknowns, coherence: float) -> Array:
    """The signal times slow bumps. Before the quadrupole, all shots share the model's error."""
    shared: dict[tuple[int, int], list[tuple[int, NDArray[np.complex128]]]] = {}
    for index, (shot, signal) in enumerate(
        zip(family.shots, family.signals(unknowns), strict=True)
    ):
        loud = shot.turns[np.abs(signal) >= _FAINTEST_BUMP * np.abs(signal).max()]
        for place in np.unique(np.round(loud / coherence)).astype(int)[:_MOST_BUMPS].tolist():
            column = signal * _bump(shot.turns, place * coherence, coherence)
            group = shot.delay if place * coherence > shot.delay else 0
            shared.setdefault((group, place), []).append((index, column))
    starts = np.cumsum([0, *(shot.turns.size for shot in family.shots)])
    columns = np.zeros((starts[-1], len(shared)), dtype=complex)
    for number, parts in enumerate(shared.values()):
        for index, column in parts:
            columns[starts[index] : starts[index + 1], number] = column
    return np.hstack([columns.real, columns.imag])


def _normalised(columns: Array) -> Array:
    sizes = np.linalg.norm(columns, axis=0)
    kept = sizes > 1e-9 * sizes.max()
    return columns[:, kept] / sizes[kept]


def _basis(columns: Array) -> Array:
    """Orthonormal columns for the directions in which these are not nearly dependent."""
    squares, vectors = eigh(columns.T @ columns)
    kept = squares > _DEPENDENT
    return columns @ (vectors[:, kept] / np.sqrt(squares[kept]))


def _most_likely(
    values: Array, sampling: Array, misfit: Array, white: float
) -> tuple[float, float, float, float]:
    """For `values` of the covariance I + s·sampling + m·misfit misfitᵀ: the least deviance, its s
    and m, and χ² for the covariance white·I + s·sampling."""
    gains, vectors = eigh(sampling)
    values, misfit = values @ vectors, vectors.T @ misfit
    misfit_levels = _LEVELS / max(np.linalg.norm(misfit, 2) ** 2, 1e-300)

    def best_at(level: float) -> tuple[float, float, float, float]:
        sizes = np.sqrt(1 + level * gains.clip(0))
        whitened, directions = values / sizes, misfit / sizes[:, None]
        # The misfit has few directions, so Woodbury's identity gives all its levels at once.
        squares, axes = eigh(directions.T @ directions)
        growth = 1 + np.outer(misfit_levels, squares.clip(0))
        explained = misfit_levels[:, None] * (whitened @ directions @ axes) ** 2 / growth
        deviances = (np.log(growth) - explained).sum(axis=1) + _EVIDENCE * (misfit_levels > 0)
        deviances += whitened @ whitened + 2 * np.log(sizes).sum()
        particles = min(level, 1 / _FEWEST) * gains.clip(0)
        expected = max(white, _LEAK * particles.mean()) + particles
        chi2, best = float(np.sum(values**2 / expected)), int(deviances.argmin())
        return deviances[best], level, misfit_levels[best], chi2

    rough = min(map(best_at, (_LEVELS[::2] / max(gains[-1], 1e-300)).tolist()))
    return min(best_at(rough[1] * step) for step in np.geomspace(0.4, 2.5, 13).tolist())
