"""The one place where a study is checked for an echo, and its parts are built."""

from dataclasses import replace
from functools import lru_cache

from kickers.errors import InputError, warn
from kickers.pulse import MAX_TRAIN
from kickers.stripline import Stripline
from lattices.placement import ROLES, Role
from lattices.radiation import Radiation, is_light
from lattices.ring import Ring
from lattices.timed import TimedKicker, top_turns
from tracking.experiment.beam import Beam, Particles
from tracking.experiment.beams import beam_of, emittance_of, radiation_of
from tracking.experiment.collective.space_charge import tune_shift_per_ampere
from tracking.experiment.experiment import Experiment
from tracking.experiment.gas import scatterers_of
from tracking.experiment.installation import place_kickers
from tracking.experiment.intensity.choice import with_collective_effects
from tracking.experiment.kicks import (
    check_drive,
    check_kicks_in,
    kick_at_voltage,
    plane_of,
    stripline_of,
    wanted_strength,
)
from tracking.experiment.monitors import named_monitors
from tracking.experiment.rings import ring_of
from tracking.experiment.shots import ripple_of
from tracking.experiment.species import particle_of
from tracking.runtime.threads import usable_cores
from tracking.runtime.turns import MAX_TURNS, enough_turns
from tracking.study.study import Study

MAX_READINGS = 2_000_000
_valid_radius = lru_cache(maxsize=64)(Stripline.valid_radius)


def prepare(study: Study, snapshots: bool = False) -> Experiment:
    """Check a study for an echo and build its parts, with no jitter.

    With `snapshots`, it asks for phase space too.
    """
    if not study.beam.file:
        if not (is_light(particle_of(study)) or study.simulation.radiation):
            emittance_of(study, 0)
        emittance_of(study, 1)
    delay = study.require("echo.delay")
    turns = study.echo.turns or enough_turns(delay) + 1
    # All that is quick to refuse comes before the ring, which takes seconds.
    plates = {}
    for role in ROLES:
        plates[role] = stripline_of(study, role), study.require(role).max_order
        check_drive(study, role, "an echo")
        wanted_strength(study, role)
    with study.blame():
        if turns > MAX_TURNS:
            raise InputError(
                f"= {delay} needs {turns:,} turns, past the limit of {MAX_TURNS:,}.", "echo.delay"
            )
        plane = plane_of(study)
        check_kicks_in(kick_at_voltage(study, "dipole", 1.0), plane)
        ring, beam = ring_of(study), beam_of(study, plane)
        if beam.bunched:
            with study.blame("ring"):
                ring = ring.for_bunch()
        if study.monitor.at > ring.optics.circumference:
            raise InputError(
                f"= {study.monitor.at:g} m is past the end of the ring, "
                f"{ring.optics.circumference:g} m.",
                key="monitor.at",
            )
        named = named_monitors(ring, study.monitor.names or (), plane, "monitor.names")
        if len(named) * turns > MAX_READINGS:
            raise InputError(
                f"asks for {len(named):,} monitors on {turns:,} turns, past the limit of "
                f"{MAX_READINGS:,} readings.",
                key="monitor.names",
            )
    kickers = place_kickers(study, ring)
    if study.simulation.engine == "madx":
        kickers = {role: _on_flat_top(study, ring, role, each) for role, each in kickers.items()}
    experiment = Experiment(
        ring=ring,
        beam=beam,
        dipole=kickers["dipole"],
        quadrupole=kickers["quadrupole"],
        valid_radii=tuple(_valid_radius(*plates[role]) for role in ROLES),
        monitor_at=study.monitor.at,
        turns=turns,
        d0=study.diffusion.d0,
        d1=study.diffusion.d1,
        d2=study.diffusion.d2,
        other_d1=study.diffusion.other_d1,
        gas=scatterers_of(study, ring),
        ripple=ripple_of(study, ring),
        current=current_of(study, ring, beam),
        particle_count=study.simulation.particles,
        seed=study.simulation.seed,
        radiation=_radiation(study),
        named_monitors=tuple(named.items()),
        cores=study.simulation.cores or usable_cores(),
        needs_double_precision=study.simulation.precision == "double",
    )
    with study.blame():
        _refuse_endless_pulses(experiment)
        # Drawing it refuses a bunch that does not fit its bucket.
        _ = experiment.pilot
        experiment = with_collective_effects(experiment, study)
        if beam.given:
            experiment = _with_every_particle(experiment, beam.given.particles)
    if not snapshots:
        return experiment
    key_turns = (experiment.firing_turns(experiment.dipole).stop, delay, 3 * delay // 2, 2 * delay)
    kept = sorted({turn for turn in key_turns if 0 <= turn < turns})
    return replace(experiment, snapshot_turns=tuple(kept))


def _on_flat_top(study: Study, ring: Ring, role: Role, kicker: TimedKicker) -> TimedKicker:
    """A circuit's pulse gives way to its flat top, on the turns that it is meant for."""
    if not (kicker.pulse and study.require(role).circuit):
        return kicker
    first, train = top_turns(kicker, ring.optics.revolution_time)
    if first != kicker.first_turn or train.size > MAX_TRAIN:
        return kicker
    warn(
        f"The madx engine cannot follow {role}.pulse. It takes the circuit's flat top, and leaves "
        "out the edges, the ringing and the after-pulses."
    )
    return replace(kicker, pulse=None, train=train.tolist())


def _with_every_particle(experiment: Experiment, particles: Particles) -> Experiment:
    if particles.weights is not None and experiment.is_collective:
        raise InputError(
            "has particles of unequal weights, and space charge and scattering need equal ones.",
            key="beam.file",
        )
    return replace(experiment, particle_count=len(particles))


def _radiation(study: Study) -> Radiation | None:
    if study.simulation.radiation is False:
        return None
    radiation = radiation_of(study)
    if study.simulation.radiation and radiation is None:
        with study.blame():
            raise InputError("= true needs a ring with bends.", key="simulation.radiation")
    return radiation


def current_of(study: Study, ring: Ring, beam: Beam) -> float | None:
    if study.beam.tune_shift is None:
        return study.beam.current
    with study.blame():
        return study.beam.tune_shift / abs(tune_shift_per_ampere(ring, beam)[0])


def _refuse_endless_pulses(experiment: Experiment) -> None:
    for role, kicker in zip(ROLES, experiment.kickers, strict=True):
        firing = experiment.firing_turns(kicker)
        if kicker.pulse and (
            firing.start < -experiment.turns or firing.stop > 2 * experiment.turns
        ):
            raise InputError(
                f"lasts from turn {firing.start:,} to {firing.stop:,}, far beyond the "
                f"{experiment.turns:,} turns of the run. Check the units of its times.",
                key=f"{role}.pulse",
            )
