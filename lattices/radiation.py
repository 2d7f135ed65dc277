"""Synchrotron radiation, from a ring's radiation integrals."""

import math
from dataclasses import dataclass
from typing import Any

from kickers.particle import Particle

# ħc in eV m, and the fine-structure constant.
_HBAR_C, _FINE_STRUCTURE = 1.973_269_804_593e-7, 7.297_352_564_3e-3


def is_light(particle: Particle) -> bool:
    """An electron or a positron. Any other particle radiates only if that is asked for."""
    return particle.mass < 1e6


@dataclass(frozen=True)
class Radiation:
    """What one turn does to the two transverse modes and the longitudinal one.

    Amplitudes shrink by the share `damping`, and quantum excitation adds `excitation` to εx, to εy
    and to the σδ² of a bunch. The `energy_loss` is in eV.
    """

    damping: tuple[float, float, float]
    excitation: tuple[float, float, float]
    energy_loss: float
    revolution_time: float

    @classmethod
    def from_integrals(
        cls,
        particle: Particle,
        revolution_time: float,
        i2: float,
        i3: float,
        i4: tuple[float, float],
        i5: tuple[float, float],
    ) -> "Radiation":
        """The pairs are (x, y)."""
        charge_squared = particle.charge**2 * _FINE_STRUCTURE * _HBAR_C
        loss = 2 / 3 * charge_squared * particle.beta**3 * particle.gamma**4 * i2
        rate = loss / (2 * particle.energy * i2)
        quantum = 2 * rate * 55 / (32 * math.sqrt(3)) * _HBAR_C / particle.mass * particle.gamma**2
        damping = (rate * (i2 - i4[0]), rate * (i2 - i4[1]), rate * (2 * i2 + sum(i4)))
        return cls(damping, (quantum * i5[0], quantum * i5[1], quantum * i3), loss, revolution_time)

    @property
    def emittance(self) -> float | None:
        """The horizontal equilibrium in m; None where that plane is not damped."""
        return self._equilibrium(0)

    @property
    def vertical_emittance(self) -> float | None:
        """The same for the other mode, from the lattice's coupling and vertical dispersion."""
        return self._equilibrium(1)

    @property
    def momentum_spread(self) -> float | None:
        variance = self._equilibrium(2)
        return variance and math.sqrt(variance)

    @property
    def damping_times(self) -> list[float]:
        """Of the amplitudes, in s. One that is negative is a time of growth."""
        return [self.revolution_time / share for share in self.damping]

    def as_json(self) -> dict[str, Any]:
        return {
            "emittance": self.emittance,
            "vertical_emittance": self.vertical_emittance,
            "momentum_spread": self.momentum_spread,
            "damping_times": self.damping_times,
            "energy_loss": self.energy_loss,
        }

    def _equilibrium(self, plane: int) -> float | None:
        damping = self.damping[plane]
        return self.excitation[plane] / (2 * damping) if damping > 0 else None
