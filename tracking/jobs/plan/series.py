"""The series of shots that measures the diffusion best, and the error that `fit` will then give."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from kickers import checks
from kickers.arrays import Array
from kickers.errors import InputError
from tracking.engines.theory.model import BeyondTheoryError
from tracking.engines.theory.parameters import model_of, path_length_shifts
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.jobs.fit.estimates import DISTINCT_DELAYS
from tracking.jobs.fit.monitors import place_of
from tracking.jobs.fit.problem import Problem
from tracking.jobs.fit.quantities import Quantities, Quantity
from tracking.jobs.fit.run import MAX_FILES
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.solution import VAGUE_KICK
from tracking.jobs.fit.unknowns import Family, Unknowns
from tracking.jobs.plan.search import Search
from tracking.jobs.plan.trials import Setting
from tracking.measurements.choosing import listed
from tracking.measurements.records import Record
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

# Besides the hardest kick at each delay, a series may take this share of it.
_SOFTER = 0.6


@dataclass(frozen=True)
class Request:
    """So many `shots`, read by the lattice's monitors `bpms`, or else at monitor.at."""

    shots: int
    bpms: Sequence[str] = ()

    def __post_init__(self) -> None:
        checks.whole(self.shots, "shots", 2, MAX_FILES)

    def betas(self, experiment: Experiment) -> list[float]:
        ring, plane = experiment.ring, experiment.plane
        names = ring.monitors if "all" in map(str.lower, self.bpms) else self.bpms
        places = {name: place_of(name, ring, plane) for name in names}
        if unknown := [
            name
            for name in self.bpms
            if places.get(name) is None and not (names and name.lower() == "all")
        ]:
            has = f"It has {listed(ring.monitors)}" if ring.monitors else "It names none"
            raise InputError(f'= "{unknown[0]}" finds no monitor in the lattice. {has}.', key="bpm")
        known = {s for s in places.values() if s is not None} or {experiment.monitor_at}
        return [ring.optics_at(s).beta[plane] for s in known]


@dataclass(frozen=True)
class Step:
    """So many `shots` at one `setting`, each recorded for so many `turns`."""

    setting: Setting
    kick_sigma: float
    q: float
    turns: int
    shots: int


@dataclass(frozen=True)
class Series:
    """The study's `diffusion` D at J = `action`, in m, and the errors to expect, in m² a turn."""

    steps: tuple[Step, ...]
    monitors: int
    diffusion: float
    action: float
    error: float
    d0_error: float
    d1_error: float

    def as_json(self) -> dict[str, Any]:
        steps = [asdict(step) for step in self.steps]
        return asdict(self) | {"steps": [step.pop("setting") | step for step in steps]}


def best_series(
    study: Study, request: Request, search: Search, hardest: Sequence[Setting]
) -> Series | None:
    """From the `hardest` kick at each delay, and a softer one. None if there is only one delay."""
    settings = [
        *hardest,
        *(
            search.first_setting(_SOFTER * each.dipole_voltage, each.quadrupole_voltage, each.delay)
            for each in hardest
        ),
    ]
    with gathered():
        experiments = {each: prepare(each.applied_to(study)) for each in settings}
    betas = request.betas(next(iter(experiments.values())))
    forecast = _Forecast(list(experiments.values()), search.limits.noise / math.sqrt(sum(betas)))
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
        Step(setting, experiment.kick_sigma, experiment.q, experiment.turns, counts[index])
        for index, (setting, experiment) in enumerate(listing)
        if counts[index]
    ]
    action, *errors = forecast.errors(chosen)
    diffusion = forecast.quantities.diffusion_at(action)(forecast.truth)
    return Series(
        tuple(sorted(steps, key=lambda step: step.setting.delay)),
        len(betas),
        diffusion,
        action,
        *errors,
    )


class _Forecast:
    """What each setting adds to the fit's normal equations, for a beam of very many particles.

    The `noise` is that of all monitors as one, in √m.
    """

    def __init__(self, experiments: list[Experiment], noise: float) -> None:
        shots = [_blank_shot(experiment) for experiment in experiments]
        family, first, model = Family(shots), experiments[0], shots[0].expected
        rough = Unknowns(
            0.0,
            model.shear * math.sqrt(2 + model.kick**2),
            model.kick**2,
            model.kick * math.sqrt(first.beam.emittance),
            0.0,
            d0_loss=1.0,
            d1_loss=1.0,
            lens_phase=model.lens_phase,
        )
        per_loss = family.diffusion(rough)
        self.truth = rough._replace(
            centroid_tune=model.tune - family.tune(rough),
            d0_loss=model.d0 / per_loss[0],
            d1_loss=model.d1 / per_loss[1],
        )
        self.quantities = Quantities(family, 1.0, path_length_shifts(first)[0], first.q)
        # A noiseless monitor would leave the priors nothing to say, and the equations singular.
        noise = max(noise, 1e-7 * self.truth.amplitude)
        self._problem = Problem(family, [noise] * len(shots), math.sqrt(first.beam.emittance))
        self._normals: dict[int, Array] = {}
        for index, shot in enumerate(shots):
            try:
                rows = self._problem.derivatives(partial(_reading, family, shot), self.truth)
            except BeyondTheoryError:
                continue
            self._normals[index] = rows.T @ rows / noise**2
        *priors, lean = self._problem.derivatives(self._problem.priors, self.truth)
        self._priors, self._lean = np.transpose(priors) @ priors, np.outer(lean, lean)
        self._slopes = {
            name: self._problem.derivatives(getattr(self.quantities, name), self.truth)
            for name in ("kick_sigma", "d0", "d1")
        }

    @property
    def usable(self) -> list[int]:
        return list(self._normals)

    def errors(self, chosen: Sequence[int]) -> tuple[float, float, float, float]:
        """The action at which D is best known, and the errors of that D, of d0 and of d1."""
        normal = self._priors + sum(self._normals[index] for index in chosen)
        covariance, kick = (
            np.linalg.pinv(normal, hermitian=True, rcond=1e-15),
            self._slopes["kick_sigma"],
        )
        if 2 * math.sqrt(kick @ covariance @ kick / self.truth.kick_squared) > VAGUE_KICK:
            covariance = np.linalg.pinv(normal + self._lean, hermitian=True, rcond=1e-15)

        def spread(slope: Array) -> float:
            return math.sqrt(slope @ covariance @ slope)

        def error(quantity: Quantity) -> float:
            return spread(self._problem.derivatives(quantity, self.truth))

        action = self.quantities.best_action(self.truth, error)
        return (
            action,
            error(self.quantities.diffusion_at(action)),
            spread(self._slopes["d0"]),
            spread(self._slopes["d1"]),
        )


def _reading(family: Family, shot: Shot, unknowns: Unknowns) -> Array:
    return (family.gain(unknowns, shot) * family.oscillation(unknowns, shot, shot.turns)).real


def _blank_shot(experiment: Experiment) -> Shot:
    turns = np.arange(1, experiment.turns)
    record = Record("", turns, np.zeros(turns.size))
    return Shot(
        record,
        experiment.delay,
        "study",
        model_of(experiment),
        turns,
        record.positions,
        np.ones(turns.size, complex),
    )
