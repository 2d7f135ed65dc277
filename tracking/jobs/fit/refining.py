"""The fit through the real ring: the shots are tracked anew until the values settle."""

import math

import numpy as np

from kickers.errors import InputError, warn
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import Parameters
from tracking.analysis.estimation.posterior import Posterior, leaning
from tracking.analysis.estimation.problem import FEWEST_PARTICLES, NAMED, PLACES, Problem
from tracking.analysis.estimation.search import align, align_echoes, problem_of, settled
from tracking.experiment.experiment import Experiment
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.runs import (
    TrackedShot,
    Tracking,
    possible,
    study_at,
    trackable,
    tracked_series,
    tracked_shot,
)
from tracking.jobs.fit.series import Data
from tracking.jobs.fit.tracked import TrackedModel, replica_of, slopes_of
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress
from tracking.study.study import Study

# A new ring or beam is not worth a change of less than this share.
_SLACK = 0.02
# Two or three passes are usual. A value has settled if one moves it by less than so many errors.
_MOST_PASSES, _SETTLED = 6, 1.5


def refined(found: Estimates, progress: Progress) -> tuple[Problem, Tracking, float]:
    """And the dipole kick on the axis, over that which the beam feels."""
    data = found.data
    study, experiment, particles = trackable(data, data.study.simulation.engine)
    if not experiment.is_collective:
        particles = max(particles, study.simulation.particles)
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
            runs, truth = tracked_series(data, study, before, _SLACK * (not is_charged), False)
            slopes = slopes or (_slopes(data, study, before) if is_charged else [])
        after = before.copy()
        if is_charged:
            after.model = TrackedModel(runs, truth, slopes=slopes)
        else:
            replica = replica_of(found.scaled.problem, runs, truth[0])
            mimic = [replica.parameters(index) for index in range(len(runs))]
            after.model = TrackedModel(runs, truth, mimic)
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
    run = runs[0]
    if found.all["detuning"].value:
        _warn_if_detuned(data, run.experiment, before.parameters())
    note = (
        f"The model is the {run.engine} engine, with {run.experiment.particle_count:,} particles a "
        f"shot, after {passes} {'passes' if passes > 1 else 'pass'}. The errors count its noise."
    )
    if is_charged:
        note += " With space charge the beam is Gaussian, and the detuning only the ring's own."
    return problem, Tracking(note, run.engine), abs(run.experiment.kick_sigma) / run.model.kick


def _warn_if_detuned(data: Data, experiment: Experiment, p: Parameters) -> None:
    wanted = quantities.detuning(data.frame, p, p)
    if not math.isclose(experiment.detuning, wanted, rel_tol=0.1):
        warn(
            f"The ring could not be given a detuning of {wanted:.4g} /m, and was tracked with "
            f"{experiment.detuning:.4g} /m. Name its ring.detuning_knob."
        )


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
    study = study_at(data, study, possible(problem.parameters()), 0.0)

    def slopes(index: int) -> dict[str, np.ndarray]:
        def track(p: Parameters) -> TrackedShot:
            return tracked_shot(data, study_at(data, study, p, 0.0, retune=False), index, p, True)

        return slopes_of(track, possible(problem.parameters(index)), data.shots[index])

    return [slopes(index) for index in range(len(data.shots))]


def _moving(before: Problem, after: Posterior) -> bool:
    def has_moved(name: str) -> bool:
        now = after.estimate(lambda _, shared, first: getattr(shared, name))
        move = abs((now.value or 0) - getattr(before.parameters(), name))
        return bool(move > max(_SETTLED * (now.error or 0), _SLACK))

    return any(map(has_moved, ("kick", "decay", "lens", "loss")))
