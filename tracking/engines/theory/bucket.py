"""Synchrotron oscillations in a sinusoidal bucket, where the large ones are slower."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ellipe, ellipk, ellipkm1, roots_legendre

from kickers.arrays import Array
from tracking.experiment.bunch import BUCKET_FILL

_REACH_TEMPERATURES = 14.0
_HOTTEST = 100.0
_ITERATIONS = 60


@dataclass(frozen=True)
class SynchrotronOrbits:
    """Each orbit's share of the bunch, its tune over νs, and its amplitude of δ over σδ."""

    weights: Array
    tunes: Array
    amplitudes: Array


@lru_cache(maxsize=32)
def thermal_orbits(filling: float, count: int) -> SynchrotronOrbits:
    """Quadrature over the density exp(−H/T), H = p² + sin²(φ/2), whose rms p is `filling`.

    An amplitude is that of the pendulum's fundamental; its third harmonic is about H/16 of that.
    """
    points, rule = roots_legendre(count)
    temperature = 2 * filling**2
    for _ in range(_ITERATIONS):
        energies = min(BUCKET_FILL, _REACH_TEMPERATURES * temperature) * (points + 1) / 2
        periods = ellipk(energies)
        weights = rule * periods * np.exp(-energies / temperature)
        weights /= weights.sum()
        variance = weights @ (ellipe(energies) / periods - (1 - energies))
        temperature = min(_HOTTEST, temperature * filling**2 / variance)
    nome = np.exp(-math.pi * ellipkm1(energies) / periods)
    tunes = math.pi / (2 * periods)
    return SynchrotronOrbits(weights, tunes, 4 * tunes * np.sqrt(nome) / (1 + nome) / filling)
