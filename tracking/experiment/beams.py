"""From a study's [beam] table to its beam, whose sizes may be those that radiation gives it."""

import pickle
from functools import lru_cache

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.placement import PLANES
from lattices.radiation import Radiation
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from tracking.experiment.beam import Beam
from tracking.experiment.rings import ring_of
from tracking.experiment.species import particle_of
from tracking.runtime.cache import kept
from tracking.study.study import Study

# In eV. A heavier particle radiates only if its study says so.
_HEAVIEST_RADIATING = 1e6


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


def is_light(particle: Particle) -> bool:
    return particle.mass < _HEAVIEST_RADIATING


def radiation_of(study: Study) -> Radiation | None:
    """For a beam that radiates, in a ring that has bends."""
    if not (is_light(particle_of(study)) or study.simulation.radiation):
        return None
    return _radiation_in(ring_of(study))


@lru_cache(maxsize=8)
def _radiation_in(ring: Ring) -> Radiation | None:
    def packed() -> bytes:
        from lattices.xsuite.radiation import radiation_in

        return pickle.dumps(radiation_in(ring))

    if isinstance(ring, SmoothRing):
        return None
    return pickle.loads(kept("radiation", ring.fingerprint, packed))


def _equilibrium(study: Study, value: float | None, key: str) -> float:
    if not value:
        with study.blame():
            raise InputError(
                "is missing, and radiation gives it no equilibrium in this ring. Add it to [beam].",
                key=f"beam.{key}",
            )
    return value
