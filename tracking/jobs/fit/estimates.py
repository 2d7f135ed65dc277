"""From the fitted unknowns to what the user asked for, with no number where the data give none.

The shape of the signal holds μ = 2π ε dν/dJ and the kick a in beam sizes. Its size in metres is
a√(βε), so the monitor's β and gain then part the emittance from the detuning.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tracking.jobs.fit.echoes import NO_ECHO, Peak, fitted_shot, measure_echo
from tracking.jobs.fit.findings import Estimate, FittedShot
from tracking.jobs.fit.solution import Quantity, Solution
from tracking.jobs.fit.unknowns import Unknowns

# d0 and d1 get numbers if their errors are below this share of their sum.
_PARTED = 0.3
_DISTINCT_DELAYS = 1.1
_NO_KICK = Estimate(reason="the signal's shape does not fix the beam's size")


@dataclass(frozen=True)
class Estimates:
    """`beta` is the monitor's in m, and `path_length` what bunching adds to dν/dJ, in 1/m."""

    solution: Solution
    beta: float
    path_length: float

    @property
    def centroid_tune(self) -> Estimate:
        return self._of(lambda u: u.centroid_tune)

    @property
    def tune(self) -> Estimate:
        return self._lacks_shear or self._of(self.solution.family.tune)

    @property
    def tune_spread(self) -> Estimate:
        return self._lacks_shear or self._of(lambda u: u.shear / (2 * math.pi))

    @property
    def kick_sigma(self) -> Estimate:
        if self.solution.problem.beam_size:
            return _NO_KICK
        return self._lacks_kick or self._of(lambda u: math.sqrt(u.kick_squared))

    @property
    def emittance(self) -> Estimate:
        if self.solution.problem.beam_size:
            return _NO_KICK
        return self._lacks_scale or self._of(self._emittance)

    @property
    def detuning(self) -> Estimate:
        return (
            self._lacks_shear
            or self._lacks_scale
            or self._of(lambda u: u.shear / (2 * math.pi * self._emittance(u)) - self.path_length)
        )

    def q(self, nominal: float) -> Estimate:
        if not self._has_echo:
            return NO_ECHO
        if self.solution.is_vague(lambda u: u.lens_ratio):
            return Estimate(reason="diffusion could stand in for it; the echo's shape is too noisy")
        return self._of(lambda u: nominal * u.lens_ratio)

    @property
    def diffusion(self) -> Estimate:
        return self._lacks_diffusion or self._diffusion_at(self._best_action)

    @property
    def diffusion_action(self) -> float | None:
        if self._lacks_diffusion:
            return None
        return self._best_action * self.solution.estimate(self._emittance)[0]

    @cached_property
    def diffusion_parts(self) -> tuple[Estimate, Estimate]:
        if lack := self._lacks_diffusion:
            return lack, lack
        constant, whole = self._diffusion_at(0.0), self.diffusion
        if (constant.error or 0.0) > _PARTED * (whole.value or 0.0):
            reason = (
                "the echoes fix D at one action only; add shots with a much larger or smaller kick"
            )
            return Estimate(reason=reason), Estimate(reason=reason)
        family = self.solution.family
        return constant, self._of(lambda u: family.diffusion(u)[1] * self._emittance(u) ** 2)

    @cached_property
    def shots(self) -> tuple[FittedShot, ...]:
        # An echo too faint for its own shot keeps its number if another shot shows its shape.
        peaks = [peak if self._has_echo or not peak.turn else Peak(NO_ECHO) for peak in self._peaks]
        pairs = zip(self.solution.family.shots, peaks, strict=True)
        return tuple(fitted_shot(self.solution, shot, peak) for shot, peak in pairs)

    def _of(self, quantity: Quantity) -> Estimate:
        return Estimate(*self.solution.estimate(quantity))

    def _emittance(self, unknowns: Unknowns) -> float:
        return unknowns.amplitude**2 / (unknowns.kick_squared * self.beta)

    @cached_property
    def _lacks_decay(self) -> Estimate | None:
        if self.solution.is_vague(lambda u: u.decay):
            return Estimate(reason="the signal's decay shows no clear part from detuning")
        return None

    @cached_property
    def _lacks_shear(self) -> Estimate | None:
        if not (self._lacks_decay or self.solution.sign_is_known):
            return Estimate(reason="both signs of the detuning fit the data")
        # A small kick need not be known: it hardly changes the decay.
        is_vague = self.solution.is_vague(lambda u: 2 + u.kick_squared)
        return self._lacks_decay or (_NO_KICK if is_vague else None)

    @property
    def _lacks_kick(self) -> Estimate | None:
        return None if self.solution.fixes_kick else _NO_KICK

    @property
    def _lacks_scale(self) -> Estimate | None:
        if not self.solution.family.shots[0].record.in_metres:
            return Estimate(reason="the positions have no unit; give --unit")
        return self._lacks_kick

    @property
    def _lacks_diffusion(self) -> Estimate | None:
        if not self._has_echo:
            return NO_ECHO
        covered = zip(self.solution.family.shots, self._peaks, strict=True)
        delays = [shot.delay for shot, peak in covered if peak.turn]
        if max(delays) < _DISTINCT_DELAYS * min(delays):
            return Estimate(reason="it needs echoes at two or more delays")
        return self._lacks_decay or self._lacks_scale

    def _diffusion_at(self, action: float) -> Estimate:
        """D at J = `action` times the fitted emittance."""
        family, emittance = self.solution.family, self._emittance(self.solution.unknowns)

        def coefficient(unknowns: Unknowns) -> float:
            d0, d1 = family.diffusion(unknowns)
            own = self._emittance(unknowns)
            return (d0 + d1 * action * emittance / own) * own**2

        return self._of(coefficient)

    @cached_property
    def _best_action(self) -> float:
        """The J/ε at which D has its least error: the vertex of a parabola through three."""
        middle = self.solution.unknowns.action
        low, centre, high = ((self._diffusion_at(k * middle).error or 0.0) ** 2 for k in (0, 1, 2))
        return middle * float(np.clip(1 - (high - low) / (2 * (high - 2 * centre + low)), 0.2, 3))

    @property
    def _has_echo(self) -> bool:
        return any(peak.is_significant for peak in self._peaks)

    @cached_property
    def _peaks(self) -> list[Peak]:
        count = len(self.solution.family.shots)
        return [measure_echo(self.solution, index) for index in range(count)]
