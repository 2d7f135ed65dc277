"""The ring, the beam and the timed kickers that every engine is given."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from lattices.optics import LocalOptics, Optics
from lattices.radiation import Radiation
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.timed import TimedKicker, parts_of, pulse_span
from tracking.experiment.beam import Beam, Particles, sample_beam
from tracking.experiment.collective.mesh import Resolution
from tracking.experiment.collective.space_charge import ramp_turns
from tracking.experiment.installation import kick_sigma, quadrupole_strength
from tracking.runtime.turns import enough_turns
from tracking.tracker.effects.gas import Scatterers
from tracking.tracker.effects.ripple import Ripple
from tracking.tracker.modes import rows_of

_PILOT_PARTICLES = 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """The monitor reads turns 0 to `turns` − 1; engines keep phase space at `snapshot_turns`.

    Each kicker's harmonics give its kick to 0.1% out to its one of `valid_radii`, in m. The action
    diffuses with `d0`, `d1` and `d2`, and the other plane's with `other_d1`, in m² a turn. The mean
    `current`, in A, is felt if `space_charge` has a resolution, or if the beam `scatters`. Of the
    particles that `fast` must track, the first `most_tracked` stand for all. A `rough` run does not
    estimate its space charge's error. The `named_monitors`, each with its place in m, are read
    beside the echo's own. The tracker takes single precision where that is harmless, unless the
    experiment `needs_double_precision`.
    """

    ring: Ring
    beam: Beam
    dipole: TimedKicker
    quadrupole: TimedKicker
    valid_radii: tuple[float, ...]
    monitor_at: float
    turns: int
    d0: float
    d1: float
    current: float | None
    particle_count: int
    seed: int
    cores: int
    snapshot_turns: tuple[int, ...] = ()
    most_tracked: int | None = None
    space_charge: Resolution | None = None
    scatters: bool = False
    rough: bool = False
    radiation: Radiation | None = None
    named_monitors: tuple[tuple[str, float], ...] = ()
    d2: float = 0.0
    other_d1: float = 0.0
    gas: Scatterers | None = None
    ripple: Ripple = field(default_factory=Ripple)
    needs_double_precision: bool = False

    @property
    def kickers(self) -> tuple[TimedKicker, TimedKicker]:
        return self.dipole, self.quadrupole

    @property
    def plane(self) -> int:
        """That of the echo: 0 for x, 1 for y. X, PX and J stand for its mode, whichever it is."""
        return self.beam.plane

    @property
    def detuning(self) -> float:
        """dν/dJ in the echo's plane, in 1/m."""
        return (self.ring.optics.detuning, self.ring.optics.vertical_detuning)[self.plane]

    @property
    def path_length_shifts(self) -> tuple[float, float]:
        return path_length_shifts(self.ring, self.beam)

    @property
    def shear(self) -> float:
        """2π ε dν/dJ in rad a turn, with what bunching adds."""
        return math.tau * self.beam.emittance * (self.detuning + self.path_length_shifts[0])

    @property
    def delay(self) -> int:
        return self.quadrupole.first_turn

    @property
    def kick_sigma(self) -> float:
        return kick_sigma(self.dipole, self.ring, self.plane, self.beam.emittance)

    @property
    def q(self) -> float:
        return quadrupole_strength(self.quadrupole, self.ring, self.plane)

    @property
    def monitor(self) -> LocalOptics:
        return self.ring.optics_at(self.monitor_at)

    @property
    def enough_turns(self) -> int:
        return enough_turns(self.delay)

    @property
    def diffuses(self) -> bool:
        return bool(self.d0 or self.d1 or self.d2 or self.other_d1)

    @property
    def quantum_d1(self) -> float:
        """The diffusion that quantum excitation adds to `d1`."""
        return (
            self.radiation.excitation[self.plane] * self.beam.emittance if self.radiation else 0.0
        )

    @property
    def is_collective(self) -> bool:
        return self.space_charge is not None or self.scatters or bool(self.beam.wake)

    @property
    def monitor_keeps_clock_time(self) -> bool:
        """Whether a row is one revolution period, not each particle's own turn.

        A bunch cannot tell the two apart. A coasting beam slips, and a pulse shows that the study
        means clock time.
        """
        return not self.beam.bunched and any(kicker.pulse for kicker in self.kickers)

    @property
    def particles(self) -> Particles:
        """The same particles for every engine, at the start of turn `first_turn`."""
        return sample_beam(self.beam, self.ring.optics, self.particle_count, self.seed)

    @property
    def pilot(self) -> Particles:
        """A small fixed sample of the beam, for averages that need no tracking."""
        return _pilot(self.beam, self.ring.optics)

    @property
    def first_turn(self) -> int:
        return self.ramp.start

    @property
    def ramp(self) -> range:
        """The turns over which space charge is switched on; without it, none.

        They end on turn 0, or earlier where a pulse rises before the whole beam has begun that.
        """
        end = min(0, *(self.firing_turns(kicker).start for kicker in self.kickers))
        return range(end - self._ramp_turns, end)

    @property
    def tracked_turns(self) -> range:
        """The particles' own turns that reach the monitor's rows; fast ones make more."""
        ahead = math.ceil(self._slip(self.turns)) + 1 if self.monitor_keeps_clock_time else 0
        return range(self.first_turn, self.turns + ahead)

    def firing_turns(self, kicker: TimedKicker) -> range:
        """The particles' own turns on which any of them can feel this kicker."""
        if kicker.pulse is None:
            return range(kicker.first_turn, kicker.first_turn + len(kicker.train))
        period = self.ring.optics.revolution_time
        start, end = (time / period for time in pulse_span(kicker, period))
        reach = 0.5 + self._slip(kicker.first_turn + abs(end))
        return range(
            kicker.first_turn + math.ceil(start - reach),
            kicker.first_turn + math.floor(end + reach) + 1,
        )

    @cached_property
    def dipole_phasors(self) -> NDArray[np.complex128]:
        """What the dipole kicker adds to X − iPX of each pilot particle, in √m.

        The phase is referred to the start of turn 0, in the linear ring.
        """
        optics, pilot, kicker = self.ring.optics, self.pilot, self.dipole
        phasors = np.zeros(len(pilot), dtype=complex)
        for index, s in enumerate(kicker.slice_positions):
            local = self.ring.optics_at(s)
            x, _, y, _ = pilot.coordinates(local)
            # The series means nothing behind the plates. Those particles are lost anyway.
            centre_x, centre_y = kicker.kick.aperture_centre
            inside = np.hypot(x - centre_x, y - centre_y) < kicker.kick.aperture
            x, y = np.where(inside, x, local.orbit[0]), np.where(inside, y, local.orbit[2])
            inverse = np.linalg.inv(local.normalising)[rows_of(self.plane)]
            response = inverse[0] - 1j * inverse[1]
            for part in parts_of(kicker).values():
                dpx, dpy = part.kick.deflection(x, y)
                step = (response[1] * dpx + response[3] * dpy) / kicker.slices
                for turn in self.firing_turns(kicker):
                    share = part.factor(index, turn, pilot.zeta, optics.revolution_time)
                    phase = math.tau * (optics.tunes[self.plane] * turn + local.phase[self.plane])
                    phasors += share * step * np.exp(-1j * phase)
        return phasors

    @property
    def kicked_pilot(self) -> NDArray[np.complex128]:
        """Rows X − iPX and Y − iPY of the pilot particles after the dipole kick, in √m."""
        amplitudes = self.pilot.normalised[::2] - 1j * self.pilot.normalised[1::2]
        amplitudes[self.plane] += self.dipole_phasors
        return amplitudes

    @cached_property
    def first_amplitude(self) -> float:
        """The centroid's betatron amplitude just after the dipole kick, in beam sizes.

        Unlike `kick_sigma`, it counts the field across the beam, the pulse and the train.
        """
        mean = np.average(self.dipole_phasors, weights=self.pilot.weights)
        return abs(complex(mean)) / math.sqrt(self.beam.emittance)

    def _slip(self, turns: float) -> float:
        """How many turns the fastest particles of a coasting beam gain in this time."""
        if self.beam.bunched:
            return 0.0
        rate = 6 * self.beam.momentum_spread * abs(self.ring.optics.slip_factor)
        return rate * (turns + self._ramp_turns)

    @property
    def _ramp_turns(self) -> int:
        return ramp_turns(self.ring, self.beam, self.current or 0.0) if self.space_charge else 0


@lru_cache(maxsize=8)
def _pilot(beam: Beam, optics: Optics) -> Particles:
    return sample_beam.__wrapped__(beam, optics, _PILOT_PARTICLES, 0)


def echo_action(kick: float) -> float:
    """In emittances, of the particles that carry the best echo after a `kick` in beam sizes."""
    return 2 + kick**2 / 2


def path_length_shifts(ring: Ring, beam: Beam) -> tuple[float, float]:
    """What bunching adds to the own and the cross detuning, in 1/m; on the smooth ring, 0."""
    if not beam.bunched or isinstance(ring, SmoothRing):
        return 0.0, 0.0
    # Betatron motion lengthens a particle's path, and the RF answers by shifting its momentum.
    own, other = beam.ordered(ring.optics.chromaticity)
    factor = math.tau * own / (ring.optics.slip_factor * ring.optics.circumference)
    return factor * own, factor * other
