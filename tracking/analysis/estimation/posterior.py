"""The errors of a solved problem.

The emittance trades against the kick in beam sizes, along a valley that may be far from a
parabola. So the problem is solved again on both sides, and the errors follow the χ² found there.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kickers.arrays import Array
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import Parameters
from tracking.analysis.estimation.problem import NAMED, STEP, Problem
from tracking.analysis.estimation.quantities import Quantity

# Within this error of the kick's logarithm, the valley is a parabola to a tenth.
_STRAIGHT = 0.04
# Past this relative error the emittance is not reported, and the study's is taken with the next.
VAGUE_EMITTANCE, EMITTANCE_TRUST = 0.25, 0.1


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each of the `sides` is the best fit for another emittance, with its rise in χ²."""

    problem: Problem
    sides: tuple[tuple[Problem, float], ...] = ()

    @cached_property
    def covariance(self) -> Array:
        return self.problem.covariance()

    @property
    def kick_error(self) -> float:
        """Of the logarithm of the kick in beam sizes, as the parabola has it."""
        return math.sqrt(self.covariance[0, 0]) * float(self.problem.widths[0, 0])

    def value(self, quantity: Quantity) -> float:
        return quantity(self.problem.frame, self.problem.parameters(), self.problem.parameters(0))

    def gradient(self, quantity: Quantity) -> Array:
        """By the values that are not held, in units of their widths."""
        problem, here = self.problem, self.value(quantity)
        found = np.zeros(problem.values.shape)
        for row, place in zip(*np.nonzero(problem.widths[:2, :NAMED]), strict=True):
            values = problem.values[:2, :NAMED].copy()
            values[row, place] += STEP
            moved = (Parameters(*each.tolist()) for each in values.cumsum(axis=0))
            found[row, place] = (quantity(problem.frame, *moved) - here) / STEP
        return np.asarray((found * problem.widths)[problem.widths > 0])

    def estimate(self, quantity: Quantity) -> Estimate:
        value, gradient = self.value(quantity), self.gradient(quantity)
        variance = float(gradient @ self.covariance @ gradient)
        if self.sides:
            variance -= float(gradient @ self.covariance[0]) ** 2 / self.covariance[0, 0]
            spreads = [
                (Posterior(side).value(quantity) - value) ** 2 / rise for side, rise in self.sides
            ]
            variance = max(variance, 0) + max(spreads)
        return Estimate(value, math.sqrt(max(variance, 0)))

    def sampling_error(self, quantity: Quantity) -> float:
        """The part of its error that the particles' noise gives."""
        problem, response = self.problem, self.covariance @ self.gradient(quantity)
        variance = sum(
            (design @ response[places] / problem.variances(shot)) ** 2 @ shot.sampling
            for shot, (places, design) in zip(problem.shots, problem.designs(), strict=True)
        )
        return math.sqrt(variance * problem.sampling)

    def best_action(self) -> float:
        """The J in m at which D has its least error, within a factor of 2 of the echo's."""
        middle = quantities.echo_action_of(self.problem.frame, self.problem.parameters())
        low, high = (self.gradient(quantities.diffusion_at(k * middle)) for k in (0, 1))
        slope = self.covariance @ (high - low)
        return middle * float(np.clip(-(low @ slope) / ((high - low) @ slope + 1e-300), 0.5, 2))


def posterior_of(problem: Problem) -> Posterior:
    """If a side fits better than the middle, it becomes the middle."""
    for _ in range(3):
        straight = Posterior(problem)
        if not _STRAIGHT < straight.kick_error < 0.8:
            return straight
        sides = [_side(straight, sign) for sign in (-1, 1)]
        lower, rise = min(sides, key=lambda side: side[1])
        if rise > -1:
            break
        problem = problem.copy()
        problem.values = lower.values
        problem.solve(steps=8)
    return Posterior(straight.problem, tuple((side, max(rise, 1)) for side, rise in sides))


def _side(straight: Posterior, sign: int) -> tuple[Problem, float]:
    """About two σ out: farther than the parabola says, where χ² rises more slowly."""
    middle, side = straight.problem, straight.problem.copy()
    free, least = middle.widths > 0, middle.cost()
    direction = straight.covariance[0] * middle.widths[free]
    step = sign * min(2 * straight.kick_error, 0.5) * direction / direction[0]
    side.widths[0, 0] = 0
    for _ in range(3):
        side.values[free] += step
        rise = middle.cost(side.solve(steps=3).values) - least
        if not -1 < rise < 1.5:
            break
        step = (side.values - middle.values)[free] * 0.7
    return side, rise


def leaning(problem: Problem, emittance: float) -> Problem:
    """A copy that trusts this emittance. It is not yet solved."""
    other = problem.copy()
    other.centres[0, 0] = math.log(problem.frame.amplitude / math.sqrt(emittance))
    other.widths[0, 0] = EMITTANCE_TRUST / 2
    return other
