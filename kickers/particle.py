"""The beam's reference particle."""

import math
from dataclasses import dataclass
from typing import Any

from kickers import checks
from kickers.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
PROTON_MASS = 938_272_089.43
ELECTRON_MASS = 510_998.950_69
ENERGIES = (1e-9, 1e20)
CHARGES = (1e-3, 1e6)


@dataclass(frozen=True)
class Particle:
    """The rest energy `mass` and the `kinetic_energy` in eV, and the `charge` in units of e."""

    mass: float
    charge: float
    kinetic_energy: float

    def __post_init__(self) -> None:
        mass = checks.within(self.mass, "mass", *ENERGIES, "eV")
        kinetic_energy = checks.within(self.kinetic_energy, "kinetic_energy", *ENERGIES, "eV")
        charge = checks.finite(self.charge, "charge")
        if not CHARGES[0] <= abs(charge) <= CHARGES[1]:
            raise InputError(
                f"= {charge:g} must be from {CHARGES[0]:g} to {CHARGES[1]:g} in size, in units of "
                "the proton's charge.",
                key="charge",
            )
        checks.store(self, mass=mass, charge=charge, kinetic_energy=kinetic_energy)

    @property
    def energy(self) -> float:
        """Total energy γmc² in eV."""
        return self.mass + self.kinetic_energy

    @property
    def momentum(self) -> float:
        """pc in eV."""
        return math.sqrt(self.kinetic_energy * (self.kinetic_energy + 2 * self.mass))

    @property
    def gamma(self) -> float:
        return self.energy / self.mass

    @property
    def beta(self) -> float:
        return self.momentum / self.energy

    @property
    def speed(self) -> float:
        """βc in m/s."""
        return self.beta * SPEED_OF_LIGHT


def proton(kinetic_energy: float) -> Particle:
    """A proton of this `kinetic_energy` in eV."""
    return Particle(PROTON_MASS, 1.0, kinetic_energy)


def antiproton(kinetic_energy: float) -> Particle:
    """An antiproton of this `kinetic_energy` in eV."""
    return Particle(PROTON_MASS, -1.0, kinetic_energy)


def electron(kinetic_energy: float) -> Particle:
    """An electron of this `kinetic_energy` in eV."""
    return Particle(ELECTRON_MASS, -1.0, kinetic_energy)


def positron(kinetic_energy: float) -> Particle:
    """A positron of this `kinetic_energy` in eV."""
    return Particle(ELECTRON_MASS, 1.0, kinetic_energy)


def as_particle(value: Any, row: int = 0) -> Particle:
    """A Particle, or the reference in this `row` of Xsuite's particles, as `line.particle_ref`."""
    if all(hasattr(value, name) for name in ("mass0", "q0", "p0c")):
        momentum, mass = float(value.p0c[row]), float(value.mass0)
        return Particle(mass, float(value.q0), momentum**2 / (math.hypot(momentum, mass) + mass))
    checks.instance(value, "particle", Particle, "proton(2.5e6) or a line's particle_ref")
    return value
