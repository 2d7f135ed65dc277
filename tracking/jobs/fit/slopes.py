"""With space charge the theory is no guide, so the model is tracking alone, with its own slopes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tracking.engines.theory.model import EchoModel
from tracking.jobs.fit.quantities import Quantities
from tracking.jobs.fit.replica import Complex, Machine, Run
from tracking.jobs.fit.solution import Solution
from tracking.jobs.fit.unknowns import Family, Unknowns, turning

# Large, so that each changes the signal by much more than the noise of a run.
_STEPS = {"q": 0.25, "detuning": 0.12, "emittance": 0.15}
# The exponent by which a step of the diffusion lowers an echo, and the radians by which one of the
# tune turns the signal, at the mean delay.
_LOSS, _PHASE = 0.5, 0.5
_FREE = ("centroid_tune", "decay", "kick_squared", "amplitude", "phase", "lens_ratio", "d1_loss")

# For each value of the machine, the change of Z with it at each setting.
Slopes = Mapping[str, Mapping[EchoModel, Complex]]


def steps_of(machine: Machine, family: Family) -> dict[str, float]:
    delay = math.exp(np.mean([math.log(shot.delay) for shot in family.shots]))
    shear = math.tau * machine["detuning"] * machine["emittance"]
    action = 2 + machine["kick_sigma"] ** 2 / 2
    d1 = _LOSS * 1.5 * machine["emittance"] ** 2 / (shear**2 * delay**3 * action)
    shares = {name: share * machine[name] for name, share in _STEPS.items()}
    return shares | {"d1": d1, "tune": _PHASE / (math.tau * delay)}


def stepped(machine: Machine, name: str, step: float) -> Machine:
    """The kick keeps its size in metres, which the data show."""
    moved = {**machine, name: machine[name] + step}
    moved["kick_sigma"] *= math.sqrt(machine["emittance"] / moved["emittance"])
    return moved


def slope_between(base: Run, other: Run, name: str) -> dict[EchoModel, Complex]:
    step, slopes = other.truth[name] - base.truth[name], {}
    for setting, signal in other.shapes.items():
        turns, moved = np.arange(signal.size), other.truth["tune"] - base.truth["tune"]
        change = signal / turning(setting, turns, moved) - base.shapes[setting]
        # A ring that cannot be tuned has taken no step.
        slopes[setting] = change / step if step else 0 * change
    return slopes


@dataclass(frozen=True, eq=False)
class _Linear:
    """Z of one setting, near the machine of a `run`."""

    setting: EchoModel
    run: Run
    slopes: Slopes
    quantities: Quantities
    free = _FREE

    def __call__(self, unknowns: Unknowns, model: EchoModel, turns: NDArray[np.int64]) -> Complex:
        changes = {
            name: getattr(self.quantities, name)(unknowns) - self.run.truth[name]
            for name in self.slopes
        }
        shape = self.run.shapes[self.setting] + sum(
            change * self.slopes[name][self.setting] for name, change in changes.items()
        )
        return (turns > 0) * shape.take(turns, mode="clip") * turning(model, turns, changes["tune"])


def fitted_near(run: Run, slopes: Slopes, data: Solution, quantities: Quantities) -> Solution:
    """The fit leans on the study's emittance, and all its diffusion is d1."""
    truth, shots = run.truth, data.family.shots
    family = Family(
        [replace(shot, tracked=_Linear(shot.expected, run, slopes, quantities)) for shot in shots]
    )
    kick_squared, shear = truth["kick_sigma"] ** 2, math.tau * truth["tune_spread"]
    size = math.sqrt(quantities.beta * truth["emittance"])
    start = Unknowns(
        0.0,
        shear * math.sqrt(2 + kick_squared),
        kick_squared,
        size * truth["kick_sigma"],
        data.unknowns.phase,
        lens_ratio=truth["q"] / quantities.nominal_q if quantities.nominal_q else 1.0,
        lens_phase=shots[0].expected.lens_phase,
        d1_loss=1.0,
    )
    start = start._replace(
        centroid_tune=truth["tune"] - family.tune(start), d1_loss=truth["d1"] / quantities.d1(start)
    )
    problem = replace(data.problem, family=family)
    problem = Solution(problem, problem.solve(start)).reweighted()
    problem = replace(problem, beam_size=data.problem.beam_size)
    return Solution(problem, problem.solve(start), tracked=run.particles)
