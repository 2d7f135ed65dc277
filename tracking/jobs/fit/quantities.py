"""What the user asks for, as functions of the fit's unknowns.

The shape of the signal holds μ = 2π ε dν/dJ and the kick a in beam sizes. Its size in metres is
a√(βε), so the monitor's β and gain then part the emittance from the detuning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tracking.jobs.fit.unknowns import Family, Unknowns

Quantity = Callable[[Unknowns], float]
# The power of the monitors' gain in each quantity.
GAIN_POWERS = {"emittance": 2, "detuning": -2, "diffusion": 4, "d0": 4, "d1": 4}


@dataclass(frozen=True)
class Quantities:
    """`beta` is the monitor's in m, `path_length` what bunching adds to dν/dJ, in 1/m, and
    `nominal_q` the first shot's by the study or its header."""

    family: Family
    beta: float
    path_length: float
    nominal_q: float

    def centroid_tune(self, unknowns: Unknowns) -> float:
        return unknowns.centroid_tune

    def tune(self, unknowns: Unknowns) -> float:
        return self.family.tune(unknowns)

    def tune_spread(self, unknowns: Unknowns) -> float:
        return unknowns.shear / math.tau

    def kick_sigma(self, unknowns: Unknowns) -> float:
        return math.sqrt(unknowns.kick_squared)

    def emittance(self, unknowns: Unknowns) -> float:
        return unknowns.amplitude**2 / (unknowns.kick_squared * self.beta)

    def detuning(self, unknowns: Unknowns) -> float:
        return self.tune_spread(unknowns) / self.emittance(unknowns) - self.path_length

    def q(self, unknowns: Unknowns) -> float:
        return self.nominal_q * unknowns.lens_ratio

    def d0(self, unknowns: Unknowns) -> float:
        return self.family.diffusion(unknowns)[0] * self.emittance(unknowns) ** 2

    def d1(self, unknowns: Unknowns) -> float:
        return self.family.diffusion(unknowns)[1] * self.emittance(unknowns) ** 2

    def diffusion_at(self, action: float) -> Quantity:
        """D at J = `action`, in m."""
        return lambda u: self.d0(u) + self.d1(u) * action / self.emittance(u)

    def best_action(self, unknowns: Unknowns, error: Callable[[Quantity], float]) -> float:
        """The J at which D has its least error: the vertex of a parabola through three."""
        middle = unknowns.action * self.emittance(unknowns)
        low, centre, high = (error(self.diffusion_at(k * middle)) ** 2 for k in (0, 1, 2))
        return middle * float(np.clip(1 - (high - low) / (2 * (high - 2 * centre + low)), 0.2, 3))
