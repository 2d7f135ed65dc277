"""Echo data from a one-turn map that shares no code with the package."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.special import ive, j1

REVOLUTION_TIME = 1.829e-6
# The diffusion takes a step in the middle of each block of so many turns.
_BLOCK = 10


@dataclass(frozen=True)
class Machine:
    """In SI units. With j = J/ε, the tune is `tune` + `detuning` J (1 + `bend` j) + `cross` Jy.

    The action diffuses with d0 + d1 j + d2 j² a turn, and the other plane's with other_d1 jy. Both
    planes have the rms `emittance`. `ripple` has frequencies in Hz and amplitudes of the tune. The
    `jitter` is that of the tune, and the shares of the kick and of q. A synchrotron amplitude of
    one σ lowers νs by the share `bucket`. The beam is `scraped` at so many σ, its amplitudes are
    damped by the share `damping` a turn, and the monitors read low by `compression` at 2σ.
    """

    emittance: float = 4e-6
    tune: float = 0.3
    detuning: float = 400.0
    d0: float = 0.0
    d1: float = 2e-16
    particles: int = 40_000
    bend: float = 0.0
    halo: tuple[float, float] = (0.0, 1.0)
    ripple: tuple[tuple[float, float], ...] = ()
    jitter: tuple[float, float, float] = (0.0, 0.0, 0.0)
    compression: float = 0.0
    cross: float = 0.0
    other_d1: float = 0.0
    chromatic_spread: float = 0.0
    synchrotron_tune: float = 0.0
    d2: float = 0.0
    bucket: float = 0.0
    scraped: float = math.inf
    damping: float = 0.0

    def shot(self, kick: float, q: float, delay: int, random: np.random.Generator) -> NDArray:
        """⟨X − iPX⟩ in √m on each turn, of a fresh beam that is kicked by `kick` beam sizes."""
        tune, kick, q = random.normal([self.tune, kick, q], np.abs([1, kick, q]) * self.jitter)
        beam, (share, factor) = random.standard_normal((6, self.particles)), self.halo
        beam[:2, : round(share * self.particles)] *= math.sqrt(factor)
        beam[:2] /= math.sqrt(1 + share * (factor - 1))
        x, p, y, py, delta, zeta = beam = beam.compress(np.hypot(*beam[:2]) < self.scraped, axis=1)
        p += kick
        turns = np.arange(_BLOCK * math.ceil(2.5 * delay / _BLOCK))
        tunes = tune + 0.0 * turns
        for frequency, size in self.ripple:
            tunes += size * np.sin(
                math.tau * (frequency * REVOLUTION_TIME * turns + random.random())
            )
        shifts = math.tau * np.array([self.detuning, self.detuning * self.bend, self.cross])
        shifts = np.append(shifts * self.emittance, math.tau * self.chromatic_spread)
        angles = math.tau * self.synchrotron_tune * (1 - self.bucket * (delta**2 + zeta**2))
        swings, centroid = np.array([np.cos(angles), np.sin(angles)]), np.zeros(turns.size, complex)
        stops = sorted({0, delay, *range(_BLOCK // 2, turns.size, _BLOCK), turns.size})
        for start, stop in pairwise(stops):
            if start == delay:
                p -= q * x
                py += q * y
            if start % _BLOCK == _BLOCK // 2:
                self._diffuse(beam, random)
            centroid[start:stop] = _turns(beam, swings, math.tau * tunes[start:stop], shifts)
        return math.sqrt(self.emittance) * centroid

    def read(self, z: NDArray, beta: float, phase: float, noise: NDArray) -> NDArray:
        """What a monitor of this β and betatron phase makes of a shot."""
        x = (np.exp(1j * phase) * z).real
        return math.sqrt(beta) * x * (1 - self.compression * x**2 / (4 * self.emittance)) + noise

    def diffusion(self, action: float) -> float:
        j = action / self.emittance
        return self.d0 + self.d1 * j + self.d2 * j**2

    def tune_diffusion(self, kick: float, q_delay: float, delays: tuple[int, ...]) -> float:
        """The slope of the echo's log energy against τ³, from the formula for a weak lens."""
        (share, factor), radius = self.halo, np.linspace(0.01, kick + 10, 1500)
        core, j, shear = 1 / (1 + share * (factor - 1)), radius**2 / 2, math.tau * self.emittance
        density = sum(
            part
            / size
            * np.exp(-((radius - kick) ** 2) / (2 * size))
            * ive(1, kick * radius / size)
            for part, size in ((1 - share, core), (share, core * factor))
        )
        slopes, cross = shear * self.detuning * (1 + 2 * self.bend * j), shear * self.cross
        weights = radius**2 * density * j1(q_delay * j * slopes)
        logs = []
        for delay in delays:
            offsets = np.linspace(-1, 1, 301)[:, None] * min(delays)
            cubes = (delay**3 + (delay + offsets) ** 3) / (3 * self.emittance**2)
            exponents = 1j * shear * self.detuning * j * (1 + self.bend * j) * offsets
            echo = (
                np.exp(exponents - self.diffusion(j * self.emittance) * slopes**2 * cubes) @ weights
            )
            other = 1 - 1j * cross * offsets + self.other_d1 * cross**2 * cubes
            logs.append(np.log(np.sum(np.abs(echo / other[:, 0]) ** 2)))
        return -np.polyfit(np.array(delays) ** 3.0, logs, 1)[0] / (4 / 3 * math.tau**2)

    def _diffuse(self, beam: NDArray, random: np.random.Generator) -> None:
        def steps(rate: float | NDArray, rows: int) -> NDArray:
            even = random.random((rows, beam.shape[1]), np.float32) - 0.5
            return even * np.sqrt(12 * _BLOCK * rate) / self.emittance

        action = (beam[0] ** 2 + beam[1] ** 2) / 2 if self.d0 or self.d2 else 0.0
        if self.d0:
            beam[:2] *= np.sqrt(np.abs(1 + steps(2 * self.d0, 1) / action))
        if self.d2 or self.damping:
            beam[:2] *= 1 + _BLOCK * (self.d2 / self.emittance**2 / 2 - self.damping)
        beam[:2] += steps(self.d1 + self.d2 * action, 2)
        if self.other_d1:
            beam[2:4] += steps(self.other_d1, 2)


@numba.njit(fastmath=True, error_model="numpy")
def _turns(beam: NDArray, swings: NDArray, advances: NDArray, shifts: NDArray) -> NDArray:
    """The centroid before each turn. The other plane's phase is random, so it need not turn."""
    found, (own, bend, cross, chromatic) = np.zeros(advances.size, np.complex128), shifts
    for first in range(0, beam.shape[1], 512):
        part = slice(first, first + 512)
        x, p, y, py = beam[0][part], beam[1][part], beam[2][part], beam[3][part]
        delta, zeta, cosines, sines = beam[4][part], beam[5][part], swings[0][part], swings[1][part]
        for turn, advance in enumerate(advances):
            sum_x = sum_p = 0.0
            whole_cos, whole_sin = math.cos(advance), math.sin(advance)
            for i in range(x.size):
                sum_x, sum_p, j = sum_x + x[i], sum_p + p[i], (x[i] ** 2 + p[i] ** 2) / 2
                angle = j * (own + bend * j) + cross * (y[i] ** 2 + py[i] ** 2) / 2
                # The tangent of half the angle, by a series that holds to 1e-4 at 1 rad.
                half = (angle + chromatic * delta[i]) / 2
                tangent = half * (1 + half**2 * (1 / 3 + half**2 * (2 / 15 + half**2 * 17 / 315)))
                scale = 2 / (1 + tangent**2)
                cos, sin = scale - 1, scale * tangent
                cos, sin = cos * whole_cos - sin * whole_sin, sin * whole_cos + cos * whole_sin
                x[i], p[i] = cos * x[i] + sin * p[i], cos * p[i] - sin * x[i]
                delta[i], zeta[i] = (
                    cosines[i] * delta[i] + sines[i] * zeta[i],
                    cosines[i] * zeta[i] - sines[i] * delta[i],
                )
            found[turn] += complex(sum_x, -sum_p)
    return found / beam.shape[1]
