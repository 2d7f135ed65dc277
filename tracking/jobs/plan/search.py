"""The search: at each of a few delays, the hardest kick that is allowed and its best quadrupole."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from tracking.jobs.plan.guess import Guess
from tracking.jobs.plan.limits import Limits
from tracking.jobs.plan.line_search import best_lens, crossing, midway
from tracking.jobs.plan.trials import Evaluator, Setting, Trial, rounded

# What may hold a setting, besides a key of [limits].
FAST_ENGINE = "fast engine"
DECOHERENCE = "decoherence"
GIVEN = "given"

_FIRST_STEP = 0.04
_FINEST_STEP = 0.015
# The steps of a costly search are so much wider.
_COARSER = 2.5
# The search gives up on kicks this far below its first guess.
_DEEPEST_FALL = 30.0
_SHORT_OF_THE_LIMIT = 0.85
_SOFTER = 0.75
_QUADRUPOLE_STEP = 1.3
# A stronger lens than this wrecks the beam that it should refocus.
_STRONGEST_LENS = 1.0


class Given(NamedTuple):
    """Voltages that are to stay as they are."""

    dipole: float | None = None
    quadrupole: float | None = None


NOTHING_GIVEN = Given()


@dataclass(frozen=True)
class Choice:
    """The best trial at one delay, and what holds each voltage: a key of [limits], or nothing."""

    trial: Trial
    dipole_bound: str | None
    quadrupole_bound: str | None


@dataclass(frozen=True)
class VoltageSearch:
    evaluator: Evaluator
    guess: Guess
    limits: Limits
    given: Given = NOTHING_GIVEN

    def allows(self, trial: Trial) -> bool:
        return trial.refusal is None and trial.losses <= self.limits.losses

    def first_setting(self, dipole_voltage: float, sign: float, delay: int) -> Setting:
        """The theory's quadrupole for this kick, with the sign of `sign`."""
        dipole_voltage = self._dipole(dipole_voltage)
        size = self.guess.quadrupole_voltage(dipole_voltage, delay)
        return Setting(dipole_voltage, self._quadrupole(math.copysign(size, sign)), delay)

    def best_at(self, start: Setting) -> Choice:
        """The choice at the delay of `start`. Its trial is not allowed if none there is."""
        choice = self._at_the_limit(start)
        while self.allows(choice.trial):
            # Near a resonance, the echo may grow as the kick shrinks.
            setting = choice.trial.setting
            softer = self.evaluator(self._with_kick(setting, _SOFTER * setting.dipole_voltage))
            if not (self.allows(softer) and softer.size > choice.trial.size):
                break
            tuned, bound = self._best_quadrupole(softer.setting)
            choice = Choice(tuned if self.allows(tuned) else softer, None, bound)
        return choice

    def hardest_kick(self, start: Setting) -> tuple[Trial, str]:
        """The allowed trial with the largest kick, and what stops it there."""
        if self.given.dipole:
            return self.evaluator(self._with_kick(start, self.given.dipole)), GIVEN
        ceiling, bound = self._dipole_ceiling
        good: Trial | None = None
        bad: Trial | None = None
        widening = _COARSER if self.evaluator.is_costly else 1
        voltage, step = start.dipole_voltage, _FIRST_STEP * widening
        while True:
            trial = self.evaluator(self._with_kick(start, voltage))
            good, bad = (trial, bad) if self.allows(trial) else (good, trial)
            voltage = trial.setting.dipole_voltage
            if good and bad:
                ratio = bad.setting.dipole_voltage / good.setting.dipole_voltage
                if ratio < 1 + 2 * _FINEST_STEP * widening:
                    if bad.refusal:
                        return good, FAST_ENGINE
                    return self._between(good, bad), "limits.losses"
                voltage = midway(good.setting.dipole_voltage, bad.setting.dipole_voltage)
            elif good and abs(voltage) >= ceiling:
                return good, bound
            elif bad and start.dipole_voltage / voltage > _DEEPEST_FALL:
                return bad, FAST_ENGINE if bad.refusal else "limits.losses"
            else:
                voltage *= 1 + step if good else 1 / (1 + step)
                step *= 2

    def _between(self, good: Trial, bad: Trial) -> Trial:
        """The trial where the losses should just meet their limit, if it is allowed."""
        if self.evaluator.is_costly:
            return good
        aim = good.losses + _SHORT_OF_THE_LIMIT * (self.limits.losses - good.losses)
        inner, outer = ((each.setting.dipole_voltage, each.losses) for each in (good, bad))
        trial = self.evaluator(self._with_kick(good.setting, crossing(inner, outer, aim)))
        return trial if self.allows(trial) else good

    def _at_the_limit(self, start: Setting) -> Choice:
        kicked, dipole_bound = self.hardest_kick(start)
        if not self.allows(kicked):
            return Choice(kicked, dipole_bound, None)
        tuned, quadrupole_bound = self._best_quadrupole(kicked.setting)
        # The lens widens the beam too, so the kick is fitted to the limits again.
        trial, bound = self.hardest_kick(tuned.setting)
        if self.allows(trial) and trial.size >= kicked.size:
            return Choice(trial, bound, self._bound_of(trial.setting) or quadrupole_bound)
        return Choice(kicked, dipole_bound, self._bound_of(kicked.setting))

    def _best_quadrupole(self, setting: Setting) -> tuple[Trial, str | None]:
        """The highest echo at this kick, whatever it loses, and what holds its quadrupole."""

        def trial_at(voltage: float) -> Trial:
            return self.evaluator(replace(setting, quadrupole_voltage=self._quadrupole(voltage)))

        own = setting.quadrupole_voltage
        # Under a strong lens, focusing and defocusing differ. A tie goes to the study's sign.
        flipped = trial_at(-own).size > 1.03 * trial_at(own).size
        best = best_lens(trial_at, -own if flipped else own, _QUADRUPOLE_STEP)
        is_stopped = trial_at(_QUADRUPOLE_STEP * best.setting.quadrupole_voltage).refusal
        return best, self._bound_of(best.setting) or (FAST_ENGINE if is_stopped else None)

    def _with_kick(self, setting: Setting, voltage: float) -> Setting:
        """A harder kick wants a weaker lens, by as much as the theory says."""
        voltage = self._dipole(voltage)
        new, old = (
            self.guess.quadrupole_voltage(dipole, setting.delay)
            for dipole in (voltage, setting.dipole_voltage)
        )
        ceiling = self._quadrupole_ceiling[0]
        is_held = abs(setting.quadrupole_voltage) >= ceiling and new >= ceiling
        quadrupole = setting.quadrupole_voltage * (1.0 if is_held else new / old)
        return Setting(voltage, self._quadrupole(quadrupole), setting.delay)

    def _dipole(self, voltage: float) -> float:
        return self.given.dipole or rounded(voltage, self._dipole_ceiling[0])

    def _quadrupole(self, voltage: float) -> float:
        return self.given.quadrupole or rounded(voltage, self._quadrupole_ceiling[0])

    def _bound_of(self, setting: Setting) -> str | None:
        if self.given.quadrupole:
            return GIVEN
        ceiling, bound = self._quadrupole_ceiling
        return bound if abs(setting.quadrupole_voltage) >= ceiling else None

    @property
    def _dipole_ceiling(self) -> tuple[float, str]:
        by_size = _rounded_down(self.limits.kick_sigma / self.guess.kick_per_volt)
        return min(
            (self.limits.dipole_voltage, "limits.dipole_voltage"), (by_size, "limits.kick_sigma")
        )

    @property
    def _quadrupole_ceiling(self) -> tuple[float, str]:
        by_strength = _rounded_down(_STRONGEST_LENS / self.guess.lens_per_volt)
        return min(
            (self.limits.quadrupole_voltage, "limits.quadrupole_voltage"),
            (by_strength, FAST_ENGINE),
        )


def _rounded_down(voltage: float) -> float:
    step = 10.0 ** (math.floor(math.log10(voltage)) - 2)
    return float(f"{math.floor(voltage / step) * step:.3g}")
