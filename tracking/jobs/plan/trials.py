"""Runs at settings that a plan considers."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from tracking.analysis.fading import Fadings
from tracking.analysis.losses import BeamLostError
from tracking.analysis.pipe import pipe_losses
from tracking.engines.interface import RefusalError
from tracking.engines.theory.parameters import model_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.given_beam import gaussian_values
from tracking.experiment.intensity.choice import NO_CURRENT
from tracking.experiment.intensity.relevance import scattering_of
from tracking.experiment.prepare import prepare
from tracking.experiment.run import LONG_DELAY
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.echo.run import run_echo, run_experiment
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.study.study import Study
from tracking.study.tables import enough_turns

# Of the particles that a trial's normal form cannot hold, so many stand for all.
_MOST_TRACKED = 1024
_WITHOUT_CURRENT = NO_CURRENT | {"simulation.engine": "fast"}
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
        return study.with_values(
            {
                "dipole.voltage": f"{self.dipole_voltage:.12g} V",
                "quadrupole.voltage": f"{self.quadrupole_voltage:.12g} V",
                "echo.delay": self.delay,
                "echo.turns": enough_turns(self.delay) + 1,
            }
        )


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
    """All its trials follow the same particles, so that sampling noise is smooth between them."""

    # Whether a trial takes seconds, so that the search must make do with few.
    is_costly = False
    _tracks_current = False

    def __init__(self, study: Study, particles: int, seed: int) -> None:
        sample = {"simulation.particles": particles, "simulation.seed": seed % 2**32}
        self._study = study.with_values(sample | {"monitor.names": None, "jitter": None})
        self._trials: dict[Setting, Trial] = {}

    def __call__(self, setting: Setting) -> Trial:
        if setting not in self._trials:
            with gathered():
                self._trials[setting] = self._try(setting)
        return self._trials[setting]

    def _run(self, setting: Setting) -> EchoResult:
        study = setting.applied_to(self._study).with_values(
            _WITHOUT_CURRENT | gaussian_values(self._study)
        )
        # A trial needs the echo's peak, and not its tail.
        turns = min(2 * setting.delay + max(setting.delay // 6, 100), study.require("echo.turns"))
        return run_experiment(
            study, lambda: replace(prepare(study), turns=turns, most_tracked=_MOST_TRACKED), silent
        )

    def _try(self, setting: Setting) -> Trial:
        try:
            result = self._run(setting)
        except RefusalError as refusal:
            return Trial(setting, refusal=refusal.reason)
        except BeamLostError:
            return Trial(setting, lost=1.0)
        experiment = prepare(result.study)
        beam_size = math.sqrt(experiment.monitor.beta[experiment.plane] * experiment.beam.emittance)
        amplitude = result.echo.amplitude * self._left_by_scattering(setting)
        return Trial(
            setting,
            amplitude=amplitude,
            size=amplitude * result.first_amplitude * beam_size,
            lost=result.lost,
            pipe_lost=pipe_losses(experiment) if experiment.ring.aperture is None else 0.0,
            before=result.echo.before,
            decohered=result.echo.decohered,
        )

    def _left_by_scattering(self, setting: Setting) -> float:
        """By the theory, where the runs leave out what tracking would have."""
        if self._tracks_current or not (self._study.beam.current or self._study.beam.tune_shift):
            return 1.0
        experiment = as_tracked(self._study, setting)
        if not experiment.scatters:
            return 1.0
        model = model_of(experiment)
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

    is_costly = _tracks_current = True

    def _run(self, setting: Setting) -> EchoResult:
        study = setting.applied_to(self._study).with_values({"simulation.engine": "compiled"})

        def rough() -> Experiment:
            experiment = prepare(study)
            fine = experiment.space_charge
            return replace(experiment, space_charge=fine and fine.coarser(), rough=True)

        return run_experiment(study, rough, silent)


def rough_particles(study: Study, kick: float) -> int:
    """More for a bunch, whose slices share them, and for a `kick` of less than 1.5 σ or so."""
    return _ROUGH_PARTICLES * (1 + study.beam.bunched) * min(math.ceil(2 / kick**2), 8)


class TrackingEvaluator(Evaluator):
    """It tracks every particle, and keeps each run whole, with its warnings and its phase space."""

    _tracks_current = True

    def __init__(self, study: Study, particles: int, seed: int, progress: Progress) -> None:
        super().__init__(study.with_values({"simulation.engine": "compiled"}), particles, seed)
        self._progress = progress
        self.runs: dict[Setting, EchoResult] = {}

    def _run(self, setting: Setting) -> EchoResult:
        study = setting.applied_to(self._study)
        self.runs[setting] = run_echo(study, progress=self._progress, snapshots=True)
        return self.runs[setting]


def rounded(voltage: float, limit: float) -> float:
    """To the three digits that a pulser is set to, and no larger than `limit`."""
    size = float(f"{abs(voltage):.3g}")
    return math.copysign(limit if max(size, abs(voltage)) >= limit else size, voltage)
