"""From a study's [beam] table to its beam, whose sizes may be those that radiation gives it."""

import math
from dataclasses import replace

from kickers.errors import InputError, warn
from lattices.placement import PLANES
from lattices.radiation import Radiation, is_light
from tracking.experiment.beam import Beam
from tracking.experiment.given_beam import LEAST_EMITTANCE, given_beam
from tracking.experiment.rings import beams_ring, ring_of
from tracking.experiment.species import particle_of
from tracking.study.study import Study

# A file of 1000 particles has its generator's sizes to about this share.
_SAME_SIZE = 0.1
# Momenta in mrad that are read as rad give a mismatch of 500 or more.
_WILD_MISMATCH = 100


def beam_of(study: Study, plane: int) -> Beam:
    if study.beam.file:
        return _from_file(study, plane)
    spread = study.beam.momentum_spread
    emittances = emittance_of(study, 0), emittance_of(study, 1)
    if "momentum_spread" not in study.beam.model_fields_set and (found := radiation_of(study)):
        spread = _equilibrium(study, found.momentum_spread, "momentum_spread")
    halo = (study.require(f"beam.halo.{key}") for key in ("share", "factor") if study.beam.halo)
    return Beam(*emittances, spread, study.beam.bunched, plane, *halo)


def _from_file(study: Study, plane: int) -> Beam:
    beam, stated = replace(given_beam(study), plane=plane), study.with_values({"beam.file": None})
    if beam.emittance == LEAST_EMITTANCE:
        cause = f"has no emittance in {PLANES[plane]}, where the echo is looked for."
        raise InputError(cause, source=str(study.beam.file))
    if beam.given and (mismatch := beam.given.mismatch[plane]) > _WILD_MISMATCH:
        warn(f"beam.file has a mismatch of {mismatch:.3g} in {PLANES[plane]}. Check its units.")
    found = {
        f"{kind}emittance_{name}": index
        for index, name in enumerate(PLANES)
        for kind in ("", "normalised_")
    }
    pairs = {
        key: (emittance_of(stated, i), beam.emittances[i])
        for key, i in found.items()
        if getattr(study.beam, key)
    }
    if "momentum_spread" in study.beam.model_fields_set:
        pairs["momentum_spread"] = study.beam.momentum_spread, beam.momentum_spread
    for key, (theirs, own) in pairs.items():
        if not math.isclose(theirs, own, rel_tol=_SAME_SIZE):
            warn(f"beam.{key} = {theirs:.4g} gives way to beam.file, which has {own:.4g}.")
    return beam


def emittance_of(study: Study, plane: int) -> float:
    """The rms geometric one, in m."""
    if study.beam.file:
        return given_beam(study).emittances[plane]
    key = f"emittance_{PLANES[plane]}"
    if (normalised := getattr(study.beam, f"normalised_{key}")) is not None:
        particle = particle_of(study)
        return float(normalised * particle.mass / particle.momentum)
    if plane == 0 and study.beam.emittance_x is None and (found := radiation_of(study)):
        return _equilibrium(study, found.emittance, key)
    return float(study.require(f"beam.{key}"))


def radiation_of(study: Study) -> Radiation | None:
    """For a beam that radiates, in a ring that has bends."""
    if not (is_light(particle_of(study)) or study.simulation.radiation):
        return None
    return beams_ring(study, ring_of(study)).radiation


def _equilibrium(study: Study, value: float | None, key: str) -> float:
    if not value:
        with study.blame():
            raise InputError(
                "is missing, and radiation gives it no equilibrium in this ring. Add it to [beam].",
                key=f"beam.{key}",
            )
    return value
