"""The best fit, and the value and error of anything that follows from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from kickers.errors import warn
from tracking.jobs.fit.noise import Noise, by_shot, estimate_noise
from tracking.jobs.fit.problem import Problem
from tracking.jobs.fit.quantities import Quantity
from tracking.jobs.fit.search import first_signal_fits, first_signals, with_echo
from tracking.jobs.fit.shots import Shot, glitches
from tracking.jobs.fit.unknowns import Family, Unknowns

# The other sign of the detuning is ruled out if it costs this much in χ²: three sigma.
_SIGN_EVIDENCE = 9.0
# Four sigma: enough to drop a sign early, or to rule out the study's emittance.
_CONTRADICTION = 16.0
# The relative error of a², and so of the emittance, past which it gets no number.
VAGUE_KICK = 0.25
# Keeps the equations solvable when an unknown has no effect at all.
_WIDEST = 1e4


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimum of `problem`. `sign_is_known` if the opposite detuning fits clearly worse.

    The residuals hold at least the noise of the particles that were `tracked` for the model.
    """

    problem: Problem
    unknowns: Unknowns
    sign_is_known: bool = True
    tracked: int | None = None

    @property
    def family(self) -> Family:
        return self.problem.family

    @property
    def misfit(self) -> float:
        return float(self._residuals @ self._residuals)

    @cached_property
    def noise(self) -> Noise:
        absorbed = self._jacobian[: self._row_noises.size] * self._row_noises[:, None]
        noise = estimate_noise(self.family, self.unknowns, absorbed)
        return replace(noise, sampling=max(noise.sampling, 1 / self.tracked if self.tracked else 0))

    def value(self, quantity: Quantity) -> float:
        """One linear step past the bounds, so that no diffusion comes out on either side of 0."""
        return quantity(self.unknowns) + float(self._influence(quantity) @ self._residuals)

    def estimate(self, quantity: Quantity, direct: Array | None = None) -> tuple[float, float]:
        """The value and 1σ error of a quantity, plus `direct` times the residuals."""
        influence = self._influence(quantity)
        if direct is not None:
            weighted = np.pad(direct * self._row_noises, (0, influence.size - direct.size))
            influence += weighted + (weighted @ self._jacobian) @ self._response
        data, priors = np.split(influence, [self._row_noises.size])
        variance = self.noise.variance(data / self._row_noises) + priors @ priors
        return quantity(self.unknowns) + float(influence @ self._residuals), math.sqrt(variance)

    def noise_error(self, quantity: Quantity) -> float:
        """The error that would be left if the model had no misfit."""
        data, priors = np.split(self._influence(quantity), [self._row_noises.size])
        variance = replace(self.noise, misfit=0.0).variance(data / self._row_noises)
        return math.sqrt(variance + priors @ priors)

    def sampling_error(self, quantity: Quantity, particles: int) -> float:
        """Of a fit to a run of so many particles, without any other noise."""
        column = self._influence(quantity)[: self._row_noises.size] / self._row_noises
        return math.sqrt(self.noise.sample.covariance(column[:, None], False)[0, 0] / particles)

    def _influence(self, quantity: Quantity) -> Array:
        return self.problem.derivatives(quantity, self.unknowns) @ self._response

    def is_vague(self, quantity: Quantity, share: float = 0.3) -> bool:
        """Whether the error is past this share of the value, where a linear error misleads."""
        value, error = self.estimate(quantity)
        return error > share * min(abs(value), abs(quantity(self.unknowns)))

    @cached_property
    def fixes_kick(self) -> bool:
        """Whether the kick in beam sizes is known. Left free, it differs for the other sign."""
        is_unique = self.sign_is_known or bool(self.problem.beam_size)
        return is_unique and not self.is_vague(lambda u: u.kick_squared, VAGUE_KICK)

    def reweighted(self) -> Problem:
        """The problem with each shot weighted by the noise in the band of its signal."""
        shots, noises = self.family.shots, []
        for index, signal in enumerate(
            np.real(each) for each in self.family.signals(self.unknowns)
        ):
            shape = np.zeros(self._row_noises.size)
            by_shot(shots, shape)[index][:] = signal / (np.linalg.norm(signal) + 1e-300)
            noises.append(max(math.sqrt(self.noise.variance(shape)), self.noise.white[index]))
        return Problem(self.family, noises)

    @cached_property
    def _row_noises(self) -> Array:
        return np.repeat(self.problem.noises, [shot.turns.size for shot in self.family.shots])

    @cached_property
    def _residuals(self) -> Array:
        return self.problem.residuals(self.unknowns)

    @cached_property
    def _jacobian(self) -> Array:
        return self.problem.derivatives(self.problem.residuals, self.unknowns)

    @cached_property
    def _response(self) -> Array:
        """The change of the free unknowns, in their scales, for a change of each weighted row."""
        left, values, right = np.linalg.svd(self._jacobian, full_matrices=False)
        return -(right.T * (values / (values**2 + _WIDEST**-2))) @ left.T


class Found(NamedTuple):
    """The `best` fit of a `family`, and those of its first signals with either detuning."""

    family: Family
    best: Unknowns
    favourite: Unknowns
    rival: Unknowns


def rough_fit(shots: list[Shot]) -> Found:
    """Search in the main rows, without what looks like a glitch."""
    mains = [shot.keeping(shot.is_main) for shot in shots]
    family = Family(
        [shot.keeping(~glitches(shot.positions - np.median(shot.positions))) for shot in mains]
    )
    favourite, rival = first_signal_fits(family)
    start = with_echo(Problem.weighted_by_scatter(family, favourite), favourite)
    return Found(family, Problem.weighted_by_scatter(family, start).solve(start), favourite, rival)


def best_fit(shots: list[Shot], found: Found, beam_size: float | None) -> Solution:
    """Drop the monitor's glitches, and refine with weights from the noise that is found.

    If the data leave the kick in beam sizes open, the fit leans on the study's `beam_size` at the
    monitor, unless they speak against it.
    """
    _, best, favourite, rival = found
    pairs = zip(shots, Family(shots).residuals(best), strict=True)
    family = Family([_without(shot, glitches(left - np.median(left))) for shot, left in pairs])
    problem = Solution(Problem.weighted_by_scatter(family, best), best).reweighted()
    first = Problem(first_signals(problem.family), problem.noises)
    is_hopeless = first.misfit(rival) > first.misfit(favourite) + _CONTRADICTION
    others = [] if is_hopeless else [with_echo(problem, rival)]
    free = _best_of(problem, [best, *others])
    if beam_size is None or free.fixes_kick:
        return free
    least, most = (edge.kick_squared for edge in family.bounds)
    kick_squared = float(np.clip((best.amplitude / beam_size) ** 2, least, most))
    starts = [start._replace(kick_squared=kick_squared) for start in (best, *others)]
    leaning = _best_of(replace(problem, beam_size=beam_size), starts)
    return leaning if leaning.misfit < free.misfit + _CONTRADICTION else free


def _best_of(problem: Problem, starts: list[Unknowns]) -> Solution:
    best, *others = sorted(map(problem.solve, starts), key=problem.misfit)
    rivals = [other for other in others if other.decay * best.decay < 0]
    margin = min(map(problem.misfit, rivals), default=math.inf) - problem.misfit(best)
    return Solution(problem, best, margin > _SIGN_EVIDENCE)


def _without(shot: Shot, dropped: NDArray[np.bool_]) -> Shot:
    if dropped.any():
        turns = shot.turns[dropped]
        warn(
            f"{shot.record.source}: {turns.size} of its readings lie far from their neighbours and "
            f"are left out, the first on turn {turns[0]}."
        )
    return shot.keeping(~dropped)
