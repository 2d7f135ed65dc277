"""The space-charge kicks of an experiment, on grids that hold its kicked beam."""

import math

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.lattice_ring import LatticeRing
from lattices.timed import TimedKicker
from tracking.experiment.collective import mesh
from tracking.experiment.collective.bunches import bunch_count, particles_per_ampere
from tracking.experiment.collective.space_charge import field_constant
from tracking.experiment.experiment import Experiment
from tracking.experiment.planes import angle_in
from tracking.tracker.effects.space_charge import SpaceCharge

MOST_CELLS = 256


def space_charge_of(experiment: Experiment) -> SpaceCharge:
    ring, beam, resolution = experiment.ring, experiment.beam, experiment.space_charge
    assert resolution is not None
    places = mesh.kick_places(ring, resolution.kicks)
    if isinstance(ring, LatticeRing):
        ring.learn_optics(places)
    optics, swing, stretch = (
        [ring.optics_at(s) for s in places],
        _swing(experiment),
        _stretch(experiment),
    )
    halves = np.array([mesh.half_widths(local, beam, swing, stretch) for local in optics])
    sizes = np.array([mesh.local_sizes(local, beam) for local in optics])
    cells = np.ceil((2 * halves / sizes).max(axis=0) / resolution.cell)
    if cells.max() > MOST_CELLS:
        raise InputError(
            f"= {resolution.cell:g} needs {cells.max():,.0f} cells across the kicked "
            f"beam, past the limit of {MOST_CELLS}. Raise it, or weaken the kicks.",
            key="simulation.space_charge_cell",
        )
    real = (experiment.current or 0.0) * particles_per_ampere(ring) / bunch_count(ring, beam)
    return SpaceCharge(
        places=places,
        lengths=mesh.kick_lengths(ring, beam, places),
        centres=np.array([local.orbit[::2] for local in optics]),
        halves=halves,
        cells=cells,
        slices=resolution.slices,
        half_length=mesh.half_length(ring, beam) if beam.bunched else 0.0,
        per_length=1 / ring.optics.circumference,
        pipe_radius=ring.aperture,
        weight=real / experiment.particle_count,
        field_constant=field_constant(ring.particle),
        ramp=experiment.ramp,
    )


def _swing(experiment: Experiment) -> Array:
    """The most that the dipole adds to each mode's amplitude, in √m."""
    kicker = experiment.dipole
    across = float(np.quantile(np.abs(experiment.dipole_phasors), 0.9))
    other = 1 - experiment.plane
    beta = experiment.ring.optics_at(kicker.at).beta[other]
    stray = (
        abs(angle_in(kicker.kick, other)) * math.sqrt(beta) * _gain(experiment, kicker, other, 1)
    )
    return np.array(experiment.beam.ordered((across, stray)))


def _stretch(experiment: Experiment) -> Array:
    """The most that the lens multiplies each mode's amplitude by."""
    kicker = experiment.quadrupole
    gains = [_gain(experiment, kicker, plane, 2) for plane in (0, 1)]
    half = abs(kicker.kick.k_q) * np.multiply(experiment.ring.optics_at(kicker.at).beta, gains) / 2
    return half + np.hypot(1, half)


def _gain(experiment: Experiment, kicker: TimedKicker, plane: int, order: int) -> float:
    """The most that the kicks of a train add up to, on a force of this order."""
    turns = np.arange(len(kicker.train))
    turning = np.exp(2j * np.pi * order * experiment.ring.optics.tunes[plane] * turns)
    return float(np.abs(np.cumsum(turning * kicker.train)).max())
