"""The fit through the real ring: once, for the theory's bias, or until it settles."""

import math
from dataclasses import dataclass

import numpy as np

from kickers.errors import InputError, warn
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import Parameters
from tracking.analysis.estimation.posterior import Posterior, leaning
from tracking.analysis.estimation.problem import FEWEST_PARTICLES, NAMED, PLACES, Problem
from tracking.analysis.estimation.search import align, align_echoes, problem_of, settled
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import QUANTITIES
from tracking.jobs.fit.runs import TrackedShot, affordable, study_at, tracked_shot
from tracking.jobs.fit.series import Data
from tracking.jobs.fit.tracked import TrackedModel, replica_of, slopes_of
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress
from tracking.study.study import Study

# With fewer particles a run's noise hides any bias, and with more it takes longer than the fit.
_FEWEST_FOR_BIAS, _MOST_FOR_BIAS = 4096, 2**16
# What the theory misses hardly changes over these shares of the emittance or the detuning.
_BIAS_SLACK, _SLACK = 0.2, 0.02
# Two or three passes are usual. A value has settled if one moves it by less than so many errors.
_MOST_PASSES, _SETTLED = 6, 1.5
_BIASED = (
    "tune",
    "tune_spread",
    "kick_sigma",
    "emittance",
    "detuning",
    "q",
    "tune_diffusion",
    "diffusion",
    "d0",
    "d1",
)


@dataclass(frozen=True)
class Tracking:
    """What the runs of an `engine` have added to a fit."""

    note: str | None = None
    engine: str | None = None
    bias: dict[str, Estimate] | None = None


def bias_of(found: Estimates, progress: Progress) -> Tracking:
    """What the theory's fit gets wrong of one rough run of the values that it has found."""
    data, estimates = found.data, found.all
    if all(estimates[name].value is None for name in ("tune_spread", "q", "diffusion")):
        return Tracking()
    progress("Tracking, for the theory's bias", 0, 1)
    try:
        with gathered():
            study, experiment = _trackable(data, "auto")
            if (
                particles := min(_affordable(data, study, experiment), _MOST_FOR_BIAS)
            ) < _FEWEST_FOR_BIAS:
                return Tracking("The theory's bias is not estimated: the run would be too long.")
            study = study.with_values({"simulation.particles": particles})
            runs, truth = _tracked(data, study, found.scaled.problem, _BIAS_SLACK, is_rough=True)
    except InputError as error:
        return Tracking(f"The theory's bias is not estimated. {error}")
    replica = replica_of(found.scaled.problem, runs, truth[0])

    def bias(name: str) -> Estimate:
        if estimates[name].value is None:
            return estimates[name]
        quantity = found.quantity(name)
        miss = quantity(data.frame, replica.parameters(), replica.parameters(0)) - quantity(
            data.frame, truth[0], truth[0]
        )
        return Estimate(miss, Posterior(replica).sampling_error(quantity))

    biases = {name: bias(name) for name in _BIASED}
    if large := [
        QUANTITIES[name][0]
        for name, each in biases.items()
        if abs(each.value or 0) > (estimates[name].error or 0) + 3 * (each.error or 0)
    ]:
        warn(
            "A tracked run shows that the theory is off by more than the errors here, in: "
            f"{'; '.join(large)}. Add --refine."
        )
    engine = runs[0].engine
    note = (
        f"The bias is what this fit gets wrong of a run of the {engine} engine with {particles:,} "
        "particles a shot. It is in neither the values nor their errors."
    )
    return Tracking(note, engine, biases)


def refined(found: Estimates, progress: Progress) -> tuple[Problem, Tracking, float]:
    """And the dipole kick on the axis, over that which the beam feels."""
    data = found.data
    study, experiment = _trackable(data, data.study.simulation.engine)
    if not experiment.is_collective:
        particles = max(_affordable(data, study, experiment), study.simulation.particles)
        study = study.with_values({"simulation.particles": particles})
    is_charged = experiment.space_charge is not None
    problem = _from_the_study(data) if is_charged else found.free.problem
    slopes: list[dict[str, np.ndarray]] = []
    is_leaning = data.in_metres and not (is_charged or found.fixes_size or found.contradict)
    for passes in range(1, _MOST_PASSES + 1):
        progress("Refining", passes - 1, _MOST_PASSES)
        before = leaning(problem, data.beam.emittance).solve() if is_leaning else problem
        if passes > 1:
            # The ring now has its own curvature, and is nearest to the data with their mean slope.
            before = before.copy()
            before.values[0, PLACES["bend"]] = 0
        with gathered() as warnings:
            runs, truth = _tracked(data, study, before, _SLACK * (not is_charged), is_rough=False)
            slopes = slopes or (_slopes(data, study, before) if is_charged else [])
        after = before.copy()
        if is_charged:
            after.model = TrackedModel(runs, truth, slopes=slopes)
        else:
            replica = replica_of(found.scaled.problem, runs, truth[0])
            after.model = TrackedModel(
                runs, truth, [replica.parameters(n) for n in range(len(runs))]
            )
        if passes == 1:
            # The run has the ring's own curvature and phases, which the theory had to mimic.
            after.values[0, :NAMED] = truth[0]._replace(lens=before.parameters().lens)
            after.values[1:, PLACES["tune"]] = 0
            align(after)
            align_echoes(after, with_loss=False)
        # Space charge makes the particles' noise collective. That factor is from 9 fits' scatter.
        sampling = (2 if is_charged else 1) / runs[0].experiment.particle_count
        after.least_sampling = min(sampling, 1 / FEWEST_PARTICLES)
        moving = _moving(before, Posterior(settled(after)))
        after.centres[0, 0], after.widths[0, 0] = problem.centres[0, 0], problem.widths[0, 0]
        problem = after
        if not moving:
            break
    problem.solve()
    progress("Refining", _MOST_PASSES, _MOST_PASSES)
    warn(*warnings)
    if moving:
        warn(
            f"After {passes} passes the refined fit has not settled. Bring the study nearer to the "
            "machine, or give it more particles."
        )
    run, p = runs[0], before.parameters()
    wanted = quantities.detuning(data.frame, p, p)
    if (
        data.in_metres
        and found.all["detuning"].value
        and not math.isclose(run.experiment.detuning, wanted, rel_tol=0.1)
    ):
        warn(
            f"The ring could not be given a detuning of {wanted:.4g} /m, and was tracked with "
            f"{run.experiment.detuning:.4g} /m. Name its ring.detuning_knob."
        )
    note = (
        f"The model is the {run.engine} engine, with {run.experiment.particle_count:,} particles a "
        f"shot, after {passes} {'passes' if passes > 1 else 'pass'}. The errors count its noise."
        + " With space charge the beam is Gaussian, and the detuning only the ring's own."
        * is_charged
    )
    return problem, Tracking(note, run.engine), abs(run.experiment.kick_sigma) / run.model.kick


def _trackable(data: Data, engine: str) -> tuple[Study, Experiment]:
    if engine == "theory":
        with data.study.blame():
            raise InputError(
                '= "theory" leaves --refine nothing to track. Take "auto".', "simulation.engine"
            )
    study = data.study.with_values({"simulation.engine": engine, "monitor.names": None})
    values = {"echo.delay": max(data.frame.delay, 100), "echo.turns": None, "quadrupole.q": 0.0}
    with gathered():
        experiment = next(filter(None, data.experiments), None) or prepare(
            study.with_values(values)
        )
        experiment = prepare(
            study.with_values(
                values | {"quadrupole.q": experiment.q, "echo.delay": experiment.delay}
            )
        )
    # A tune shift would follow the fitted emittance, where the machine's current does not.
    return study.with_values(
        {"beam.current": experiment.current} if experiment.current else {}
    ), experiment


def _affordable(data: Data, study: Study, experiment: Experiment) -> int:
    turns = sum(int(shot.knots[-1]) for shot in data.shots)
    return affordable(study.simulation.engine, experiment.is_collective, turns)


def _tracked(
    data: Data, study: Study, problem: Problem, slack: float, is_rough: bool
) -> tuple[list[TrackedShot], list[Parameters]]:
    """And the values that each run really has."""
    study = study_at(data, study, _possible(problem.parameters()), slack)
    wanted = [problem.parameters(index) for index in range(len(data.shots))]
    runs = [tracked_shot(data, study, *pair, is_rough) for pair in enumerate(wanted)]
    return runs, [data.frame.parameters(run.model, p) for run, p in zip(runs, wanted, strict=True)]


def _possible(p: Parameters) -> Parameters:
    """No part of D may be negative, and the two keep what the echoes have measured."""
    return p._replace(loss=max(p.loss, 0), tilt=min(max(p.tilt, 0), 1))


def _from_the_study(data: Data) -> Problem:
    """Where the theory's own fit means nothing."""
    if not data.in_metres:
        raise InputError("With space charge, --refine needs the positions' unit. Give --unit.")
    problem = leaning(problem_of(data.frame, data.shots, data.kick), data.beam.emittance)
    nominal = next((shot.nominal for shot in data.shots if shot.has_echo), data.frame.nominal)
    problem.values[0, :NAMED] = data.frame.parameters(nominal, Parameters(kick=math.log(data.kick)))
    problem.values[1:, PLACES["drive"]] = np.log(data.drives)
    problem.centres[:] = problem.values
    problem.hold("bend", "halo", "halo_width", "tilt", "momentum", "synchrotron", "cross", "size")
    return problem


def _slopes(data: Data, study: Study, problem: Problem) -> list[dict[str, np.ndarray]]:
    study = study_at(data, study, _possible(problem.parameters()), 0.0)

    def slopes(index: int) -> dict[str, np.ndarray]:
        def track(p: Parameters) -> TrackedShot:
            return tracked_shot(data, study_at(data, study, p, 0.0, retune=False), index, p, True)

        return slopes_of(track, _possible(problem.parameters(index)), data.shots[index])

    return [slopes(index) for index in range(len(data.shots))]


def _moving(before: Problem, after: Posterior) -> bool:
    def has_moved(name: str) -> bool:
        now = after.estimate(lambda _, shared, first: getattr(shared, name))
        return abs((now.value or 0) - getattr(before.parameters(), name)) > max(
            _SETTLED * (now.error or 0), _SLACK
        )

    return any(map(has_moved, ("kick", "decay", "lens", "loss")))
