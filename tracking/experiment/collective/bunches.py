"""How a beam's current is spread along the ring."""

import math
from functools import lru_cache

from scipy.constants import elementary_charge

from lattices.ring import Ring
from tracking.experiment.beam import Beam, rf_of, sample_beam

_SAMPLE = 4096
# A beam with no momentum spread would have bunches of no length, and no finite scattering rate.
_LEAST_SPREAD = 1e-6


def momentum_spread(beam: Beam) -> float:
    return max(beam.momentum_spread, _LEAST_SPREAD)


def particles_per_ampere(ring: Ring) -> float:
    """In the whole ring, for each ampere of mean current."""
    return ring.optics.revolution_time / (abs(ring.particle.charge) * elementary_charge)


def bunch_count(ring: Ring, beam: Beam) -> int:
    """Every bucket is filled. The smooth ring has one, and a coasting beam counts as one."""
    return (rf_of(ring.optics).harmonic or 1) if beam.bunched else 1


@lru_cache(maxsize=32)
def bunch_length(ring: Ring, beam: Beam) -> float:
    """The rms length in m; infinite for a coasting beam."""
    if not beam.bunched:
        return math.inf
    warm = Beam(beam.emittance_x, beam.emittance_y, momentum_spread(beam), bunched=True)
    return float(sample_beam.__wrapped__(warm, ring.optics, _SAMPLE, 0).zeta.std())


def peak_density_per_ampere(ring: Ring, beam: Beam) -> float:
    """The highest number of particles a metre, as in a Gaussian bunch."""
    filled = bunch_count(ring, beam) * math.sqrt(2 * math.pi) * bunch_length(ring, beam)
    return particles_per_ampere(ring) / min(filled, ring.optics.circumference)
