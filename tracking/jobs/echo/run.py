"""The main job: from a study to its echo."""

from collections.abc import Callable

from kickers.errors import warn
from tracking.analysis.checks import check_echo, check_outcome, check_setup
from tracking.analysis.current import collective_estimate
from tracking.analysis.echoes import find_echoes
from tracking.analysis.first_signal import first_signal_of
from tracking.engines.choice import run_engine
from tracking.engines.envelope import envelope_of, sampling_error
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.jobs.echo.collective import with_collective_effects
from tracking.jobs.echo.findings import KickerSetting
from tracking.jobs.echo.result import EchoResult
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.study.study import Study


def run_echo(study: Study, *, progress: Progress = silent, snapshots: bool = False) -> EchoResult:
    """Run the study's experiment. With `snapshots`, the result keeps phase space at the key turns.

    `progress(stage, done, total)` is called as the work goes on.
    """
    return run_experiment(study, lambda: experiment_of(study, snapshots), progress)


def experiment_of(study: Study, snapshots: bool = False) -> Experiment:
    """With those effects of its current that are to be tracked."""
    experiment = prepare(study, snapshots)
    with study.blame():
        return with_collective_effects(experiment, study.simulation)


def run_experiment(
    study: Study, prepared: Callable[[], Experiment], progress: Progress
) -> EchoResult:
    """The experiment is made in here, so that the result has the warnings of that too."""
    with gathered() as warnings:
        experiment = prepared()
        check_setup(experiment)
        with study.blame("ring"):
            signal, engine, reason = run_engine(study.simulation.engine, experiment, progress)
            check_outcome(experiment, signal)
        envelope = envelope_of(experiment, signal)
        error = sampling_error(experiment, signal)
        echoes = find_echoes(envelope, experiment.delay, error, first_signal_of(experiment))
        check_echo(experiment, echoes[0])
        dipole, quadrupole = (
            KickerSetting(kicker.kick.voltage, kicker.at, kicker.slices, radius)
            for kicker, radius in zip(experiment.kickers, experiment.valid_radii, strict=True)
        )
    warn(*warnings)
    if experiment.particle_count != study.simulation.particles:
        study = study.with_values({"simulation.particles": experiment.particle_count})
    return EchoResult(
        study=study,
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
    )
