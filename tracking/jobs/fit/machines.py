"""The values that a run is tracked with: the first, and the next after each pass."""

import math

from tracking.experiment.experiment import Experiment, echo_action
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import Estimate
from tracking.jobs.fit.replica import Machine
from tracking.jobs.fit.tracked import (
    has_charge,
)
from tracking.study.study import Study

TRACKED_VALUES = ("tune", "detuning", "emittance", "kick_sigma", "q", "diffusion")
SCALED = ("tune_spread", "detuning", "emittance", "kick_sigma", "q")
# A value has settled if a pass moves it by less than so many errors, or this share of itself.
_ERRORS, _SETTLED = 1.5, 0.02
# No pass changes a value by more than this factor.
_LARGEST_STEP = 1.5


def first_machine(study: Study, experiment: Experiment, found: Estimates) -> Machine:
    """The theory's values. Where they cannot be trusted, the study's beam and detuning."""
    unknowns, quantities = found.solution.unknowns, found.quantities
    in_metres = found.solution.family.shots[0].record.in_metres
    values = {name: found.raw(name).value or 0.0 for name in (*TRACKED_VALUES, "d0")}
    values["kick_sigma"] = quantities.kick_sigma(unknowns)
    values["q"] = found.all["q"].value or quantities.nominal_q
    is_charged = has_charge(study)
    if is_charged or found.all["detuning"].value is None:
        emittance, detuning = experiment.beam.emittance, experiment.detuning
        if in_metres:
            values["kick_sigma"] = unknowns.amplitude / math.sqrt(emittance * quantities.beta)
        if not (is_charged or found.all["tune_spread"].value is None):
            detuning = quantities.tune_spread(unknowns) / emittance - quantities.path_length
        spread = emittance * (detuning + quantities.path_length)
        cross = found.solution.family.shots[0].expected.cross_shear / math.tau
        action = echo_action(values["kick_sigma"])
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


def next_machine(machine: Machine, wanted: dict[str, Estimate], action: float) -> Machine:
    values = {name: estimate.value or 0.0 for name, estimate in wanted.items()}
    for name in set(SCALED) & values.keys():
        step = values[name] / machine[name] if machine[name] else 1.0
        values[name] = machine[name] * min(max(step, 1 / _LARGEST_STEP), _LARGEST_STEP)
    return _with_diffusion(values, action)


def has_moved(name: str, before: Machine, after: Machine, found: Estimates) -> bool:
    old, new = (value_of(name, machine, found.action) for machine in (before, after))
    size = abs(after["detuning"] * after["emittance"]) if name == "tune" else abs(new)
    return abs(new - old) > max(
        _ERRORS * found.solution.noise_error(found.function(name)), _SETTLED * size
    )


def value_of(name: str, machine: Machine, action: float) -> float:
    if name == "diffusion":
        return machine["d0"] + machine["d1"] * action / machine["emittance"]
    return machine[name]
