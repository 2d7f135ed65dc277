"""The series of shots that measures the diffusion best, and the error that `fit` will then give."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from kickers import checks
from tracking.experiment.experiment import Experiment
from tracking.experiment.monitors import named_monitors
from tracking.experiment.prepare import prepare
from tracking.jobs.fit.estimates import DISTINCT_DELAYS
from tracking.jobs.fit.run import MAX_FILES
from tracking.jobs.fit.tracked import affordable
from tracking.jobs.plan.forecast import Forecast
from tracking.jobs.plan.search import VoltageSearch
from tracking.jobs.plan.trials import Setting
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

# Besides the hardest kick at each delay, a series may take this share of it.
_SOFTER = 0.6


@dataclass(frozen=True)
class SeriesRequest:
    """So many `shots`, read by the lattice's monitors `bpms`, or else at monitor.at."""

    shots: int
    bpms: Sequence[str] = ()

    def __post_init__(self) -> None:
        checks.whole(self.shots, "shots", 2, MAX_FILES)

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
    study: Study, request: SeriesRequest, search: VoltageSearch, hardest: Sequence[Setting]
) -> Series | None:
    """From the `hardest` kick at each delay, and a softer one. None if there is only one delay."""
    softer = [
        search.first_setting(_SOFTER * each.dipole_voltage, each.quadrupole_voltage, each.delay)
        for each in hardest
    ]
    with gathered():
        experiments = {each: prepare(each.applied_to(study)) for each in (*hardest, *softer)}
    betas = request.betas(next(iter(experiments.values())))
    forecast = Forecast(list(experiments.values()), search.limits.noise / math.sqrt(sum(betas)))
    delays = [each.delay for each in experiments]
    pairs = [
        [i, j]
        for i in forecast.usable
        for j in forecast.usable
        if delays[j] >= DISTINCT_DELAYS * delays[i]
    ]
    if not pairs:
        return None

    def error(chosen: list[int]) -> float:
        spans = max(delays[i] for i in chosen) >= DISTINCT_DELAYS * min(delays[i] for i in chosen)
        return forecast.errors(chosen)[1] if spans else math.inf

    chosen = min(pairs, key=error)
    while len(chosen) < request.shots:
        chosen = min(([*chosen, index] for index in forecast.usable), key=error)
    # The first choices were made blind to the later ones.
    for _ in range(request.shots):
        chosen = min(([*chosen[1:], index] for index in forecast.usable), key=error)
    counts, listing = Counter(chosen), list(experiments.items())
    steps = [
        SeriesStep(setting, experiment.kick_sigma, experiment.q, experiment.turns, counts[index])
        for index, (setting, experiment) in enumerate(listing)
        if counts[index]
    ]
    action, error_of_d, d0_error, d1_error = forecast.errors(chosen)
    particles = affordable(steps[0].setting.applied_to(study), sum(step.turns for step in steps))
    diffusion = forecast.quantities.diffusion_at(action)(forecast.truth)
    return Series(
        tuple(sorted(steps, key=lambda step: step.setting.delay)),
        len(betas),
        diffusion,
        action,
        error_of_d,
        d0_error,
        d1_error,
        forecast.refined_error(chosen, max(particles, study.simulation.particles)),
    )
