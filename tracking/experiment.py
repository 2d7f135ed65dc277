"""A study made concrete: the ring, the beam and the timed kickers that every engine is given."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError
from lattices.optics import LocalOptics, Optics
from lattices.placement import ROLES, TimedKicker
from lattices.ring import Ring
from tracking.beam import Beam, Particles, rf_of, sample_beam
from tracking.installation import kick_sigma, place_kickers, quadrupole_strength
from tracking.kicks import stripline_of, wanted_strength
from tracking.progress import usable_cores
from tracking.rings import ring_of
from tracking.study.study import Study
from tracking.study.tables import MAX_TURNS, enough_turns

_PILOT_PARTICLES = 1024


@dataclass(frozen=True, eq=False)
class Experiment:
    """The monitor reads turns 0 to `turns` − 1; engines keep phase space at `snapshot_turns`."""

    study: Study
    ring: Ring
    beam: Beam
    dipole: TimedKicker
    quadrupole: TimedKicker
    turns: int
    snapshot_turns: tuple[int, ...] = ()

    @property
    def kickers(self) -> tuple[TimedKicker, TimedKicker]:
        return self.dipole, self.quadrupole

    @property
    def delay(self) -> int:
        return self.quadrupole.turn

    @property
    def kick_sigma(self) -> float:
        return kick_sigma(self.dipole, self.ring, self.beam.emittance_x)

    @property
    def q(self) -> float:
        return quadrupole_strength(self.quadrupole, self.ring)

    @property
    def monitor(self) -> LocalOptics:
        return self.ring.optics_at(self.study.monitor.at)

    @property
    def cores(self) -> int:
        return self.study.simulation.cores or usable_cores()

    @property
    def diffuses(self) -> bool:
        return bool(self.study.diffusion.d0 or self.study.diffusion.d1)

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
        simulation = self.study.simulation
        with self.study.blame():
            return sample_beam(self.beam, self.ring.optics, simulation.particles, simulation.seed)

    @property
    def pilot(self) -> Particles:
        """A small fixed sample of the beam, for averages that need no tracking."""
        with self.study.blame():
            return _pilot(self.beam, self.ring.optics)

    @property
    def first_turn(self) -> int:
        """0, or less where a pulse rises before the whole beam has begun turn 0."""
        return min(0, *(self.firing_turns(kicker).start for kicker in self.kickers))

    @property
    def tracked_turns(self) -> range:
        """The particles' own turns that reach the monitor's rows; fast ones make more."""
        ahead = math.ceil(self._slip(self.turns)) + 1 if self.monitor_keeps_clock_time else 0
        return range(self.first_turn, self.turns + ahead)

    def firing_turns(self, kicker: TimedKicker) -> range:
        """The particles' own turns on which any of them can feel this kicker."""
        if kicker.pulse is None:
            return range(kicker.turn, kicker.turn + len(kicker.train))
        period = self.ring.optics.revolution_time
        start, end = (time / period for time in kicker.pulse.span(period, kicker.train))
        reach = 0.5 + self._slip(kicker.turn + abs(end)) + kicker.kick.transit_window / period
        return range(
            kicker.turn + math.ceil(start - reach), kicker.turn + math.floor(end + reach) + 1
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
            dpx, dpy = kicker.kick.deflection(x, y)
            inverse = np.linalg.inv(local.normalising)
            response = inverse[0] - 1j * inverse[1]
            step = (response[1] * dpx + response[3] * dpy) / kicker.slices
            for turn in self.firing_turns(kicker):
                share = kicker.factor(index, turn, pilot.zeta, optics.revolution_time)
                phase = 2 * math.pi * (optics.tunes[0] * turn + local.phase[0])
                phasors += share * step * np.exp(-1j * phase)
        return phasors

    @cached_property
    def first_amplitude(self) -> float:
        """The centroid's betatron amplitude just after the dipole kick, in beam sizes.

        Unlike `kick_sigma`, it counts the field across the beam, the pulse and the train.
        """
        return abs(complex(self.dipole_phasors.mean())) / math.sqrt(self.beam.emittance_x)

    def _slip(self, turns: float) -> float:
        """How many turns the fastest particles of a coasting beam gain in this time."""
        if self.beam.bunched:
            return 0.0
        return 6 * self.beam.momentum_spread * abs(self.ring.optics.slip_factor) * turns


def prepare(study: Study, snapshots: bool = False) -> Experiment:
    """Check a study for an echo and build its parts; with `snapshots`, ask for phase space too."""
    beam = beam_of(study)
    delay = study.require("echo.delay")
    turns = study.echo.turns or enough_turns(delay) + 1
    # All that is quick to refuse comes before the ring, which takes seconds.
    for role in ROLES:
        stripline_of(study, role)
        wanted_strength(study, role)
    with study.blame():
        if turns > MAX_TURNS:
            raise InputError(
                f"= {delay} needs {turns:,} turns, past the limit of {MAX_TURNS:,}.", "echo.delay"
            )
        ring = ring_of(study)
        if beam.bunched:
            rf_of(ring.optics)
        if study.monitor.at > ring.optics.circumference:
            raise InputError(
                f"= {study.monitor.at:g} m is past the end of the ring, "
                f"{ring.optics.circumference:g} m.",
                key="monitor.at",
            )
    kickers = place_kickers(study, ring)
    experiment = Experiment(study, ring, beam, kickers["dipole"], kickers["quadrupole"], turns)
    _refuse_endless_pulses(experiment)
    if not snapshots:
        return experiment
    key_turns = (experiment.firing_turns(experiment.dipole).stop, delay, 3 * delay // 2, 2 * delay)
    kept = sorted({turn for turn in key_turns if 0 <= turn < turns})
    return replace(experiment, snapshot_turns=tuple(kept))


def beam_of(study: Study) -> Beam:
    return Beam(
        study.require("beam.emittance_x"),
        study.require("beam.emittance_y"),
        study.beam.momentum_spread,
        study.beam.bunched,
    )


def _refuse_endless_pulses(experiment: Experiment) -> None:
    for role, kicker in zip(ROLES, experiment.kickers, strict=True):
        firing = experiment.firing_turns(kicker)
        if kicker.pulse and (
            firing.start < -experiment.turns or firing.stop > 2 * experiment.turns
        ):
            with experiment.study.blame(role):
                raise InputError(
                    f"lasts from turn {firing.start:,} to {firing.stop:,}, far beyond the "
                    f"{experiment.turns:,} turns of the run. Check the units of its times.",
                    key="pulse",
                )


@lru_cache(maxsize=8)
def _pilot(beam: Beam, optics: Optics) -> Particles:
    return sample_beam.__wrapped__(beam, optics, _PILOT_PARTICLES, 0)
