"""From the fitted unknowns to what the user asked for, with no number where the data give none.

The shape of the signal holds μ = 2π ε dν/dJ and the kick a in beam sizes. Its size in metres is
a√(βε), so the monitor's β and gain then part the emittance from the detuning.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tracking.fit.noise import by_shot, monitor_noise
from tracking.fit.result import Estimate, FittedShot
from tracking.fit.shots import Shot
from tracking.fit.solution import VAGUE_KICK, Quantity, Solution
from tracking.fit.unknowns import Unknowns
from tracking.theory.signal import centroid_signal, echo_signal

# d0 and d1 get numbers if their errors are below this share of their sum.
_PARTED = 0.3
_ECHO_SIGNIFICANCE = 4.0
_DISTINCT_DELAYS = 1.1
_NO_KICK = Estimate(reason="the signal's shape does not fix the beam's size")
_NO_ECHO = Estimate(reason="no echo rises above the noise")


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
            return _NO_ECHO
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
        family, unknowns = self.solution.family, self.solution.unknowns
        fitted = []
        for shot, (echo, turn) in zip(family.shots, self._echoes, strict=True):
            signal = family.signal(unknowns, shot)
            offset = float(np.mean(shot.positions - signal.real))
            is_seen = turn is not None and self._has_echo
            fitted.append(
                FittedShot(
                    source=shot.record.source,
                    delay=shot.delay,
                    delay_source=shot.delay_source,
                    echo=echo if is_seen or turn is None else _NO_ECHO,
                    echo_turn=turn if is_seen and _is_significant(echo) else None,
                    model_echo=self._envelope(unknowns, shot, turn) if turn and is_seen else None,
                    offset=offset,
                    noise=monitor_noise(shot.turns, shot.positions - signal.real - offset),
                    in_metres=shot.record.in_metres,
                    turns=shot.turns,
                    positions=shot.positions,
                    model=offset + signal.real,
                    envelope=np.abs(signal),
                )
            )
        return tuple(fitted)

    def _of(self, quantity: Quantity) -> Estimate:
        return Estimate(*self.solution.estimate(quantity))

    def _emittance(self, unknowns: Unknowns) -> float:
        return unknowns.amplitude**2 / (unknowns.kick_squared * self.beta)

    @cached_property
    def _lacks_shear(self) -> Estimate | None:
        if self.solution.is_vague(lambda u: u.decay):
            return Estimate(reason="the signal's decay shows no clear part from detuning")
        if not self.solution.sign_is_known:
            return Estimate(reason="both signs of the detuning fit the data")
        return self._lacks_kick if self.solution.is_vague(lambda u: 2 + u.kick_squared) else None

    @cached_property
    def _lacks_kick(self) -> Estimate | None:
        return _NO_KICK if self.solution.is_vague(lambda u: u.kick_squared, VAGUE_KICK) else None

    @property
    def _lacks_scale(self) -> Estimate | None:
        if not self.solution.family.shots[0].record.in_metres:
            return Estimate(reason="the positions have no unit; give --unit")
        return self._lacks_kick

    @property
    def _lacks_diffusion(self) -> Estimate | None:
        if not self._has_echo:
            return _NO_ECHO
        covered = zip(self.solution.family.shots, self._echoes, strict=True)
        delays = [shot.delay for shot, (_, turn) in covered if turn is not None]
        if max(delays) < _DISTINCT_DELAYS * min(delays):
            return Estimate(reason="it needs echoes at two or more delays")
        return self._lacks_shear or self._lacks_scale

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

    @cached_property
    def _has_echo(self) -> bool:
        return any(_is_significant(echo) for echo, _ in self._echoes)

    @cached_property
    def _echoes(self) -> list[tuple[Estimate, int | None]]:
        return [self._echo(index) for index in range(len(self.solution.family.shots))]

    def _echo(self, index: int) -> tuple[Estimate, int | None]:
        """The model's peak and its turn, corrected by the echo left in this shot's residual."""
        family, unknowns = self.solution.family, self.solution.unknowns
        shot = family.shots[index]
        model = family.model(unknowns, shot)
        window = np.arange(round(1.5 * model.pivot), round(2.5 * model.pivot) + 1)
        alone = np.abs(echo_signal(model, window))
        if alone.max() < 1e-6:
            return _NO_ECHO, None
        near = window[alone > alone.max() / 2]
        if np.isin(near, shot.turns).mean() < 0.25:
            return Estimate(reason=f"the record lacks the turns near {2 * shot.delay}"), None
        turn = int(near[np.argmax(np.abs(centroid_signal(model, near)))])
        late = shot.turns > model.delay + len(model.lenses)
        shape = (family.gain(unknowns, shot) * echo_signal(model, shot.turns[late])).real
        direct = np.zeros(sum(other.turns.size for other in family.shots))
        by_shot(family.shots, direct)[index][late] = shape * alone.max() / (shape @ shape)
        value, error = self.solution.estimate(lambda u: self._envelope(u, shot, turn), direct)
        return Estimate(value, error), turn

    def _envelope(self, unknowns: Unknowns, shot: Shot, turn: int) -> float:
        return float(abs(centroid_signal(self.solution.family.model(unknowns, shot), [turn])[0]))


def _is_significant(echo: Estimate) -> bool:
    return (echo.value or 0.0) > _ECHO_SIGNIFICANCE * (echo.error or 0.0)
