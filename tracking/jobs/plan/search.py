"""The search: at each of a few delays, the hardest kick that is allowed and its best quadrupole."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from tracking.jobs.plan.guess import Guess
from tracking.jobs.plan.interruption import SEARCHES
from tracking.jobs.plan.limits import Limits
from tracking.jobs.plan.line_search import best_lens, crossing
from tracking.jobs.plan.trials import Evaluator, Setting, Trial, rounded

# What may hold a setting, besides a key of [limits].
STRONGEST_LENS = "strongest lens"
DECOHERENCE = "decoherence"
GIVEN = "given"
LOSSES = "limits.losses"

_FIRST_STEP, _FINEST_STEP, _MOST_STEPS = 0.01, 0.1, 12
# Shares of the limit of losses at which a kick is hard enough: for the pipe's estimate, and in
# tracking. That is 4% of the kick, and 2% of 16,384 particles are known to a tenth.
_AT_THE_PIPE, _AT_THE_LIMIT = 0.95, 0.8
# In beam sizes. No loss or lack of an echo drives a kick below this, where noise would hide it.
_SOFTEST_KICK = 0.3
_SOFTER, _MOST_SOFTENINGS = 0.75, 4
_RESCUES = (2.0, 0.5, 4.0, 0.25)
_QUADRUPOLE_STEP = 1.3
# A stronger lens than this wrecks the beam that it should refocus.
_STRONGEST_LENS = 1.0


class Given(NamedTuple):
    """Voltages that are to stay as they are. If it `keeps_sign`, so does the lens's polarity."""

    dipole: float | None = None
    quadrupole: float | None = None
    keeps_sign: bool = False


NOTHING_GIVEN = Given()
# A voltage, and what sets it.
Ceiling = tuple[float, str]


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
        return trial.losses <= self.limits.losses

    def __post_init__(self) -> None:
        if (searches := SEARCHES.get()) is not None:
            searches.append(self)

    def first_setting(self, dipole_voltage: float, sign: float, delay: int) -> Setting:
        """The theory's quadrupole for this kick, with the sign of `sign`."""
        dipole_voltage = self._dipole(dipole_voltage)
        size = self.guess.quadrupole_voltage(dipole_voltage, delay)
        return Setting(dipole_voltage, self._quadrupole(math.copysign(size, sign)), delay)

    def at_delay(self, setting: Setting, delay: int) -> Setting:
        """With the same q τ, unless a limit has held the lens."""
        if self._bound_of(setting):
            return self.first_setting(setting.dipole_voltage, setting.quadrupole_voltage, delay)
        quadrupole = self._quadrupole(setting.quadrupole_voltage * setting.delay / delay)
        return Setting(setting.dipole_voltage, quadrupole, delay)

    def best_at(self, start: Setting, is_hardest: bool = True) -> Choice:
        """The choice at the delay of `start`. Its trial is not allowed if none there is.

        Unless the kick `is_hardest`, it stays that of `start` or becomes softer.
        """
        choice = self._tuned(self.fitted(start, is_hardest), is_hardest)
        for _ in range(_MOST_SOFTENINGS if self.allows(choice.trial) else 0):
            # Near a resonance, the echo may grow as the kick shrinks.
            setting = choice.trial.setting
            if self._is_softest(setting.dipole_voltage):
                break
            softer = self.evaluator(self._with_kick(setting, _SOFTER * setting.dipole_voltage))
            if not self.allows(softer) or softer.size <= choice.trial.size > 0:
                break
            if softer.size or not choice.trial.size:
                choice = self._tuned(Choice(softer, None, None), False)
        return choice

    def fitted(self, start: Setting, is_hardest: bool = True) -> Choice:
        """With the lens of `start`, and its kick fitted to the limits."""
        if not is_hardest and self.allows(trial := self.evaluator(start)):
            return Choice(trial, None, self._bound_of(start))
        trial, bound = self.hardest_kick(start)
        return Choice(trial, bound, self._bound_of(trial.setting))

    def hardest_kick(self, start: Setting) -> tuple[Trial, str]:
        """The allowed trial with the largest kick, and what stops it there."""
        if self.given.dipole:
            return self.evaluator(self._with_kick(start, self.given.dipole)), GIVEN
        ceiling = self._dipole_ceiling
        if self.evaluator.pipe_losses(self._with_kick(start, ceiling[0])):
            clear, bound = self._bracketed(self._in_the_pipe, start, ceiling, _AT_THE_PIPE)
            if not self.allows(clear):
                return clear, bound
            ceiling = abs(clear.setting.dipole_voltage), bound
            if all(each.lost <= self.limits.losses for each in self.evaluator.trials.values()):
                start = clear.setting
        return self._bracketed(self.evaluator, start, ceiling, _AT_THE_LIMIT)

    def _in_the_pipe(self, setting: Setting) -> Trial:
        return Trial(setting, pipe_lost=self.evaluator.pipe_losses(setting))

    def _bracketed(
        self, tried: Callable[[Setting], Trial], start: Setting, ceiling: Ceiling, near: float
    ) -> tuple[Trial, str]:
        """It ends at the `ceiling`, or where the losses are the share `near` of their limit."""
        good: Trial | None = None
        bad: Trial | None = None
        limit, (most, bound) = self.limits.losses, ceiling
        voltage, step = start.dipole_voltage, _FIRST_STEP
        for count in itertools.count():
            trial = tried(self._with_kick(start, math.copysign(min(abs(voltage), most), voltage)))
            good, bad = (trial, bad) if self.allows(trial) else (good, trial)
            voltage = trial.setting.dipole_voltage
            if good and abs(good.setting.dipole_voltage) >= most:
                return good, bound
            if good and (good.losses >= near * limit or good.refusal):
                break
            if good and bad:
                inner, outer = (
                    (each.setting.dipole_voltage, math.log(max(each.losses, limit / 20)))
                    for each in (good, bad)
                )
                if outer[0] / inner[0] < 1 + _FINEST_STEP * (1 - near) or count > _MOST_STEPS:
                    break
                aim = crossing(inner, outer, math.log(limit * (1 + near) / 2))
                share = min(max((aim - inner[0]) / (outer[0] - inner[0]), 0.2), 0.8)
                voltage = inner[0] + share * (outer[0] - inner[0])
                if self._dipole(voltage) in (inner[0], outer[0]):
                    break
            elif bad and self._is_softest(voltage):
                break
            else:
                # The losses of a Gaussian beam grow about as the sixth power of the kick.
                ratio = (limit * (1 + near) / 2 / max(trial.losses, limit / 20)) ** (1 / 6)
                voltage *= max(ratio, 1 + step) if good else min(ratio, 1 / (1 + step))
                step *= 2
        return good or trial, LOSSES

    def _is_softest(self, voltage: float) -> bool:
        return abs(voltage) * self.guess.kick_per_volt <= _SOFTEST_KICK

    def _tuned(self, choice: Choice, is_hardest: bool) -> Choice:
        if not self.allows(choice.trial):
            return choice
        lens, bound = self._best_quadrupole(choice.trial.setting)
        # The lens widens the beam too, so the kick is fitted to the limits again.
        tuned = self.fitted(lens.setting, is_hardest)
        if self.allows(tuned.trial) and tuned.trial.size >= choice.trial.size:
            return replace(tuned, quadrupole_bound=tuned.quadrupole_bound or bound)
        return choice

    def _best_quadrupole(self, setting: Setting) -> tuple[Trial, str | None]:
        """The highest echo at this kick, whatever it loses, and what holds its quadrupole."""

        def trial_at(voltage: float) -> Trial:
            return self.evaluator(replace(setting, quadrupole_voltage=self._quadrupole(voltage)))

        own = setting.quadrupole_voltage
        # The detuning under a kicked beam may be far from that at the axis.
        factors = (1, *_RESCUES) if not self.evaluator.tracks_current else (1,)
        own *= next((factor for factor in factors if trial_at(factor * own).size), 1)
        # Under a strong lens, focusing and defocusing differ. A tie goes to the study's sign.
        flipped = not self.given.keeps_sign and trial_at(-own).size > 1.03 * trial_at(own).size
        best = best_lens(trial_at, -own if flipped else own, _QUADRUPOLE_STEP)
        return best, self._bound_of(best.setting)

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
    def _dipole_ceiling(self) -> Ceiling:
        by_size = _rounded_down(self.limits.kick_sigma / self.guess.kick_per_volt)
        return min(
            (self.limits.dipole_voltage, "limits.dipole_voltage"), (by_size, "limits.kick_sigma")
        )

    @property
    def _quadrupole_ceiling(self) -> Ceiling:
        by_strength = _rounded_down(_STRONGEST_LENS / self.guess.lens_per_volt)
        return min(
            (self.limits.quadrupole_voltage, "limits.quadrupole_voltage"),
            (by_strength, STRONGEST_LENS),
        )


def _rounded_down(voltage: float) -> float:
    step = 10.0 ** (math.floor(math.log10(voltage)) - 2)
    return float(f"{math.floor(voltage / step) * step:.3g}")
