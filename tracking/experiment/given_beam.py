"""The particles of beam.file, with the sizes that they have in the study's ring."""

import hashlib
import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from kickers.errors import InputError, warn
from lattices.placement import PLANES
from lattices.ring import Ring
from tracking.experiment.beam import Beam, GivenBeam, Particles
from tracking.experiment.rings import beams_ring, ring_of
from tracking.measurements.particles import read_particles
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

# In m. A flat beam needs a size all the same, as the unit of its errors.
LEAST_EMITTANCE = 1e-15


def given_beam(study: Study) -> Beam:
    """With the echo in x."""
    ring, path = beams_ring(study, ring_of(study)), study.require("beam.file")
    # A file may have changed between two readings of a study.
    beam, warnings = _beam_in(path, ring, study.beam.bunched, study.reading)
    warn(*warnings)
    return beam


@lru_cache(maxsize=2)
def _beam_in(path: Path, ring: Ring, bunched: bool, reading: str) -> tuple[Beam, list[str]]:
    with gathered() as warnings:
        coordinates, weights = read_particles(path, ring.particle)
    if (coordinates.shape[1] if weights is None else np.count_nonzero(weights)) < 3:
        raise InputError("has too few particles to give the beam a size.", source=str(path))
    digest = hashlib.sha256(
        coordinates.tobytes() + np.asarray(1 if weights is None else weights).tobytes()
    )
    # Rough runs take the first few for all, and a file may be sorted.
    order = np.random.default_rng(0).permutation(coordinates.shape[1])
    weights = None if weights is None else weights[order] / weights.mean()
    particles = Particles.of(coordinates[:, order], ring.optics_at(0.0), weights)
    emittances, mismatches, offsets = [], [], []
    for mode in np.split(particles.normalised, 2):
        moments = np.cov(mode, aweights=weights, bias=True)
        area = np.linalg.det(moments)
        # Particles on a line have no area but that of rounding.
        area *= area > 1e-13 * np.trace(moments) ** 2
        emittances.append(max(math.sqrt(area), LEAST_EMITTANCE))
        mismatches.append(max(float(np.trace(moments)) / 2 / emittances[-1], 1.0))
        offsets.append(math.hypot(*np.average(mode, 1, weights)) / math.sqrt(emittances[-1]))
    spread = math.sqrt(np.cov(particles.delta, aweights=weights, bias=True))
    given = GivenBeam(digest.hexdigest(), (*mismatches,), (*offsets,), replace(particles, ids=None))  # type: ignore[arg-type]
    return Beam(emittances[0], emittances[1], spread, bunched, given=given), warnings


def gaussian_values(study: Study) -> dict[str, float | None]:
    """The study's values for the matched Gaussian beam that its file's particles filament to."""
    if study.beam.file is None:
        return {}
    beam = given_beam(study)
    assert beam.given
    sizes = zip(PLANES, beam.emittances, beam.given.mismatch, beam.given.offset, strict=True)
    values = {f"beam.emittance_{plane}": size * (b + a**2 / 2) for plane, size, b, a in sizes}
    return {"beam.file": None, "beam.momentum_spread": beam.momentum_spread, **values}
