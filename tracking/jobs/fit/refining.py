"""The fit through the real ring: the machine is tracked and corrected until it settles."""

import math

from kickers.errors import InputError, warn
from tracking.experiment.experiment import Experiment
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import QUANTITIES
from tracking.jobs.fit.machines import (
    TRACKED_VALUES,
    first_machine,
    has_moved,
    next_machine,
)
from tracking.jobs.fit.passes import Direct, Mapped
from tracking.jobs.fit.tracked import (
    Tracked,
    affordable,
    has_charge,
    is_collective,
    turns_of,
)
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress
from tracking.study.study import Study

_MOST_PASSES = 6


def refined(study: Study, experiment: Experiment, found: Estimates, progress: Progress) -> Tracked:
    if study.simulation.engine == "theory":
        with study.blame():
            raise InputError(
                '= "theory" leaves --refine nothing to track. Take "auto".', "simulation.engine"
            )
    if not is_collective(study):
        particles = max(affordable(study, turns_of(found)), study.simulation.particles)
        study = study.with_values({"simulation.particles": particles})
    machine, passes, moving = first_machine(study, experiment, found), 0, list(TRACKED_VALUES)
    fit = Direct(study, experiment, progress) if has_charge(study) else Mapped(study, experiment)
    while moving and passes < _MOST_PASSES:
        progress("Refining", passes, _MOST_PASSES)
        with gathered() as warnings:
            run, found, truth_of = fit(machine, found)
        wanted = {name: truth_of(name, found.raw(name)) for name in (*TRACKED_VALUES, "d0")}
        before, machine, passes = (
            machine,
            next_machine(run.truth, wanted, found.action),
            passes + 1,
        )
        # A ring that cannot be tuned stays where it is, and only the wishes can settle.
        last = {**run.truth, **{name: before[name] for name in ("tune", "detuning") if passes > 1}}
        moving = [name for name in TRACKED_VALUES if has_moved(name, last, machine, found)]
    progress("Refining", _MOST_PASSES, _MOST_PASSES)
    warn(*warnings)
    if moving:
        warn(
            f"After {passes} passes the refined {QUANTITIES[moving[0]][0]} has not "
            "settled. Bring the study nearer to the machine, or give it more particles."
        )
    if not math.isclose(run.truth["detuning"], before["detuning"], rel_tol=0.1):
        warn(
            f"The ring could not be given a detuning of {before['detuning']:.4g} /m, and was "
            f"tracked with {run.truth['detuning']:.4g} /m. Name its ring.detuning_knob."
        )
    note = (
        f"The model is the {run.engine} engine, with {run.particles:,} particles a shot, after "
        f"{passes} {'passes' if passes > 1 else 'pass'}. The errors count its sampling noise."
    )
    if isinstance(fit, Direct):
        note += " They rest on slopes from rough runs, and may be too small by half."
    estimates = {name: truth_of(name, each) for name, each in found.all.items()}
    return Tracked(found, estimates, {}, run.engine, note)
