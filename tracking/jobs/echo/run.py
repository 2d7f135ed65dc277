"""The main job: from a study to its echo."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from kickers.arguments import typed
from kickers.errors import warn
from lattices.placement import PLANES
from lattices.radiation import is_light
from tracking.analysis.advice import advice_for
from tracking.analysis.checks import check_echo, check_outcome, check_setup
from tracking.analysis.current import collective_estimate
from tracking.analysis.echoes import find_echoes, search_of
from tracking.analysis.first_signal import first_signal_of
from tracking.analysis.gas import gas_estimate
from tracking.engines.choice import run_engine
from tracking.engines.envelope import envelope_of, sampling_error
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.experiment.shots import Shot, in_shot, shot_of
from tracking.jobs.echo.findings import EchoResult, FileBeam, KickerSetting
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.study.ions import species_named
from tracking.study.study import Study


@typed
def run_echo(study: Study, *, progress: Progress = silent, snapshots: bool = False) -> EchoResult:
    """Run the experiment of `study`, and return its echo and its signal.

    With `snapshots`, the result keeps phase space at the key turns.
    `progress(stage, done, total)` is called as the work goes on.
    """
    return run_experiment(study, lambda: prepare(study, snapshots), progress, advises=True)


def run_experiment(
    study: Study,
    prepared: Callable[[], Experiment],
    progress: Progress,
    *,
    advises: bool = False,
    doubts: bool = True,
) -> EchoResult:
    """The experiment is made in here, so that the result has the warnings of that too.

    If it `doubts` an echo with space charge, it holds that against a run without the lens.
    """
    with gathered() as warnings:
        experiment = nominal = prepared()
        if shot := shot_of(study, nominal):
            experiment = in_shot(nominal, shot)
        with study.blame("ring"):
            check_setup(experiment)
            signal, engine, reason = run_engine(study.simulation.engine, experiment, progress)
            check_outcome(experiment, signal)
        envelope = envelope_of(experiment, signal)
        error = sampling_error(experiment, signal)
        echoes = find_echoes(
            envelope,
            search_of(experiment),
            error,
            first_signal_of(experiment, doubts),
            signal.model_error,
        )
        check_echo(experiment, echoes[0])
        advice = advice_for(nominal, echoes[0], signal.lost) if advises else None
        dipole, quadrupole = (
            KickerSetting(kicker.kick.voltage, kicker.at, kicker.slices, radius)
            for kicker, radius in zip(experiment.kickers, experiment.valid_radii, strict=True)
        )
    warn(*warnings)
    beam, gas = _file_beam(experiment), gas_estimate(experiment)
    notes = [each.sentence for each in (beam, gas) if each] + _shot_notes(study, shot)
    signal = replace(signal, notes=(*_beam_notes(study, experiment), *notes, *signal.notes))
    return EchoResult(
        study=_as_run(study, nominal),
        engine=engine,
        engine_reason=reason,
        kick_sigma=experiment.kick_sigma,
        first_amplitude=experiment.first_amplitude,
        q=experiment.q,
        dipole=dipole,
        quadrupole=quadrupole,
        echo=echoes[0],
        later_echoes=tuple(echoes[1:]),
        signal=signal,
        envelope=envelope,
        collective=collective_estimate(experiment),
        warnings=tuple(warnings),
        plane=PLANES[experiment.plane],
        beam=beam,
        gas=gas,
        shot=shot,
        advice=advice,
    )


def _as_run(study: Study, experiment: Experiment) -> Study:
    """With the defaults that came from the ring and the current."""
    values: dict[str, Any] = {}
    if experiment.particle_count != study.simulation.particles:
        values["simulation.particles"] = experiment.particle_count
    if experiment.beam.given:
        return study.with_values(values)
    if experiment.beam.momentum_spread != study.beam.momentum_spread:
        values["beam.momentum_spread"] = experiment.beam.momentum_spread
    if study.beam.emittance_x is None and study.beam.normalised_emittance_x is None:
        values["beam.emittance_x"] = experiment.beam.emittance_x
    return study.with_values(values) if values else study


def _beam_notes(study: Study, experiment: Experiment) -> Iterator[str]:
    beam = experiment.beam
    if study.beam.particle and (guess := species_named(study.beam.particle).guess):
        yield guess
    if experiment.radiation:
        turns = 1 / experiment.radiation.damping[beam.plane]
        yield (
            f"The beam radiates, with a damping time of {turns:.3g} turns. It starts with "
            f"εx = {1e9 * beam.emittance_x:.4g} nm and σδ = {beam.momentum_spread:.3g}."
        )
    elif is_light(experiment.ring.particle):
        is_off = study.simulation.radiation is False
        reason = "the study says so" if is_off else "this ring has no bends"
        yield f"Radiation is left out: {reason}."


def _file_beam(experiment: Experiment) -> FileBeam | None:
    beam, given = experiment.beam, experiment.beam.given
    if given is None:
        return None
    count = len(given.particles)
    return FileBeam(count, beam.emittances, given.mismatch, given.offset, beam.momentum_spread)


def _shot_notes(study: Study, shot: Shot | None) -> list[str]:
    if not (shot and study.jitter):
        return []
    shares = (
        f"the {name} by {getattr(shot, name) - 1:+.2%}"
        for name in ("dipole", "quadrupole", "emittance")
    )
    return [f"In this shot the jitter moves the tunes by {shot.tune:+.2g}, {', '.join(shares)}."]
