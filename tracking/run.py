"""The main job: from a study to its echo."""

from lattices.placement import ROLES
from tracking.analysis import envelope_of, find_echoes, sampling_error
from tracking.caveats import gathered, warn_of
from tracking.checks import check_echo_is_whole, check_outcome, check_setup
from tracking.collective.estimate import collective_estimate
from tracking.engines.choice import run_engine
from tracking.experiment import prepare
from tracking.first_signal import first_signal_of
from tracking.kicks import valid_radius_of
from tracking.progress import Progress, silent
from tracking.result import EchoResult, KickerSetting
from tracking.study.study import Study


def run_echo(study: Study, *, progress: Progress = silent, snapshots: bool = False) -> EchoResult:
    """Run the study's experiment. With `snapshots`, the result keeps phase space at the key turns.

    `progress(stage, done, total)` is called as the work goes on.
    """
    with gathered() as warnings:
        experiment = prepare(study, snapshots)
        check_setup(experiment)
        with study.blame():
            signal, engine, reason = run_engine(experiment, progress)
            check_outcome(experiment, signal)
        envelope = envelope_of(experiment, signal)
        error = sampling_error(experiment, signal)
        echoes = find_echoes(envelope, experiment.delay, error, first_signal_of(experiment))
        check_echo_is_whole(experiment, echoes[0])
        dipole, quadrupole = (
            KickerSetting(
                kicker.kick.voltage, kicker.at, kicker.slices, valid_radius_of(study, role)
            )
            for role, kicker in zip(ROLES, experiment.kickers, strict=True)
        )
    warn_of(warnings)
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
