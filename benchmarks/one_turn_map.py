"""Echo data from a one-turn map that shares no code with the package."""

import math
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Machine:
    """In SI units; the action diffuses with D(J) = d0 + d1 J/ε a turn."""

    emittance: float = 4e-6
    tune: float = 0.3
    detuning: float = 400.0
    d0: float = 0.0
    d1: float = 2e-16
    particles: int = 40_000

    def shot(self, kick: float, q: float, delay: int, random: np.random.Generator) -> NDArray:
        """⟨X − iPX⟩ in √m on each turn, of a fresh beam that is kicked by `kick` beam sizes."""
        x, p = random.normal(size=(2, self.particles))
        p += kick
        d0, d1 = self.d0 / self.emittance**2, self.d1 / self.emittance**2
        shear, centroid = math.tau * self.detuning * self.emittance, []
        for start in range(0, 5 * delay // 2, _BLOCK):
            for turn in range(start, start + _BLOCK):
                if turn == delay:
                    p -= q * x
                centroid.append(_turn(x, p, math.tau * self.tune, shear))
                if turn == start + _BLOCK // 2:
                    _diffuse(x, p, _BLOCK * d0, _BLOCK * d1, random)
        return math.sqrt(self.emittance) * np.array(centroid)


_BLOCK = 10


def _diffuse(x: NDArray, p: NDArray, d0: float, d1: float, random: np.random.Generator) -> None:
    if d0:
        action = (x**2 + p**2) / 2
        stretch = np.sqrt(np.abs(1 + random.normal(0, math.sqrt(2 * d0), x.size) / action))
        x *= stretch
        p *= stretch
    for coordinate in (x, p) if d1 else ():
        coordinate += random.normal(0, math.sqrt(d1), x.size)


@numba.njit(fastmath=True)
def _turn(x: NDArray, p: NDArray, advance: float, shear: float) -> complex:
    """The centroid before the turn. The detuning's angle is small, so its series is exact."""
    sum_x = sum_p = 0.0
    own = complex(math.cos(advance), math.sin(advance))
    for index in range(x.size):
        sum_x, sum_p = sum_x + x[index], sum_p + p[index]
        angle = shear * (x[index] ** 2 + p[index] ** 2) / 16
        square = angle * angle
        sine = angle * (1 - square / 6 * (1 - square / 20 * (1 - square / 42)))
        step = complex(math.sqrt(1 - sine * sine), sine)
        step *= step
        step *= step
        z = complex(x[index], -p[index]) * own * step * step
        x[index], p[index] = z.real, -z.imag
    return complex(sum_x, -sum_p) / x.size
