"""What a ring's pipe would take of the beam, where the pipe is no aperture in the tracking."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.optics import Optics
from tracking.experiment.beam import Beam, Particles, sample_beam
from tracking.experiment.experiment import Experiment

# A plan pushes the kick until 2% are lost. So many particles give that share to a twentieth.
_PARTICLES = 16384


def pipe_losses(experiment: Experiment) -> float:
    """The share of the beam that the two kicks take to the ring's pipe, in the linear optics."""
    if (radius := experiment.ring.pipe_radius) is None:
        return 0.0
    sample, phases = _sample(experiment.beam, experiment.ring.optics)
    amplitudes = sample.normalised[::2] - 1j * sample.normalised[1::2]
    amplitudes[experiment.plane] += np.resize(experiment.dipole_phasors, _PARTICLES)
    before, (cos, sin) = amplitudes.real**2 + amplitudes.imag**2, phases
    after = before * (cos**2 + (sin + _lens_strengths(experiment)[:, None] * cos) ** 2)
    places, momenta = _tight_places(experiment.ring.optics), np.abs(sample.delta)

    def touches(squares: Array, momenta: Array, places: Array) -> NDArray[np.bool_]:
        (u, v), (root_beta_x, root_beta_y, dispersion) = np.sqrt(squares), places[..., None]
        reach = (root_beta_x * u + dispersion * momenta) ** 2 + (root_beta_y * v) ** 2
        return reach.max(axis=0) > radius**2

    # Most particles would clear the pipe even if all its tight places were in one.
    near = touches(np.maximum(before, after), momenta, places.max(axis=1, keepdims=True))
    lost = [touches(squares[:, near], momenta[near], places) for squares in (before, after)]
    return float(np.count_nonzero(np.any(lost, axis=0)) / _PARTICLES)


def _lens_strengths(experiment: Experiment) -> Array:
    """|q| in x and in y. The beam has filamented, so the sign plays no part."""
    kicker, ring = experiment.quadrupole, experiment.ring
    turning = np.exp(4j * np.pi * np.outer(ring.optics.tunes, np.arange(len(kicker.train))))
    return np.abs(kicker.kick.k_q * (turning @ kicker.train) * ring.optics_at(kicker.at).beta)


@lru_cache(maxsize=4)
def _sample(beam: Beam, optics: Optics) -> tuple[Particles, tuple[Array, Array]]:
    """With the cosines and sines of an even spread of phases at the lens, in x and in y."""
    phases = np.outer([math.sqrt(2), math.sqrt(3)], np.arange(_PARTICLES))
    return sample_beam.__wrapped__(beam, optics, _PARTICLES, 0), (np.cos(phases), np.sin(phases))


@lru_cache(maxsize=8)
def _tight_places(optics: Optics) -> Array:
    """Rows √βx, √βy, |Dx| at the places where some mix of the three is largest."""
    sizes = np.array([np.sqrt(optics.beta_x), np.sqrt(optics.beta_y), np.abs(optics.dispersion_x)])
    x, y, d = sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)
    mixes = np.linspace(0, 1, 7)
    merits = [(a * x + (1 - a) * d) ** 2 * b + y**2 * (1 - b) for a in mixes for b in mixes]
    return sizes[:, np.unique(np.argmax(merits, axis=1))]
