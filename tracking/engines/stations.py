"""The space-charge kicks of an experiment, as both engines that track them lay them out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.lattice_ring import LatticeRing
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from tracking.experiment.collective import mesh
from tracking.experiment.collective.bunches import bunch_count, particles_per_ampere
from tracking.experiment.collective.space_charge import field_constant
from tracking.experiment.experiment import Experiment
from tracking.experiment.planes import angle_in

MOST_CELLS = 256


@dataclass(frozen=True, eq=False)
class Stations:
    """Each kick's place and length, and in x and y the centre and half-width of its grid, in m.

    A macroparticle stands for `weight` particles of one bunch, or of the whole coasting beam, for
    which `half_length` is 0. The charge rises over the turns of the `ramp`.
    """

    resolution: mesh.Resolution
    places: tuple[float, ...]
    lengths: Array
    centres: Array
    halves: Array
    sizes: Array
    half_length: float
    per_length: float
    pipe_radius: float | None
    weight: float
    field_constant: float
    ramp: range

    @classmethod
    def of(cls, experiment: Experiment) -> "Stations":
        ring, beam, resolution = experiment.ring, experiment.beam, experiment.space_charge
        assert resolution is not None
        places = mesh.kick_places(ring, resolution.kicks)
        if isinstance(ring, LatticeRing):
            ring.learn_optics(places)
        optics = [ring.optics_at(s) for s in places]
        swing, stretch = _swing(experiment), _stretch(experiment)
        real = (experiment.current or 0.0) * particles_per_ampere(ring) / bunch_count(ring, beam)
        return cls(
            resolution=resolution,
            places=places,
            lengths=mesh.kick_lengths(ring, beam, places),
            centres=np.array([local.orbit[::2] for local in optics]),
            halves=np.array([mesh.half_widths(local, beam, swing, stretch) for local in optics]),
            sizes=np.array([mesh.local_sizes(local, beam) for local in optics]),
            half_length=mesh.half_length(ring, beam) if beam.bunched else 0.0,
            per_length=1 / ring.optics.circumference,
            pipe_radius=ring.aperture,
            weight=real / experiment.particle_count,
            field_constant=field_constant(ring.particle),
            ramp=experiment.ramp,
        )

    def cells(self, fineness: float) -> NDArray[np.int64]:
        """Across the grid in x and y, with so many to each of the resolution's."""
        cells = np.ceil((2 * self.halves / self.sizes).max(axis=0) / self.resolution.cell)
        if cells.max() > MOST_CELLS:
            raise InputError(
                f"= {self.resolution.cell:g} needs {cells.max():,.0f} cells across the kicked "
                f"beam, past the limit of {MOST_CELLS}. Raise it, or weaken the kicks.",
                key="simulation.space_charge_cell",
            )
        return np.ceil(fineness * cells).astype(np.int64)

    def share(self, station: int, turn: int) -> float:
        """Of the full charge. It rises with no jump in its slope, so the beam stays matched."""
        elapsed = turn - self.ramp.start + (station + 0.5) / len(self.places)
        return math.sin(math.pi / 2 * min(elapsed / len(self.ramp), 1.0)) ** 2

    def strength(self, station: int, turn: int) -> float:
        """The kick in rad, 1 m from one macroparticle a metre."""
        return self.field_constant * self.weight * self.lengths[station] * self.share(station, turn)


def line_with_stations(
    ring: Ring, bunched: bool, places: Sequence[float], elements: Sequence[Any]
) -> Any:
    """The ring's Xsuite line with one of the thin `elements` at each place."""
    from lattices.xsuite.insertion import splice

    line = ring.cut_line(bunched, places) if isinstance(ring, SmoothRing) else ring.line(bunched)
    pairs = enumerate(zip(elements, places, strict=True))
    splice(line, [(station_name(index), element, s) for index, (element, s) in pairs])
    return line


def station_name(index: int) -> str:
    return f"space_charge.{index}"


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


def _gain(experiment: Experiment, kicker: Any, plane: int, order: int) -> float:
    """The most that the kicks of a train add up to, on a force of this order."""
    turns = np.arange(len(kicker.train))
    turning = np.exp(2j * np.pi * order * experiment.ring.optics.tunes[plane] * turns)
    return float(np.abs(np.cumsum(turning * kicker.train)).max())
