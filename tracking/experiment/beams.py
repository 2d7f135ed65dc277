"""From a study's [beam] table to its beam, whose sizes may be those that radiation gives it."""

from kickers.errors import InputError
from lattices.placement import PLANES
from lattices.radiation import Radiation, is_light
from tracking.experiment.beam import Beam
from tracking.experiment.rings import beams_ring, ring_of
from tracking.experiment.species import particle_of
from tracking.study.study import Study


def beam_of(study: Study, plane: int) -> Beam:
    spread = study.beam.momentum_spread
    emittances = emittance_of(study, 0), emittance_of(study, 1)
    if "momentum_spread" not in study.beam.model_fields_set and (found := radiation_of(study)):
        spread = _equilibrium(study, found.momentum_spread, "momentum_spread")
    return Beam(*emittances, spread, study.beam.bunched, plane)


def emittance_of(study: Study, plane: int) -> float:
    """The rms geometric one, in m."""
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
