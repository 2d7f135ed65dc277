"""The series of shots that measures the diffusion best, and the error that `fit` will then give."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from kickers import checks
from tracking.analysis.bpm.series import DISTINCT_DELAYS
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.forecast import Forecast, Scatter, Unsteadiness
from tracking.experiment.experiment import Experiment
from tracking.experiment.monitors import named_monitors
from tracking.experiment.prepare import prepare
from tracking.jobs.fit.runs import affordable
from tracking.jobs.plan.trials import Setting
from tracking.measurements.shots import MAX_SHOTS
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

# A rehearsal has the particles to scatter within this factor of the machine, if a shot then takes
# a minute or two. Tracking takes so many times longer, and a lattice needs it for many particles.
_LIKE_THE_MACHINE, _MOST_PARTICLES, _MOST_PARTICLE_TURNS, _TRACKED = 1.1, 2**19, 8e9, 8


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

    `refined_error` also has the noise of the particles that `fit --refine` tracks. These errors
    count what the fit does not know of the beam. The `scatter` from series to series does not, and
    that of a `rehearsal` also has the noise of its so many `particles`.
    """

    steps: tuple[SeriesStep, ...]
    monitors: int
    diffusion: float
    action: float
    error: float
    d0_error: float
    d1_error: float
    refined_error: float | None
    scatter: Scatter
    rehearsal: Scatter
    particles: int
    bpms: Sequence[str]

    def as_json(self) -> dict[str, Any]:
        names = "monitors", "diffusion", "action", "error", "d0_error", "d1_error", "refined_error"
        steps = [asdict(step) for step in self.steps]
        figures = {name: getattr(self, name) for name in names}
        return {"steps": [step.pop("setting") | step for step in steps], **figures}

    def budget_json(self) -> dict[str, Any]:
        parts = {name: getattr(self.scatter, name) for name in ("noise", "jitter", "ripple")}
        rehearsal = {"rehearsal_error": self.rehearsal.total, "rehearsal_particles": self.particles}
        return {**parts, "error": self.scatter.total, **rehearsal}

    def studies(self, planned: Study, noise: float) -> tuple[Study, ...]:
        """One for each shot, with a seed of its own."""
        settings = [step.setting for step in self.steps for _ in range(step.shots)]
        values: dict[str, Any] = {"monitor.noise": noise, "simulation.particles": self.particles}
        values |= {"monitor.names": list(self.bpms)} if self.bpms else {}
        return tuple(
            setting.applied_to(planned).with_values(
                values | {"simulation.seed": (1000 * planned.simulation.seed + number) % 2**32}
            )
            for number, setting in enumerate(settings, start=1)
        )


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
    forecast = Forecast(
        experiments, noise / math.sqrt(sum(betas)), _unsteadiness(study, experiments[0])
    )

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

    def scatter(particles: float) -> Scatter:
        return forecast.scatter(
            forecast.posterior(repeats, particles), quantities.diffusion_at(action)
        )

    machine, rehearsed = scatter(math.inf), experiments[0].particle_count
    longest = max(step.turns for step in steps) * (
        _TRACKED if study.ring.lattice != "smooth" or experiments[0].is_collective else 1
    )
    while (
        not study.beam.file
        and 2 * rehearsed <= min(_MOST_PARTICLES, _MOST_PARTICLE_TURNS / longest)
        and scatter(rehearsed).total > _LIKE_THE_MACHINE * machine.total
    ):
        rehearsed *= 2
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
            machine,
            scatter(rehearsed),
            rehearsed,
            request.bpms,
        )
    ]


def _unsteadiness(study: Study, experiment: Experiment) -> Unsteadiness:
    """A line of ripple whose phase is given is the same in each shot."""
    lines = zip(experiment.ripple.lines, study.ring.ripple or (), strict=True)
    ripple = tuple(line[:2] for line, given in lines if len(given) == 2)
    return Unsteadiness(**(study.jitter.model_dump() if study.jitter else {}), ripple=ripple)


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
