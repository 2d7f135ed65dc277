"""The fitted quantities with their errors, and with no number where the data give none."""

import math
from dataclasses import dataclass
from functools import cached_property

from tracking.jobs.fit.echoes import NO_ECHO, Peak, fitted_shot, measure_echo
from tracking.jobs.fit.findings import QUANTITIES, Estimate, FittedShot
from tracking.jobs.fit.quantities import GAIN_POWERS, Quantities, Quantity
from tracking.jobs.fit.solution import Solution

# d0 and d1 get numbers if the error of d0 is below this share of D.
_PARTED = 0.3
DISTINCT_DELAYS = 1.1
_NO_KICK = Estimate(reason="the signal's shape does not fix the beam's size")


@dataclass(frozen=True)
class Estimates:
    """`gain_error` is the relative one of the monitors' common scale."""

    solution: Solution
    quantities: Quantities
    gain_error: float

    def function(self, name: str) -> Quantity:
        if name == "diffusion":
            return self.quantities.diffusion_at(self.action)
        function: Quantity = getattr(self.quantities, name)
        return function

    def raw(self, name: str) -> Estimate:
        """A number, whatever it is worth."""
        value, error = self.solution.estimate(self.function(name))
        return Estimate(
            value, math.hypot(error, GAIN_POWERS.get(name, 0) * self.gain_error * value)
        )

    @cached_property
    def all(self) -> dict[str, Estimate]:
        no_size = _NO_KICK if self.solution.problem.beam_size else None
        lacks = {
            "tune": self._lacks_shear,
            "tune_spread": self._lacks_shear,
            "kick_sigma": no_size or self._lacks_kick,
            "emittance": no_size or self._lacks_scale,
            "detuning": self._lacks_shear or self._lacks_scale,
            "q": self._lacks_lens,
            "diffusion": self._lacks_diffusion,
            **dict.fromkeys(("d0", "d1"), self._lacks_diffusion or self._lacks_parts),
        }
        return {name: lacks.get(name) or self.raw(name) for name in QUANTITIES}

    @cached_property
    def action(self) -> float:
        """The J in m at which the echoes measure D best."""
        if "d0_loss" not in self.solution.family.free:
            return self.solution.unknowns.action * self.quantities.emittance(self.solution.unknowns)
        return self.quantities.best_action(
            self.solution.unknowns, lambda each: self.solution.estimate(each)[1]
        )

    @cached_property
    def shots(self) -> tuple[FittedShot, ...]:
        def shown(peak: Peak) -> Peak:
            # An echo too faint for its own shot keeps its number if another shot shows its shape.
            return peak if self._has_echo or not peak.turn else Peak(NO_ECHO)

        found = {}
        for indices, together in self._peaks.items():
            for index in indices:
                own = measure_echo(self.solution, [index]) if len(indices) > 1 else together
                shot = self.solution.family.shots[index]
                found[index] = fitted_shot(
                    self.solution, shot, shown(own), len(indices), shown(together)
                )
        return tuple(found[index] for index in sorted(found))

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
    def _lacks_lens(self) -> Estimate | None:
        if not self._has_echo:
            return NO_ECHO
        if self.solution.is_vague(lambda u: u.lens_ratio):
            return Estimate(reason="diffusion could stand in for it; the echo's shape is too noisy")
        return None

    @property
    def _lacks_diffusion(self) -> Estimate | None:
        if not self._has_echo:
            return NO_ECHO
        shots = self.solution.family.shots
        delays = [shots[indices[0]].delay for indices, peak in self._peaks.items() if peak.turn]
        if max(delays) < DISTINCT_DELAYS * min(delays):
            return Estimate(reason="it needs echoes at two or more delays")
        return self._lacks_decay or self._lacks_scale

    @property
    def _lacks_parts(self) -> Estimate | None:
        if "d0_loss" not in self.solution.family.free:
            return Estimate(reason="with space charge, the fit does not part the two")
        whole = self.solution.value(self.function("diffusion"))
        if self.solution.estimate(self.quantities.d0)[1] < _PARTED * whole:
            return None
        return Estimate(
            reason="the echoes fix D at one action only; add shots with a very different kick"
        )

    @property
    def _has_echo(self) -> bool:
        return any(peak.is_significant for peak in self._peaks.values())

    @cached_property
    def _peaks(self) -> dict[tuple[int, ...], Peak]:
        """For the shots of each setting together."""
        settings = [shot.expected for shot in self.solution.family.shots]
        groups = {
            tuple(index for index, other in enumerate(settings) if other == each): None
            for each in settings
        }
        return {indices: measure_echo(self.solution, indices) for indices in groups}
