"""The space charge of the unkicked Gaussian beam, from formulas."""

import math
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.constants import elementary_charge, epsilon_0

from kickers.arrays import Array
from kickers.particle import Particle
from lattices.optics import Optics
from lattices.ring import Ring
from tracking.experiment.beam import Beam
from tracking.experiment.collective.bunches import peak_density_per_ampere

# The charge rises over so many of the slowest beats of the beam's size, within these turns.
_BEATS, _SHORTEST_RAMP, _LONGEST_RAMP = 5, 32, 160
_PLACES, _NODES = 200, 48


def field_constant(particle: Particle) -> float:
    """2r/(β²γ³), in m: λ particles a metre deflect one at the distance d by this λ/d a metre."""
    radius = particle.charge**2 * elementary_charge / (4 * math.pi * epsilon_0 * particle.mass)
    return 2 * radius / (particle.beta**2 * particle.gamma**3)


@lru_cache(maxsize=32)
def tune_shift_per_ampere(ring: Ring, beam: Beam) -> tuple[float, float]:
    """Δνx and Δνy at the centre of the beam: −r λ/(2π β²γ³) ∮ βx ds/(σx (σx + σy)).

    λ is the highest number of particles a metre. Images in the pipe are left out.
    """
    integrals = np.asarray(np.trapezoid(shift_per_metre(ring.optics, beam), ring.optics.s))
    shift_x, shift_y = _perveance_per_ampere(ring, beam) * integrals
    return float(shift_x), float(shift_y)


def shift_per_metre(optics: Optics, beam: Beam) -> Array:
    """Rows for x and y at the places `optics.s`, for a perveance of 1."""
    sizes = beam_sizes(optics, beam)
    return -np.array([optics.beta_x, optics.beta_y]) / (4 * math.pi * sizes * sizes.sum(axis=0))


def shifts_at_amplitudes(ring: Ring, beam: Beam, current: float, amplitudes: Array) -> Array:
    """Rows Δνx and Δνy in the bunch's centre, for rows of amplitudes in betatron beam sizes.

    The Gaussian's potential is an integral over Gaussians, and each has a mean over the phases.
    """
    optics = ring.optics
    s = (np.arange(_PLACES) + 0.5) * optics.circumference / _PLACES
    betas = np.array([np.interp(s, optics.s, beta) for beta in (optics.beta_x, optics.beta_y)])
    squares = np.array([np.interp(s, optics.s, size) ** 2 for size in beam_sizes(optics, beam)])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    # [plane, place, node]: the variance of each Gaussian, from the beam's own to infinity.
    t, scale = (nodes + 1) / 2, np.sqrt(squares.prod(axis=0))[:, None]
    widths, measure = squares[..., None] + scale * (t / (1 - t)) ** 2, scale * t / (1 - t) ** 3
    own = betas * [[beam.emittance_x], [beam.emittance_y]]
    # Each plane's factors depend on its own amplitude alone, and a mesh repeats those.
    levels, slopes, rows = [], [], []
    for plane in (0, 1):
        distinct, row = np.unique(amplitudes[plane], return_inverse=True)
        z = np.outer(distinct**2, own[plane, :, None] / (4 * widths[plane]))
        common = betas[plane, :, None] / widths[plane] * measure / np.sqrt(widths.prod(axis=0))
        levels.append(special.i0e(z))
        slopes.append((levels[-1] - special.i1e(z)) * (common * weights).ravel() / _PLACES)
        rows.append(row)
    means = np.array([slopes[0] @ levels[1].T, levels[0] @ slopes[1].T])[:, rows[0], rows[1]]
    return (
        -current * _perveance_per_ampere(ring, beam) * optics.circumference * means / (8 * math.pi)
    )


def image_shift_per_ampere(ring: Ring, beam: Beam, pipe_radius: float) -> float:
    """Laslett's shift of the centroid's tune in a round pipe, at the highest density."""
    focusing = (
        np.trapezoid((ring.optics.beta_x, ring.optics.beta_y)[beam.plane], ring.optics.s)
        / pipe_radius**2
    )
    return -_perveance_per_ampere(ring, beam) * float(focusing) / (4 * math.pi)


def ramp_turns(ring: Ring, beam: Beam, current: float) -> int:
    """Enough for the beam to follow its rising charge, and so to stay matched."""
    shifts = np.multiply(tune_shift_per_ampere(ring, beam), current)
    # The size beats at twice a tune that is shifted by about 5/8 as much, and the dispersion at it.
    doubled = 2 * (np.array(ring.optics.tunes) + np.outer([0, 5 / 8], shifts))
    nearest = np.abs(doubled - np.rint(doubled)).min()
    return int(np.clip(_BEATS / max(nearest, 1e-9), _SHORTEST_RAMP, _LONGEST_RAMP))


def beam_sizes(optics: Optics, beam: Beam) -> Array:
    """Rows σx and σy in m, at the places `optics.s`."""
    dispersive = optics.dispersion_x * beam.momentum_spread
    return np.sqrt(
        [optics.beta_x * beam.emittance_x + dispersive**2, optics.beta_y * beam.emittance_y]
    )


def _perveance_per_ampere(ring: Ring, beam: Beam) -> float:
    return field_constant(ring.particle) * peak_density_per_ampere(ring, beam)
