"""The fit through the real ring, and the bias of a fit without it.

The theory is fitted to a tracked run as it was to the data, which shows what it makes of known
values. The machine is corrected by that and tracked again, until both fits agree. What the theory
then misses of the run is added to the model, so that the residuals are data less tracking.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from kickers.errors import InputError, warn
from tracking.experiment.experiment import Experiment
from tracking.jobs.echo.run import experiment_of
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import QUANTITIES, Estimate
from tracking.jobs.fit.replica import Machine, Run, replica_of, run_of, study_of
from tracking.jobs.fit.slopes import Slopes, fitted_near, offset_of, slope_between, steps_of
from tracking.jobs.fit.solution import Solution
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress
from tracking.study.study import Study

_MOST_PASSES = 6
_SET = ("tune", "detuning", "emittance", "kick_sigma", "q", "diffusion")
_SCALED = ("tune_spread", "detuning", "emittance", "kick_sigma", "q")
# A value has settled if a pass moves it by less than so many errors, or this share of itself.
_ERRORS, _SETTLED = 1.5, 0.02
# No pass changes a value by more than this factor.
_LARGEST_STEP = 1.5
# The particle-turns that a refined pass, and the run for the bias, may take in the fast engine. The
# other engines get fewer in these ratios.
_PARTICLE_TURNS = 1e9
_SLOWER = {"compiled": 10, "xsuite": 2000, "madx": 10_000, "collective": 40}
_PARTICLES, _MOST_FOR_BIAS = (4096, 2**18), 2**16
# The bias hardly changes over this share of the emittance or the detuning.
_BIAS_SLACK = 0.2
# Noise in the slopes would pass for information, so a small sample is doubled for them, up to this.
_FOR_SLOPES = 2**16
# Slopes serve within two of their steps. Diffusion lowers them all, and outdates them sooner.
_NEAR = {"d1": 0.6}

# A run, the fit with it, and what turns that fit's estimate of a quantity into one of the truth.
Pass = tuple[Run, Estimates, Callable[[str, Estimate], Estimate]]


@dataclass(frozen=True)
class Tracked:
    """The `estimates` to report, from the fit `found`, and the `bias` of the theory's."""

    found: Estimates
    estimates: dict[str, Estimate]
    bias: dict[str, Estimate]
    engine: str | None = None
    note: str | None = None


def refined(study: Study, experiment: Experiment, found: Estimates, progress: Progress) -> Tracked:
    if study.simulation.engine == "theory":
        with study.blame():
            raise InputError(
                '= "theory" leaves --refine nothing to track. Take "auto".', "simulation.engine"
            )
    if not _is_collective(study):
        particles = max(_affordable(study, found), study.simulation.particles)
        study = study.with_values({"simulation.particles": particles})
    machine, passes, moving = _first_machine(study, experiment, found), 0, list(_SET)
    fit = _Direct(study, experiment, progress) if _has_charge(study) else _Mapped(study, experiment)
    while moving and passes < _MOST_PASSES:
        progress("Refining", passes, _MOST_PASSES)
        with gathered() as warnings:
            run, found, truth_of = fit(machine, found)
        wanted = {name: truth_of(name, found.raw(name)) for name in (*_SET, "d0")}
        before, machine, passes = (
            machine,
            _next_machine(run.truth, wanted, found.action),
            passes + 1,
        )
        # A ring that cannot be tuned stays where it is, and only the wishes can settle.
        last = {**run.truth, **{name: before[name] for name in ("tune", "detuning") if passes > 1}}
        moving = [name for name in _SET if _has_moved(name, last, machine, found)]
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
    if isinstance(fit, _Direct):
        note += " They rest on slopes from rough runs, and may be too small by half."
    estimates = {name: truth_of(name, each) for name, each in found.all.items()}
    return Tracked(found, estimates, {}, run.engine, note)


class _Mapped:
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


class _Direct:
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


def with_bias(
    study: Study, experiment: Experiment, found: Estimates, progress: Progress
) -> Tracked:
    """The theory's estimates, and what its fit of one tracked run of them is off by."""
    plain = Tracked(found, found.all, {})
    if all(found.all[name].value is None for name in ("tune_spread", "q", "diffusion")):
        return plain
    study = study.with_values({"simulation.engine": "auto"})
    if (particles := _affordable(study, found)) < _PARTICLES[0]:
        return replace(plain, note="The theory's bias is not estimated: the run would be too long.")
    machine, shots = _first_machine(study, experiment, found), found.solution.family.shots
    study = study.with_values({"simulation.particles": min(particles, _MOST_FOR_BIAS)})
    progress("Tracking, for the theory's bias", 0, 1)
    try:
        with gathered():
            study = study_of(study, machine, experiment, _BIAS_SLACK)
            run = run_of(study, machine, shots, found.quantities.nominal_q, True)
            replica = replica_of(run, found.solution)
    except InputError as error:
        return replace(plain, note=f"The theory's bias is not estimated. {error}")
    bias = {
        name: Estimate(
            replica.plain.value(found.function(name)) - _value(name, run.truth, found.action),
            # A rough run tracks only some of the fast engine's irregular particles.
            found.solution.sampling_error(found.function(name), run.particles // 2),
        )
        for name, estimate in found.all.items()
        if estimate.value is not None and name != "centroid_tune"
    }
    if biased := [
        QUANTITIES[name][0] for name, each in bias.items() if _matters(each, found.all[name])
    ]:
        warn(
            f"A tracked run shows that the theory is off by more than the errors here, in: "
            f"{'; '.join(biased)}. Add --refine."
        )
    note = (
        f"The bias is what this fit gets wrong of a run of the {run.engine} engine with "
        f"{run.particles:,} particles. It is in neither the values nor their errors."
    )
    return Tracked(found, found.all, bias, run.engine, note)


def _matters(bias: Estimate, estimate: Estimate) -> bool:
    return abs(bias.value or 0.0) > (estimate.error or 0.0) + 3.5 * (bias.error or 0.0)


def _has_charge(study: Study) -> bool:
    with gathered():
        return experiment_of(study).space_charge is not None


def _is_collective(study: Study) -> bool:
    with gathered():
        return experiment_of(study).is_collective


def _affordable(study: Study, found: Estimates) -> int:
    """A power of two."""
    turns = sum(
        {shot.expected: int(shot.turns[-1]) for shot in found.solution.family.shots}.values()
    )
    slower = _SLOWER.get("collective" if _is_collective(study) else study.simulation.engine, 1)
    return int(
        2 ** math.floor(math.log2(min(max(_PARTICLE_TURNS / slower / turns, 1), _PARTICLES[1])))
    )


def _first_machine(study: Study, experiment: Experiment, found: Estimates) -> Machine:
    """The theory's values. Where they cannot be trusted, the study's beam and detuning."""
    unknowns, quantities = found.solution.unknowns, found.quantities
    in_metres = found.solution.family.shots[0].record.in_metres
    values = {name: found.raw(name).value or 0.0 for name in (*_SET, "d0")}
    values["kick_sigma"] = quantities.kick_sigma(unknowns)
    values["q"] = found.all["q"].value or quantities.nominal_q
    has_charge = _has_charge(study)
    if has_charge or found.all["detuning"].value is None:
        emittance, detuning = experiment.beam.emittance, experiment.detuning
        if in_metres:
            values["kick_sigma"] = unknowns.amplitude / math.sqrt(emittance * quantities.beta)
        if not (has_charge or found.all["tune_spread"].value is None):
            detuning = quantities.tune_spread(unknowns) / emittance - quantities.path_length
        spread = emittance * (detuning + quantities.path_length)
        cross = found.solution.family.shots[0].expected.cross_shear / math.tau
        action = 2 + values["kick_sigma"] ** 2 / 2
        values["tune"] = unknowns.centroid_tune - spread * action - cross
        d0, d1 = 0.0, study.diffusion.d1 + study.diffusion.d0 / action
        return {
            **values,
            "emittance": emittance,
            "detuning": detuning,
            "q": quantities.nominal_q,
            "d0": d0,
            "d1": d1,
        }
    values |= {name: getattr(quantities, name)(unknowns) for name in ("emittance", "detuning")}
    return _with_diffusion(values, found.action)


def _with_diffusion(values: dict[str, float], action: float) -> Machine:
    """No part of it may be negative, and the two keep the D that the echoes have measured."""
    whole = max(values["diffusion"], 0.0)
    d0 = min(max(values["d0"], 0.0), whole)
    return {**values, "d0": d0, "d1": (whole - d0) * values["emittance"] / action}


def _next_machine(machine: Machine, wanted: dict[str, Estimate], action: float) -> Machine:
    values = {name: estimate.value or 0.0 for name, estimate in wanted.items()}
    for name in set(_SCALED) & values.keys():
        step = values[name] / machine[name] if machine[name] else 1.0
        values[name] = machine[name] * min(max(step, 1 / _LARGEST_STEP), _LARGEST_STEP)
    return _with_diffusion(values, action)


def _has_moved(name: str, before: Machine, after: Machine, found: Estimates) -> bool:
    old, new = (_value(name, machine, found.action) for machine in (before, after))
    size = abs(after["detuning"] * after["emittance"]) if name == "tune" else abs(new)
    return abs(new - old) > max(
        _ERRORS * found.solution.noise_error(found.function(name)), _SETTLED * size
    )


def _value(name: str, machine: Machine, action: float) -> float:
    if name == "diffusion":
        return machine["d0"] + machine["d1"] * action / machine["emittance"]
    return machine[name]


def _with_last_step(name: str, estimate: Estimate, found: Estimates, run: Run) -> Estimate:
    """The slopes have their own noise, so half of a step along them is in doubt."""
    if estimate.value is None or estimate.error is None or name == "centroid_tune":
        return estimate
    step = estimate.value - _value(name, run.truth, found.action)
    step = 0.0 if name == "diffusion" and estimate.value < 0 and not run.truth["d1"] else step
    return Estimate(estimate.value, math.hypot(estimate.error, step / 2))


def _mapped(name: str, estimate: Estimate, found: Estimates, own: Solution, run: Run) -> Estimate:
    """The truth is to the data's estimate as the run's truth is to the run's `own` estimate."""
    if estimate.value is None or estimate.error is None or name == "centroid_tune":
        return estimate
    seen, truth = own.value(found.function(name)), _value(name, run.truth, found.action)
    if name in _SCALED and seen:
        return Estimate(estimate.value * truth / seen, estimate.error * abs(truth / seen))
    return Estimate(estimate.value + truth - seen, estimate.error)
