"""What the residuals say of the noise: white, from a finite number of particles, and misfit.

Only the first is independent from turn to turn. The other two lie in the signal's own band, where
they hurt far more than their rms shows. Their sizes come from the likelihood of that band's
residuals, less the directions that the fit has taken up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, eigh, matmul_toeplitz

from kickers.arrays import Array
from tracking.engines.theory.dephasing import chromatic_factor, cross_factor
from tracking.engines.theory.model import EchoModel
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.unknowns import Family, Unknowns

# The theory's quadrature and the solver's tolerance, as a share of the first amplitude.
_LEAST_NOISE = 1e-5
_COHERENT = 0.6
_MOST_BUMPS = 240
_FAINTEST_BUMP = 0.02
_MOST_TURNS_A_BUMP = 4000
# Twice the log-likelihood that a misfit must gain; white noise passes it once in about 50 fits.
_MISFIT_EVIDENCE = 4.0
_DEPENDENT = 1e-8
_LEVELS = np.concatenate([[0.0], np.logspace(-2, 10, 49)])


@dataclass(frozen=True, eq=False)
class Noise:
    """The covariance white² I + sampling² K + misfit² BBᵀ of all the shots' positions in a row.

    `white` is an rms for each shot and `sampling` one for all, in the data's unit. `misfit` is the
    rms of a slow error in the model's amplitude and phase, as a share of the signal.
    """

    shots: list[Shot]
    correlation: Array
    modulations: Array
    white: Array
    sampling: float = 0.0
    misfit: float = 0.0

    def variance(self, influence: Array) -> float:
        """Of the sum of the positions with these weights."""
        white = np.repeat(self.white, [shot.turns.size for shot in self.shots])
        sampled = influence @ self.correlated(influence[:, None])[:, 0] if self.sampling else 0.0
        return float(
            np.sum((white * influence) ** 2)
            + self.sampling**2 * sampled
            + self.misfit**2 * np.sum((influence @ self.modulations) ** 2)
        )

    def correlated(self, columns: Array) -> Array:
        """K times the columns.

        Simulated shots with one seed hold the same particles, so they share their noise until the
        quadrupole fires. Where they do not, this errs on the safe side.
        """
        turns = np.concatenate([shot.turns for shot in self.shots])
        owners = np.concatenate(
            [np.where(shot.turns > shot.delay, index, -1) for index, shot in enumerate(self.shots)]
        )
        products = np.empty_like(columns)
        for owner in np.unique(owners):
            rows = owners == owner
            places = turns[rows] - turns[rows].min()
            filled = np.zeros((places.max() + 1, columns.shape[1]))
            np.add.at(filled, places, columns[rows])
            products[rows] = matmul_toeplitz(self.correlation[: len(filled)], filled)[places]
        return products


def by_shot(shots: list[Shot], rows: Array) -> list[Array]:
    return np.split(rows, np.cumsum([shot.turns.size for shot in shots])[:-1])


def estimate_noise(family: Family, unknowns: Unknowns, absorbed: Array) -> Noise:
    """The noise about a fit; the columns of `absorbed` are the changes that it can follow."""
    shots, residuals = family.shots, family.residuals(unknowns)
    longest = max(np.abs(shot.turns).max() for shot in shots)
    correlation = _sampling_correlation(family.model(unknowns, shots[0]), 2 * longest + 1)
    # The turns in which the particles fall out of step, from whatever cause.
    fallen = np.append(np.abs(correlation) < _COHERENT, True)
    coherence = float(np.clip(np.argmax(fallen), 4, max(longest / 4, 4)))
    modulations = _modulations(family, unknowns, coherence)
    bands = [_band(shot, unknowns.centroid_tune, coherence, len(shots)) for shot in shots]
    # The whole rms counts as white. Were it less, clean data would need a huge smooth misfit to
    # explain the least roughness.
    freedom = max(0.5, 1 - (absorbed.shape[1] + len(shots)) / absorbed.shape[0])
    white = np.array([residual.std() / math.sqrt(freedom) for residual in residuals])
    white = white.clip(_LEAST_NOISE * unknowns.amplitude)
    noise = Noise(shots, correlation.real, modulations, white)

    # In units of the white noise, an orthonormal basis of the band that the fit has left alone.
    unit = np.repeat(white, [shot.turns.size for shot in shots])[:, None]
    offsets = block_diag(*(np.ones((shot.turns.size, 1)) for shot in shots))
    taken = _basis(_normalised(np.hstack([absorbed, offsets]) / unit))
    probes = _normalised(np.hstack([block_diag(*bands), modulations / unit]))
    probes = _basis(probes - taken @ (taken.T @ probes)) / unit
    if not probes.size:
        return noise
    sampling, misfit = _most_likely(
        np.concatenate(residuals) @ probes,
        probes.T @ noise.correlated(probes),
        probes.T @ modulations,
    )
    return replace(noise, sampling=math.sqrt(sampling), misfit=math.sqrt(misfit))


def monitor_noise(turns: NDArray[np.int64], residual: Array) -> float:
    """The rms of the white part, from the median of a spectrum whose lines take up little of it."""
    filled = np.zeros(np.ptp(turns) + 1)
    window = np.hanning(filled.size + 2)[1:-1][turns - turns[0]]
    filled[turns - turns[0]] = window * residual
    power = np.abs(np.fft.rfft(filled)) ** 2 / (window @ window)
    return math.sqrt(np.median(power) / math.log(2))


def _sampling_correlation(model: EchoModel, count: int) -> NDArray[np.complex128]:
    """The autocorrelation of the particles' own oscillations, ⟨J exp(iψ(n))⟩/⟨J⟩."""
    lags = np.arange(float(count))
    p, added = 1 - 1j * model.shear * lags, model.kick**2 / 2
    betatron = np.exp(2j * np.pi * model.tune * lags + added * (1 / p - 1)) * (1 + added / p) / p**2
    factors = chromatic_factor(model, 0, lags) * cross_factor(model, 0, lags, 0)
    return betatron * factors / (1 + added)


def _bumps(turns: NDArray[np.int64], centres: Array, width: float) -> Array:
    """Gaussians whose squares add up to 1 when they stand `width` apart."""
    return np.exp(-(((turns[:, None] - centres) / width) ** 2) / 2) / math.pi**0.25


def _band(shot: Shot, tune: float, coherence: float, shots: int) -> Array:
    """Short wave packets at the tune, all along the record or as many as time allows."""
    count = min(
        math.ceil(2 * shot.turns[-1] / coherence),
        max(4, _MOST_BUMPS // shots),
        max(4, _MOST_BUMPS * _MOST_TURNS_A_BUMP // (shots**2 * shot.turns.size)),
        shot.turns.size // 8,
    )
    bumps = _bumps(shot.turns, np.linspace(0, shot.turns[-1], count), coherence / 2)
    packets = bumps * np.exp(2j * np.pi * tune * shot.turns)[:, None]
    return np.hstack([packets.real, packets.imag])


def _modulations(family: Family, unknowns: Unknowns, coherence: float) -> Array:
    """The signal times slow bumps. Before the quadrupole, all shots share the model's error."""
    shared: dict[tuple[int, int], list[tuple[int, NDArray[np.complex128]]]] = {}
    for index, shot in enumerate(family.shots):
        signal = family.signal(unknowns, shot)
        loud = shot.turns[np.abs(signal) >= _FAINTEST_BUMP * np.abs(signal).max()]
        for place in np.unique(np.round(loud / coherence)).astype(int)[:_MOST_BUMPS].tolist():
            column = signal * _bumps(shot.turns, np.array([place * coherence]), coherence)[:, 0]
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


def _most_likely(values: Array, sampling: Array, misfit: Array) -> tuple[float, float]:
    """The likeliest s and m for `values` of the covariance I + s·sampling + m·misfit misfitᵀ."""
    gains, vectors = eigh(sampling)
    values, misfit = values @ vectors, vectors.T @ misfit
    sampling_levels = _LEVELS / max(gains[-1], 1e-300)
    misfit_levels = _LEVELS / max(np.linalg.norm(misfit, 2) ** 2, 1e-300)
    deviances = []
    for level in sampling_levels:
        sizes = np.sqrt(1 + level * gains.clip(0))
        whitened, directions = values / sizes, misfit / sizes[:, None]
        # The misfit has few directions, so Woodbury's identity gives all its levels at once.
        squares, axes = eigh(directions.T @ directions)
        growth = 1 + np.outer(misfit_levels, squares.clip(0))
        explained = misfit_levels[:, None] * (whitened @ directions @ axes) ** 2 / growth
        deviances.append(
            whitened @ whitened
            + 2 * np.log(sizes).sum()
            + (np.log(growth) - explained).sum(axis=1)
            + _MISFIT_EVIDENCE * (misfit_levels > 0)
        )
    row, column = divmod(int(np.argmin(deviances)), _LEVELS.size)
    return float(sampling_levels[row]), float(misfit_levels[column])
