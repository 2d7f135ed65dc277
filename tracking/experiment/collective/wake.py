"""The strength of a bunch's longitudinal field, E = −g/(4π ε0 γ²) times the slope of its charge."""

import math
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from lattices.ring import Ring
from tracking.experiment.beam import Beam
from tracking.experiment.bunch import NoEquilibriumError, bunch_of, thinning
from tracking.experiment.collective.bunches import (
    bunch_count,
    momentum_spread,
    particles_per_ampere,
)
from tracking.experiment.collective.space_charge import beam_sizes, field_constant

# The mean of ln(d/σ) over the distances d between the particles of a round Gaussian beam.
_MEAN_LOGARITHM = math.log(2) - np.euler_gamma / 2
# In free space a wave k has the field that a pipe of radius 1.123 γ/k gives. This is the mean of
# that over the curvature at a Gaussian's centre, in units of γσζ.
_FREE_SPACE = 0.78
# That of a uniform beam which fills its pipe.
LEAST_G = 0.5


def g_factor(ring: Ring, beam: Beam) -> float:
    """2 ln(2b/(σx + σy)) − 0.81: the mean over a Gaussian beam in a pipe, and round the ring.

    With no pipe nearer than that, the bare bunch's length in its own frame sets b.
    """
    optics, length = ring.optics, bunch_of(ring.optics, momentum_spread(beam)).length
    pipe = ring.aperture or ring.pipe_radius or math.inf
    radius = min(pipe, _FREE_SPACE * ring.particle.gamma * length)
    local = 2 * (np.log(2 * radius / beam_sizes(optics, beam).sum(axis=0)) - _MEAN_LOGARITHM)
    return max(float(np.trapezoid(local, optics.s)) / optics.circumference, LEAST_G)


def wake_per_ampere(ring: Ring, beam: Beam) -> float:
    """N r g C/(β²γ³) in m², for the N particles of one bunch."""
    count = particles_per_ampere(ring) / bunch_count(ring, beam)
    return (
        count * field_constant(ring.particle) / 2 * g_factor(ring, beam) * ring.optics.circumference
    )


def synchrotron_shift_per_ampere(ring: Ring, beam: Beam) -> float:
    """Δνs/νs at the centre of a bunch, to first order: wake λ/(2 ηC σδ²)."""
    optics, spread = ring.optics, momentum_spread(beam)
    potential = wake_per_ampere(ring, beam) * bunch_of(optics, spread).peak_density
    return potential / (2 * optics.slip_factor * optics.circumference * spread**2)


def with_wake(ring: Ring, beam: Beam, current: float) -> Beam:
    return replace(beam, wake=current * wake_per_ampere(ring, beam))


def current_at_same_peak(ring: Ring, beam: Beam, current: float) -> float:
    """That of the matched bunch which is as dense as the bare one is at this `current`, in A."""
    with suppress(NoEquilibriumError) if beam.given else nullcontext():
        wake = current * wake_per_ampere(ring, beam)
        current *= thinning(ring.optics, momentum_spread(beam), wake)
    return current
