"""The direct space-charge tune shift of a Gaussian beam."""

import math
from functools import lru_cache

import numpy as np
from scipy.constants import elementary_charge, epsilon_0

from kickers.arrays import Array
from lattices.optics import Optics
from lattices.ring import Ring
from tracking.experiment.beam import Beam
from tracking.experiment.collective.bunches import bunch_count, bunch_length, particles_per_ampere


@lru_cache(maxsize=32)
def tune_shift_per_ampere(ring: Ring, beam: Beam) -> tuple[float, float]:
    """Δνx and Δνy at the centre of the unkicked beam: −r λ/(2π β²γ³) ∮ βx ds/(σx (σx + σy)).

    λ is the highest number of particles a metre. Images in the pipe are left out.
    """
    optics, particle = ring.optics, ring.particle
    radius = particle.charge**2 * elementary_charge / (4 * math.pi * epsilon_0 * particle.mass)
    filled = bunch_count(ring, beam) * math.sqrt(2 * math.pi) * bunch_length(ring, beam)
    density = particles_per_ampere(ring) / min(filled, optics.circumference)
    strength = -radius * density / (2 * math.pi * particle.beta**2 * particle.gamma**3)
    sizes = beam_sizes(optics, beam)
    focusing = np.array([optics.beta_x, optics.beta_y]) / (sizes * sizes.sum(axis=0))
    shift_x, shift_y = strength * np.trapezoid(focusing, optics.s)
    return float(shift_x), float(shift_y)


def beam_sizes(optics: Optics, beam: Beam) -> Array:
    """Rows σx and σy in m, at the places `optics.s`."""
    dispersive = optics.dispersion_x * beam.momentum_spread
    return np.sqrt(
        [optics.beta_x * beam.emittance_x + dispersive**2, optics.beta_y * beam.emittance_y]
    )
