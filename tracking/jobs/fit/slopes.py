"""With space charge the theory is no guide, so the model is tracking alone, with its own slopes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.engines.theory.model import EchoModel
from tracking.experiment.experiment import echo_action
from tracking.jobs.fit.quantities import Quantities
from tracking.jobs.fit.replica import Complex, Machine, Run
from tracking.jobs.fit.solution import Solution
from tracking.jobs.fit.unknowns import Family, Unknowns, turning

# Large, so that each changes the signal by much more than the noise of a run.
_STEPS = {"q": 0.2, "detuning": 0.12, "emittance": 0.15, "kick_sigma": -0.12}
# The exponent by which a step of the diffusion lowers an echo, and the radians by which one of the
# tune turns the signal, at the mean delay.
_LOSS, _PHASE = 0.5, 0.6
_FARTHEST = 0.02
_FREE = ("centroid_tune", "decay", "kick_squared", "amplitude", "phase", "lens_ratio", "d1_loss")


class Slope(NamedTuple):
    """The change of the centroid's `tune`, and without that the change of Z at each setting."""

    tune: float
    shapes: Mapping[EchoModel, Complex]


# For each value of the machine.
Slopes = Mapping[str, Slope]


def steps_of(machine: Machine, family: Family) -> dict[str, float]:
    delay = math.exp(np.mean([math.log(shot.delay) for shot in family.shots]))
    shear = math.tau * machine["detuning"] * machine["emittance"]
    action = echo_action(machine["kick_sigma"])
    d1 = _LOSS * 1.5 * machine["emittance"] ** 2 / (shear**2 * delay**3 * action)
    shares = {name: share * machine[name] for name, share in _STEPS.items()}
    return shares | {"d1": d1, "tune": _PHASE / (math.tau * delay)}


def slope_between(base: Run, other: Run, name: str) -> Slope:
    """Most changes mainly turn the signal, which no straight line could follow."""
    setting = next(iter(base.shapes))
    turns = np.arange(1, setting.delay)
    ratios = other.shapes[setting][turns] * base.shapes[setting][turns].conj()
    weights = np.abs(ratios) ** 2 * turns
    tune = float(weights @ np.angle(ratios) / (weights @ turns)) / math.tau
    # A ring that cannot be tuned has taken no step.
    step = other.truth[name] - base.truth[name] or math.inf
    shapes = {
        setting: (shape / turning(setting, np.arange(shape.size), tune) - base.shapes[setting])
        / step
        for setting, shape in other.shapes.items()
    }
    return Slope(tune / step, shapes)


def offset_of(run: Run, family: Family) -> tuple[float, float]:
    """The data's tune less the run's, and their phase, from the first signals."""
    size = 64 * max(shot.delay for shot in family.shots)
    products = np.zeros(size, complex)
    for shot in family.shots:
        first = shot.keeping((shot.turns > 0) & (shot.turns < shot.delay))
        model = first.phasors * run.sizes[shot.expected] * run.shapes[shot.expected][first.turns]
        np.add.at(products, first.turns, (first.positions - shot.positions.mean()) * model.conj())
    overlaps, tunes = np.fft.fft(products), np.fft.fftfreq(size)
    # Farther off lies the mirror image of the line.
    line = int(np.argmax(np.abs(overlaps) * (np.abs(tunes) < _FARTHEST)))
    return float(tunes[line]), float(np.angle(overlaps[line]))


@dataclass(frozen=True, eq=False)
class _Linear:
    """Z of one setting, near the machine of a `run`. The beam has `felt` that much of the kick."""

    setting: EchoModel
    run: Run
    slopes: Slopes
    quantities: Quantities
    felt: float
    free = _FREE

    def __call__(self, unknowns: Unknowns, model: EchoModel, turns: NDArray[np.int64]) -> Complex:
        changes = {
            name: getattr(self.quantities, name)(unknowns) - self.run.truth[name]
            for name in self.slopes
        }
        shape = self.run.shapes[self.setting] + sum(
            change * self.slopes[name].shapes[self.setting] for name, change in changes.items()
        )
        tune = sum(change * self.slopes[name].tune for name, change in changes.items())
        return (
            self.felt * (turns > 0) * shape.take(turns, mode="clip") * turning(model, turns, tune)
        )


def fitted_near(run: Run, slopes: Slopes, data: Solution, quantities: Quantities) -> Solution:
    """The fit leans on the study's emittance, and all its diffusion is d1."""
    truth, shots = run.truth, data.family.shots
    size = math.sqrt(quantities.beta * truth["emittance"])
    felt = run.sizes[shots[0].expected] / (size * truth["kick_sigma"])
    family = Family(
        [
            replace(shot, tracked=_Linear(shot.expected, run, slopes, quantities, felt))
            for shot in shots
        ]
    )
    kick_squared, shear = truth["kick_sigma"] ** 2, math.tau * truth["tune_spread"]
    tune, phase = offset_of(run, data.family)
    start = Unknowns(
        0.0,
        shear * math.sqrt(2 + kick_squared),
        kick_squared,
        size * truth["kick_sigma"],
        phase,
        lens_ratio=truth["q"] / quantities.nominal_q if quantities.nominal_q else 1.0,
        lens_phase=shots[0].expected.lens_phase,
        d1_loss=1.0,
    )
    start = start._replace(
        centroid_tune=truth["tune"] + tune - family.tune(start),
        d1_loss=truth["d1"] / quantities.d1(start),
    )
    problem = replace(data.problem, family=family)
    problem = Solution(problem, problem.solve(start)).reweighted()
    problem = replace(problem, beam_size=data.problem.beam_size)
    return Solution(problem, problem.solve(start), tracked=run.particles)
