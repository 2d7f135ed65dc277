"""From a study's [beam] table to its reference particle."""

import math

from kickers.errors import InputError, warn
from kickers.particle import SPEED_OF_LIGHT, Particle
from tracking.study.ions import species_named
from tracking.study.study import Study
from tracking.study.tables import ENERGY_KEYS, LEAST_ENERGY


def particle_of(study: Study) -> Particle:
    beam = study.beam
    key = next((key for key in ENERGY_KEYS if getattr(beam, key) is not None), ENERGY_KEYS[0])
    if beam.mass is None and beam.charge is None:
        species = species_named(study.require("beam.particle"))
        if species.doubt:
            with study.blame("beam"):
                raise InputError(f'= "{species.name}" {species.doubt}', key="particle")
        mass, charge = species.mass, float(species.charge)
        if species.is_doubtful:
            warn(f"{species.guess} Put the mass number in front to choose.")
    else:
        mass, charge = study.require("beam.mass"), study.require("beam.charge")
    value = study.require(f"beam.{key}")
    with study.blame("beam"):
        # This refuses a charge of 0, before a rigidity is multiplied by it.
        Particle(mass, charge, LEAST_ENERGY)
        energy = _kinetic_energy(key, value, mass, charge)
        if energy < LEAST_ENERGY:
            raise InputError(
                f"gives a kinetic energy of {energy:.4g} eV, and the least is {LEAST_ENERGY:g} eV. "
                f"The rest energy is {mass:.6g} eV.",
                key=key,
            )
        return Particle(mass, charge, energy)


def _kinetic_energy(key: str, value: float, mass: float, charge: float) -> float:
    match key:
        case "total_energy":
            return value - mass
        case "gamma":
            return (value - 1) * mass
        case "momentum" | "rigidity":
            momentum = value * (abs(charge) * SPEED_OF_LIGHT if key == "rigidity" else 1)
            return momentum**2 / (math.hypot(momentum, mass) + mass)
    return value
