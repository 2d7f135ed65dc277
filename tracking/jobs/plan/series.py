"""The series of shots that measures the diffusion best, and the error that `fit` will then give."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from kickers import checks
from tracking.analysis.bpm.series import DISTINCT_DELAYS
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.forecast import Forecast
from tracking.experiment.experiment import Experiment
from tracking.experiment.monitors import named_monitors
from tracking.experiment.prepare import prepare
from tracking.jobs.fit.runs import affordable
from tracking.jobs.plan.trials import Setting
from tracking.measurements.shots import MAX_SHOTS
from tracking.runtime.caveats import gathered
from tracking.study.study import Study


@dataclass(frozen=True)
class SeriesRequest:
    """So many `shots`, read by the lattice's monitors `bpms`, or else at monitor.at."""

    shots: int
    bpms: Sequence[str] = ()

    def __post_init__(self) -> None:
        checks.whole(self.shots, "shots", 2, MAX_SHOTS)

    def betas(self, experiment: Experiment) -> list[float]:
        ring, plane = experiment.ring, experiment.plane
        places = set(named_monitors(ring, self.bpms, plane, "bpm").values())
        return [ring.optics_at(s).beta[plane] for s in places or {experiment.monitor_at}]


@dataclass(frozen=True)
class SeriesStep:
    """So many `shots` at one `setting`, each recorded for so many `turns`."""

    setting: Setting
    kick_sigma: float
    q: float
    turns: int
    shots: int


@dataclass(frozen=True)
class Series:
    """The study's `diffusion` D at J = `action`, in m, and the errors to expect, in m² a turn.

    `refined_error` also has the noise of the particles that `fit --refine` tracks.
    """

    steps: tuple[SeriesStep, ...]
    monitors: int
    diffusion: float
    action: float
    error: float
    d0_error: float
    d1_error: float
    refined_error: float | None

    def as_json(self) -> dict[str, Any]:
        steps = [asdict(step) for step in self.steps]
        return asdict(self) | {"steps": [step.pop("setting") | step for step in steps]}


def best_series(
    study: Study, request: SeriesRequest, noise: float, hardest: Sequence[Setting]
) -> Series | None:
    """From the `hardest` kick at each delay, for monitors with this `noise` in m.

    None if no two delays give an echo that `measure` would see.
    """
    ordered, found = sorted(hardest, key=lambda each: each.delay), []
    for first, shortest in enumerate(ordered[:-1]):
        # The weakest of the kicks and the shortest delay's qτ stay within what each delay allows.
        kick = min((each.dipole_voltage for each in ordered[first:]), key=abs)
        settings = [
            Setting(
                kick,
                float(f"{shortest.quadrupole_voltage * shortest.delay / each.delay:.4g}"),
                each.delay,
            )
            for each in ordered[first:]
        ]
        found += _best_of(study, request, noise, settings)
    return min(found, key=lambda series: series.error, default=None)


def _best_of(
    study: Study, request: SeriesRequest, noise: float, settings: list[Setting]
) -> list[Series]:
    with gathered():
        experiments = [prepare(each.applied_to(study)) for each in settings]
    betas = request.betas(experiments[0])
    forecast = Forecast(experiments, noise / math.sqrt(sum(betas)))

    def error(repeats: list[int], particles: float = math.inf) -> float:
        posterior = forecast.posterior(repeats, particles)
        return quantities.with_doubt(
            posterior.estimate(quantities.diffusion_at(posterior.best_action()))
        )

    delays = {index: settings[index].delay for index in forecast.visible}
    if not (
        repeats := min(_sharings(delays, len(settings), request.shots), key=error, default=None)
    ):
        return []
    steps = tuple(
        SeriesStep(setting, each.kick_sigma, each.q, each.turns, count)
        for setting, each, count in zip(settings, experiments, repeats, strict=True)
        if count
    )
    posterior, turns = forecast.posterior(repeats), sum(step.turns * step.shots for step in steps)
    particles = affordable(study.simulation.engine, experiments[0].is_collective, turns)
    action = posterior.best_action()
    return [
        Series(
            steps,
            len(betas),
            posterior.value(quantities.diffusion_at(action)),
            action,
            error(repeats),
            posterior.estimate(quantities.d0).error or 0.0,
            posterior.estimate(quantities.d1).error or 0.0,
            error(repeats, max(particles, study.simulation.particles)),
        )
    ]


def _sharings(delays: dict[int, int], settings: int, shots: int) -> Iterator[list[int]]:
    """The shots shared evenly among two or three delays, from the shortest on.

    Each has repeats where the shots allow, since only those show the jitter. Three delays show
    whether the echoes fade as τ³.
    """
    others = [index for index in delays if index and 0 in delays]
    for count in (2, 1) if shots >= 6 else (1,):
        choices = [
            (0, *later)
            for later in itertools.combinations(others, count)
            if all(
                delays[b] >= DISTINCT_DELAYS * delays[a] for a, b in itertools.pairwise((0, *later))
            )
        ]
        for chosen in choices:
            # Any shots left over go to the longest delays, whose echoes are the faintest.
            turns = (chosen[::-1] * shots)[:shots]
            yield [turns.count(index) for index in range(settings)]
        if choices:
            return
