"""How a beam's current is spread along the ring."""

import math

from scipy.constants import elementary_charge

from lattices.ring import Ring
from tracking.experiment.beam import Beam
from tracking.experiment.bunch import Bunch, NoEquilibriumError, bunch_of, rf_of
from tracking.tracker.effects.scattering import LEAST_SPREAD


def momentum_spread(beam: Beam) -> float:
    return max(beam.momentum_spread, LEAST_SPREAD)


def particles_per_ampere(ring: Ring) -> float:
    """In the whole ring, for each ampere of mean current."""
    return ring.optics.revolution_time / (abs(ring.particle.charge) * elementary_charge)


def bunch_count(ring: Ring, beam: Beam) -> int:
    """Every bucket is filled. The smooth ring has one, and a coasting beam counts as one."""
    return (rf_of(ring.optics).harmonic or 1) if beam.bunched else 1


def matched_bunch(ring: Ring, beam: Beam) -> Bunch:
    """A user's particles need no equilibrium. Without one, the bare bunch stands for them."""
    try:
        return bunch_of(ring.optics, momentum_spread(beam), beam.wake)
    except NoEquilibriumError:
        if not beam.given:
            raise
        return bunch_of(ring.optics, momentum_spread(beam))


def bunch_length(ring: Ring, beam: Beam) -> float:
    """The rms length in m; infinite for a coasting beam."""
    return matched_bunch(ring, beam).length if beam.bunched else math.inf


def synchrotron_tune(ring: Ring, beam: Beam) -> float:
    """Of a typical particle; 0 in a coasting beam."""
    return matched_bunch(ring, beam).tune if beam.bunched else 0.0


def peak_density_per_ampere(ring: Ring, beam: Beam) -> float:
    """The highest number of particles a metre."""
    peak = matched_bunch(ring, beam).peak_density if beam.bunched else 0.0
    return particles_per_ampere(ring) * max(
        peak / bunch_count(ring, beam), 1 / ring.optics.circumference
    )
