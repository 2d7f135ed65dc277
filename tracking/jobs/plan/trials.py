"""Runs at settings that a plan considers."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

from tracking.analysis.fading import Fadings
from tracking.analysis.losses import BeamLostError
from tracking.analysis.outlook import rough_model
from tracking.analysis.pipe import pipe_losses
from tracking.engines.choice import tracked
from tracking.engines.interface import RefusalError
from tracking.experiment.experiment import Experiment
from tracking.experiment.given_beam import gaussian_values
from tracking.experiment.intensity.choice import NO_CURRENT
from tracking.experiment.intensity.relevance import scattering_of
from tracking.experiment.prepare import prepare
from tracking.experiment.run import LONG_DELAY
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.echo.run import run_echo, run_experiment
from tracking.jobs.plan.cost import operations_of
from tracking.jobs.plan.guess import ANY_DELAY
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.runtime.turns import enough_turns
from tracking.study.study import Study

# A trial tracks as many particles as take about half a second, within a range: of those that the
# normal form cannot hold, and of all where the fast engine refuses.
_TRIAL_OPERATIONS = 1.5e10
_STAND_INS, _TRACKED_PARTICLES = (64, 512), (1024, 4096)
# Times that half second.
_LONGEST_TRIAL = 20
# Times the floor.
_CLEAR_ECHO = 1.5
# A share of the beam.
_HOPELESS = 0.2
_ROUGH_PARTICLES = 8192
# The tracker too keeps its rates of scattering until a size has changed by this share.
_GROWTH_THAT_MATTERS = 0.03


@dataclass(frozen=True)
class Setting:
    """The two voltages in V, and the delay in turns."""

    dipole_voltage: float
    quadrupole_voltage: float
    delay: int

    def applied_to(self, study: Study) -> Study:
        return study.with_values(_values_of(self))


def _values_of(setting: Setting) -> dict[str, Any]:
    return {
        "dipole.voltage": f"{setting.dipole_voltage:.12g} V",
        "quadrupole.voltage": f"{setting.quadrupole_voltage:.12g} V",
        "echo.delay": setting.delay,
        "echo.turns": enough_turns(setting.delay) + 1,
    }


def _trial_turns(setting: Setting) -> int:
    """A trial needs the echo's peak, and not its tail."""
    return min(2 * setting.delay + max(setting.delay // 6, 40), enough_turns(setting.delay) + 1)


@dataclass(frozen=True)
class Trial:
    """The echo at one setting: `amplitude` over the first one, and `size` in m at the monitor.

    `lost` is what tracking loses, and `pipe_lost` what the ring's pipe would take if it is no
    aperture there. If the engine gave a `refusal`, it measured nothing. `before` and `decohered`
    are those of its `Echo`.
    """

    setting: Setting
    amplitude: float = 0.0
    size: float = 0.0
    lost: float = 0.0
    pipe_lost: float = 0.0
    refusal: str | None = None
    before: float = 0.0
    decohered: bool = True

    @property
    def losses(self) -> float:
        """Both take the particles of largest amplitude, so they do not add."""
        return max(self.lost, self.pipe_lost)

    def as_json(self) -> dict[str, Any]:
        figures = {"amplitude": self.amplitude, "size": self.size, "losses": self.losses}
        return asdict(self.setting) | (dict.fromkeys(figures) if self.refusal else figures)


class Evaluator:
    """All its trials follow the same particles, so that sampling noise is smooth between them.

    If it `may_track`, it goes on with the first few of them where the fast engine refuses.
    """

    tracks_current = False

    def __init__(self, study: Study, particles: int, seed: int, may_track: bool = True) -> None:
        sample = {"simulation.particles": particles, "simulation.seed": seed % 2**32}
        self.study, self.particles, self._may_track = study, particles, may_track
        self._study = study.with_values(sample | {"monitor.names": None, "jitter": None})
        self.trials: dict[Setting, Trial] = {}
        # Whether a trial takes seconds, so that the search must make do with few.
        self.is_costly = self.tracks_current
        self.has_best = False

    def __call__(self, setting: Setting) -> Trial:
        if setting not in self.trials:
            with gathered():
                self.trials[setting] = self._try(setting)
        return self.trials[setting]

    def pipe_losses(self, setting: Setting) -> float:
        """They take no run."""
        if self._at_one_volt.ring.aperture:
            return 0.0
        return pipe_losses(self._at_one_volt, setting.dipole_voltage, setting.quadrupole_voltage)

    def tracked_particles(self, setting: Setting) -> int:
        """For a trial that the fast engine refuses. A soft kick needs more."""
        kick = abs(setting.dipole_voltage) * self._at_one_volt.first_amplitude
        count = self._affordable(setting, *_TRACKED_PARTICLES)
        return min(count * min(math.ceil(3 / kick**2), 16), self.particles)

    def stand_ins(self, setting: Setting) -> int:
        """So many stand for all that the fast engine would track."""
        return self._affordable(setting, *_STAND_INS)

    def _affordable(self, setting: Setting, fewest: int, most: int) -> int:
        count = _TRIAL_OPERATIONS / (self.operations * _trial_turns(setting))
        return min(max(1 << int(math.log2(max(count, 1))), fewest), most)

    @cached_property
    def operations(self) -> float:
        """Of the tracker, for a particle and a turn."""
        return operations_of(self._at_one_volt)

    @cached_property
    def _plain(self) -> Study:
        return self._study.with_values(NO_CURRENT | gaussian_values(self._study))

    @cached_property
    def _at_one_volt(self) -> Experiment:
        with gathered():
            return prepare(Setting(1.0, 1.0, ANY_DELAY).applied_to(self._plain))

    def _run(self, setting: Setting) -> EchoResult:
        def run(engine: str, particles: int) -> EchoResult:
            values = {"simulation.engine": engine, "simulation.particles": particles}
            study = self._plain.with_values(_values_of(setting) | values)
            turns, most = _trial_turns(setting), self.stand_ins(setting)
            trial = replace(prepare(study), rough=True, turns=turns, most_tracked=most)
            return run_experiment(study, lambda: trial, silent)

        if not self.is_costly:
            try:
                return run("fast", self.particles)
            except RefusalError:
                if not self._may_track or self._is_not_worth_tracking(setting):
                    raise
        particles = self.tracked_particles(setting)
        result = tracked(lambda engine: run(engine, particles))
        # A kick that only loses too much beam is no reason to give up the fast engine.
        self.is_costly |= result.lost < _HOPELESS
        return result

    def _is_not_worth_tracking(self, setting: Setting) -> bool:
        """It would take long, and the fast engine has found the best, or all at shorter delays."""
        found = [each.setting.delay for each in self.trials.values() if each.size]
        is_longer = setting.delay > max(found, default=setting.delay)
        if self.is_costly or not (self.has_best or is_longer):
            return False
        tracked = self.tracked_particles(setting) * _trial_turns(setting)
        return tracked * self.operations > _LONGEST_TRIAL * _TRIAL_OPERATIONS

    def _try(self, setting: Setting) -> Trial:
        try:
            result = self._run(setting)
        except RefusalError as refusal:
            if self._may_track and not self._is_not_worth_tracking(setting):
                raise
            return Trial(setting, refusal=refusal.reason)
        except BeamLostError:
            return Trial(setting, lost=1.0)
        experiment = self._at_one_volt
        emittance = (
            result.beam.emittance[experiment.plane] if result.beam else experiment.beam.emittance
        )
        beam_size = math.sqrt(experiment.monitor.beta[experiment.plane] * emittance)
        amplitude = result.echo.amplitude * self._left_by_scattering(setting)
        return Trial(
            setting,
            amplitude=amplitude,
            size=amplitude * result.first_amplitude * beam_size,
            lost=result.lost,
            pipe_lost=self.pipe_losses(setting),
            before=result.echo.before,
            decohered=result.echo.decohered,
        )

    def _left_by_scattering(self, setting: Setting) -> float:
        """By the theory, where the runs leave out what tracking would have."""
        if self.tracks_current or not (self._study.beam.current or self._study.beam.tune_shift):
            return 1.0
        experiment = as_tracked(self._study, setting)
        if not experiment.scatters:
            return 1.0
        model = rough_model(experiment)
        return Fadings(experiment, model).factor("scattering", model.delay)


def as_tracked(study: Study, setting: Setting) -> Experiment:
    with gathered():
        return prepare(setting.applied_to(study).with_values({"simulation.engine": "auto"}))


def needs_rough_runs(experiment: Experiment) -> bool:
    """Over a long delay they take minutes, and the theory knows a weak scattering."""
    is_charged = experiment.space_charge or experiment.beam.wake
    if experiment.delay <= LONG_DELAY or not experiment.scatters or is_charged:
        return experiment.is_collective
    rates = scattering_of(experiment, experiment.current or 0.0).growth_rates
    duration = experiment.turns * experiment.ring.optics.revolution_time
    return max(map(abs, rates)) * duration > _GROWTH_THAT_MATTERS


class RoughEvaluator(Evaluator):
    """It tracks the effects of the current, with space charge on a coarse grid."""

    tracks_current = True
    # Once an echo has stood well above the run without a lens, the others need no such run.
    _has_seen_an_echo = False

    def _run(self, setting: Setting) -> EchoResult:
        def run(engine: str) -> EchoResult:
            study = setting.applied_to(self._study).with_values({"simulation.engine": engine})
            prepared = partial(roughened, prepare(study), setting)
            return run_experiment(study, prepared, silent, doubts=not self._has_seen_an_echo)

        result = tracked(run)
        self._has_seen_an_echo |= result.echo.amplitude > _CLEAR_ECHO * result.echo.floor
        return result


def roughened(experiment: Experiment, setting: Setting) -> Experiment:
    fine, turns = experiment.space_charge, _trial_turns(setting)
    return replace(experiment, space_charge=fine and fine.coarser(), turns=turns, rough=True)


def rough_particles(study: Study, kick: float) -> int:
    """More for a bunch, whose slices share them, and for a `kick` of less than 1.5 σ or so."""
    return _ROUGH_PARTICLES * (1 + study.beam.bunched) * min(math.ceil(2 / kick**2), 8)


class TrackingEvaluator(Evaluator):
    """It tracks every particle, and keeps each run whole, with its warnings and its phase space."""

    tracks_current = True

    def __init__(self, study: Study, particles: int, seed: int, progress: Progress) -> None:
        super().__init__(study, particles, seed)
        self._progress = progress
        self.runs: dict[Setting, EchoResult] = {}

    def _run(self, setting: Setting) -> EchoResult:
        def run(engine: str) -> EchoResult:
            study = setting.applied_to(self._study).with_values({"simulation.engine": engine})
            return run_echo(study, progress=self._progress, snapshots=True)

        return self.runs.setdefault(setting, tracked(run))


def rounded(voltage: float, limit: float) -> float:
    """To the three digits that a pulser is set to, and no larger than `limit`."""
    size = float(f"{abs(voltage):.3g}")
    return math.copysign(limit if max(size, abs(voltage)) >= limit else size, voltage)
