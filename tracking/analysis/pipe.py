"""The room that a ring leaves the beam, and what its pipe would take where that is not tracked."""

import json
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from lattices.optics import Optics
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from tracking.experiment.beam import Beam, Particles, sample_beam
from tracking.experiment.experiment import Experiment
from tracking.runtime.cache import kept

# A plan pushes the kick until 2% are lost. So many particles give that share to a twentieth.
_PARTICLES = 16384


def pipe_losses(experiment: Experiment, kick: float = 1.0, lens: float = 1.0) -> float:
    """The share that reaches the pipe in the linear optics, with these factors on the kickers."""
    if (radius := experiment.ring.pipe_radius) is None:
        return 0.0
    sample, phases = _sample(experiment.beam, experiment.ring.optics)
    amplitudes = sample.normalised[::2] - 1j * sample.normalised[1::2]
    amplitudes[experiment.plane] += kick * np.resize(experiment.dipole_phasors, _PARTICLES)
    before, (cos, sin) = amplitudes.real**2 + amplitudes.imag**2, phases
    after = before * (cos**2 + (sin + abs(lens) * _lens_strengths(experiment)[:, None] * cos) ** 2)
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


@lru_cache(maxsize=1)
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


def acceptance_of(experiment: Experiment) -> Array:
    """The least a²/β in x and y, of the pipe, the lattice's apertures and the kickers' plates."""
    ring, optics = experiment.ring, experiment.ring.optics
    openings = [(k.at, *[k.kick.aperture] * 2, *k.kick.aperture_centre) for k in experiment.kickers]
    s, *sizes = np.array([*openings, *(row[:5] for row in _openings(ring))]).T
    betas = np.array([np.interp(s, optics.s, beta) for beta in (optics.beta_x, optics.beta_y)])
    least = np.min(np.maximum(np.array(sizes[:2]) - np.abs(sizes[2:]), 1e-9) ** 2 / betas, axis=1)
    if radius := ring.aperture or ring.pipe_radius:
        least = np.minimum(least, radius**2 / np.array([optics.beta_x.max(), optics.beta_y.max()]))
    return np.asarray(least)


def _openings(ring: Ring) -> list[list[float]]:
    def found() -> bytes:
        from tracking.engines.openings import openings_of

        return json.dumps(openings_of(ring.line())).encode()

    return (
        []
        if isinstance(ring, SmoothRing)
        else json.loads(kept("openings", ring.fingerprint, found))
    )
