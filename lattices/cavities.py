"""A ring's cavities, set to hold a stationary bunch at ζ = 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kickers.particle import Particle
from lattices.optics import Rf


@dataclass(frozen=True)
class Cavity:
    """A particle gains |q| · voltage · sin(phase − 2π · harmonic · ζ/C), in both codes."""

    name: str
    at: float
    voltage: float
    harmonic: int
    phase: float

    @property
    def slope(self) -> float:
        """Positive if it slows a particle that runs ahead, which is stable below transition."""
        return self.voltage * self.harmonic * math.cos(self.phase)


def switched_off(cavities: Sequence[Cavity]) -> tuple[Cavity, ...]:
    return tuple(replace(cavity, voltage=0.0) for cavity in cavities)


def phased(cavities: Sequence[Cavity], slip_factor: float) -> tuple[Cavity, ...]:
    """Each cavity on a zero crossing, so that together they focus. Opposed ones stay opposed."""
    crossing = [
        replace(cavity, voltage=abs(cavity.voltage), phase=math.pi if cavity.slope < 0 else 0.0)
        for cavity in cavities
    ]
    if sum(cavity.slope for cavity in crossing) * slip_factor > 0:
        return tuple(replace(cavity, phase=math.pi - cavity.phase) for cavity in crossing)
    return tuple(crossing)


def rf_of(cavities: Sequence[Cavity], particle: Particle, slip_factor: float) -> Rf | None:
    """The phased cavities as one, at the harmonic that focuses most; None if they hold no bunch."""
    slope = abs(sum(cavity.slope for cavity in cavities))
    focusing = math.tau * abs(slip_factor * particle.charge) * slope
    half_sine = math.sqrt(focusing / (particle.beta**2 * particle.energy)) / 2
    if not 0 < half_sine < 1:
        return None
    main = max(cavities, key=lambda cavity: abs(cavity.slope))
    return Rf(math.asin(half_sine) / math.pi, main.harmonic, slope / main.harmonic, main.at)
