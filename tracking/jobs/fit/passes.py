"""One pass of a refined fit: the machine is tracked, and the data are fitted with that run.

The theory is fitted to the run as it was to the data, which shows what it makes of known values.
What it misses of the run is added to the model, so that the residuals are data less tracking.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from kickers.errors import InputError
from tracking.experiment.experiment import Experiment
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import Estimate
from tracking.jobs.fit.machines import (
    SCALED,
    value_of,
)
from tracking.jobs.fit.replica import Machine, Run, replica_of, run_of, study_of
from tracking.jobs.fit.slopes import Slopes, fitted_near, offset_of, slope_between, steps_of
from tracking.jobs.fit.solution import Solution
from tracking.runtime.progress import Progress
from tracking.study.study import Study

# Noise in the slopes would pass for information, so a small sample is doubled for them, up to this.
_FOR_SLOPES = 2**16
# Slopes serve within two of their steps. Diffusion lowers them all, and outdates them sooner.
_NEAR = {"d1": 0.6}

# A run, the fit with it, and what turns that fit's estimate of a quantity into one of the truth.
Pass = tuple[Run, Estimates, Callable[[str, Estimate], Estimate]]


class Mapped:
    """A pass without space charge, in which the theory gives the slopes."""

    def __init__(self, study: Study, experiment: Experiment) -> None:
        self._study, self._experiment = study, experiment

    def __call__(self, machine: Machine, found: Estimates) -> Pass:
        self._study = study_of(self._study, machine, self._experiment)
        data, nominal_q = found.solution, found.quantities.nominal_q
        replica = replica_of(
            run_of(self._study, machine, data.family.shots, nominal_q, False), data
        )
        # Free of the theory's misfit, the data may fix an emittance that they could not before.
        solution = replica.corrected(data, None)
        if data.problem.beam_size and not solution.fixes_kick:
            solution = replica.corrected(data, data.problem.beam_size)
        own = replica.corrected(replica.plain, solution.problem.beam_size)
        found = replace(found, solution=solution)
        return replica.run, found, partial(_mapped, found=found, own=own, run=replica.run)


class Direct:
    """A pass with space charge. Its slopes come from rough runs, and serve while they are near."""

    def __init__(self, study: Study, experiment: Experiment, progress: Progress) -> None:
        self._study, self._experiment, self._progress = study, experiment, progress
        self._slopes: Slopes = {}
        self._about: Machine = {}

    def __call__(self, machine: Machine, found: Estimates) -> Pass:
        data, quantities = found.solution, found.quantities
        if not data.family.shots[0].record.in_metres:
            raise InputError("--refine with space charge needs the positions' unit. Give --unit.")

        def tracked(machine: Machine, is_rough: bool) -> Run:
            study = study_of(self._study, machine, self._experiment)
            if is_rough and "particles" in study.simulation.model_fields_set:
                count = study.simulation.particles
                study = study.with_values(
                    {"simulation.particles": max(min(2 * count, _FOR_SLOPES), count)}
                )
            return run_of(study, machine, data.family.shots, quantities.nominal_q, is_rough)

        steps = steps_of(machine, data.family)
        if not self._about:
            # Space charge has misled the theory in the tune too.
            machine = {
                **machine,
                "tune": machine["tune"] + offset_of(tracked(machine, True), data.family)[0],
            }
        if not self._about or any(
            abs(machine[key] - self._about[key]) > _NEAR.get(key, 2) * abs(step)
            for key, step in steps.items()
        ):
            self._about, base, slopes = machine, tracked(machine, True), {}
            for done, (name, step) in enumerate(steps.items()):
                self._progress("Tracking the slopes", done, len(steps))
                # A step to one side would show a false slope at the summit in q, and on d1's curve.
                back = {"q": step, "d1": min(machine["d1"], step / 2)}.get(name, 0.0)
                low = tracked({**machine, name: machine[name] - back}, True) if back else base
                ahead = step - back if name == "d1" else step
                high = tracked({**machine, name: machine[name] + ahead}, True)
                slopes[name] = slope_between(low, high, name)
            self._slopes = slopes
        run, size = (
            tracked(machine, False),
            math.sqrt(quantities.beta * self._experiment.beam.emittance),
        )
        leaning = replace(data, problem=replace(data.problem, beam_size=size))
        solution = fitted_near(run, self._slopes, leaning, quantities)
        found = replace(found, solution=solution)
        return run, found, partial(_with_last_step, found=found, run=run)


def _with_last_step(name: str, estimate: Estimate, found: Estimates, run: Run) -> Estimate:
    """The slopes have their own noise, so half of a step along them is in doubt."""
    if estimate.value is None or estimate.error is None or name == "centroid_tune":
        return estimate
    step = estimate.value - value_of(name, run.truth, found.action)
    step = 0.0 if name == "diffusion" and estimate.value < 0 and not run.truth["d1"] else step
    return Estimate(estimate.value, math.hypot(estimate.error, step / 2))


def _mapped(name: str, estimate: Estimate, found: Estimates, own: Solution, run: Run) -> Estimate:
    """The truth is to the data's estimate as the run's truth is to the run's `own` estimate."""
    if estimate.value is None or estimate.error is None or name == "centroid_tune":
        return estimate
    seen, truth = own.value(found.function(name)), value_of(name, run.truth, found.action)
    if name in SCALED and seen:
        return Estimate(estimate.value * truth / seen, estimate.error * abs(truth / seen))
    return Estimate(estimate.value + truth - seen, estimate.error)
