"""The fit's unknowns, chosen so that the data fix each nearly apart from the others."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.signal import centroid_signal
from tracking.jobs.fit.shots import Shot


class Unknowns(NamedTuple):
    """What all shots share. The kick is the first shot's; a ratio is to the study's value."""

    centroid_tune: float
    decay: float
    """μ√(2 + a²): the rms spread of the phase advance in the first signal, with the sign of μ."""
    kick_squared: float
    amplitude: float
    """Of the first oscillation at the monitor, in the data's unit."""
    phase: float
    lens_ratio: float = 1.0
    lens_phase: float = 0.0
    d0_loss: float = 0.0
    d1_loss: float = 0.0
    """The exponents by which diffusion lowers the echo of the shortest delay, at `action`."""
    momentum_ratio: float = 1.0
    synchrotron_ratio: float = 1.0
    cross_ratio: float = 1.0

    @property
    def shear(self) -> float:
        return self.decay / math.sqrt(2 + self.kick_squared)

    @property
    def action(self) -> float:
        """The mean J/ε of the particles, weighted by what they give the first signal."""
        return 2 + self.kick_squared / 2


# How far the study is trusted where the data are silent: a centre and a 1σ width.
PRIORS = {
    "kick_squared": (0.0, 200.0),
    "lens_ratio": (1.0, 0.2),
    "d0_loss": (0.0, 5.0),
    "d1_loss": (0.0, 5.0),
    "momentum_ratio": (1.0, 0.3),
    "synchrotron_ratio": (1.0, 0.1),
    "cross_ratio": (1.0, 0.3),
}
EMITTANCE_TRUST = 0.1
"""The relative 1σ width of the study's emittance, where the fit has to lean on it."""


def turning(
    model: EchoModel, turns: NDArray[np.int64], tune: float, lens_phase: float = 0.0
) -> NDArray[np.complex128]:
    """What a small change of these two does to the signal, each turn taken for its nearest echo."""
    order = np.maximum(np.rint(turns / (2 * model.pivot)), 0)
    return np.exp(
        1j * (math.tau * tune * (turns - 2 * order * model.pivot) - 2 * order * lens_phase)
    )


class Family:
    """The models of some shots, as functions of the unknowns."""

    def __init__(self, shots: list[Shot]) -> None:
        self.shots = shots
        self._first_kick = shots[0].expected.kick
        self._shortest = min(shot.delay for shot in shots)

    @property
    def free(self) -> list[str]:
        """The unknowns on which these shots depend."""
        expected, tracked = self.shots[0].expected, self.shots[0].tracked
        has_echo = any(
            any(shot.expected.lenses) and shot.turns[-1] > shot.expected.delay
            for shot in self.shots
        )
        matters = dict.fromkeys(("lens_ratio", "lens_phase", "d0_loss", "d1_loss"), has_echo) | {
            "momentum_ratio": bool(expected.chromatic_spread),
            "synchrotron_ratio": bool(expected.chromatic_spread and expected.synchrotron_tune),
            "cross_ratio": bool(expected.cross_shear),
        }
        names = (tracked and tracked.free) or Unknowns._fields
        return [name for name in names if matters.get(name, True)]

    @property
    def bounds(self) -> tuple[Unknowns, Unknowns]:
        """Positions cannot tell ν from n ± ν, so the study's tune picks the half-integer.

        Readings on every second turn narrow that span to a quarter, and so on.
        """
        span = 0.5 / max(shot.stride for shot in self.shots)
        low = math.floor(self.shots[0].expected.tune / span) * span
        return (
            Unknowns(low, -2.0, 1e-4, 0.0, -np.inf, 0.0, -np.inf, 0.0, 0.0, 0.0, 0.5, -3.0),
            Unknowns(
                low + span, 2.0, 400.0, np.inf, np.inf, 4.0, np.inf, 30.0, 30.0, 3.0, 1.5, 5.0
            ),
        )

    def tune(self, unknowns: Unknowns) -> float:
        """At zero amplitude."""
        cross_shear = unknowns.cross_ratio * self.shots[0].expected.cross_shear
        return unknowns.centroid_tune - (unknowns.shear * unknowns.action + cross_shear) / math.tau

    def diffusion(self, unknowns: Unknowns) -> tuple[float, float]:
        """D0/ε² and D1/ε² a turn."""
        per_loss = 1.5 / (max(unknowns.shear**2, 1e-30) * self._shortest**3)
        return per_loss * unknowns.d0_loss, per_loss * unknowns.d1_loss / unknowns.action

    def model(self, unknowns: Unknowns, shot: Shot) -> EchoModel:
        expected = shot.expected
        d0, d1 = self.diffusion(unknowns)
        return replace(
            expected,
            tune=self.tune(unknowns),
            shear=unknowns.shear,
            kick=math.sqrt(unknowns.kick_squared) * abs(expected.kick / self._first_kick),
            lenses=tuple(unknowns.lens_ratio * lens for lens in expected.lenses),
            lens_phase=unknowns.lens_phase,
            chromatic_spread=unknowns.momentum_ratio * expected.chromatic_spread,
            synchrotron_tune=unknowns.synchrotron_ratio * expected.synchrotron_tune,
            bucket_filling=expected.bucket_filling
            * unknowns.momentum_ratio
            / unknowns.synchrotron_ratio,
            cross_shear=unknowns.cross_ratio * expected.cross_shear,
            d0=d0,
            d1=d1,
        )

    def gain(self, unknowns: Unknowns, shot: Shot) -> complex:
        """The monitor reads Re(gain · Z) about its offset."""
        size = unknowns.amplitude * shot.expected.kick / self._first_kick
        return size * complex(math.cos(unknowns.phase), math.sin(unknowns.phase))

    def signals(self, unknowns: Unknowns) -> list[NDArray[np.complex128]]:
        """For each shot, phasor · gain · Z on its rows. Repeats of a setting share one Z."""
        found = {}
        for key, (shot, turns) in self._settings.items():
            found[key] = turns, self.gain(unknowns, shot) * self.oscillation(unknowns, shot, turns)
        return [
            shot.phasors * values[np.searchsorted(turns, shot.turns)]
            for shot in self.shots
            for turns, values in [found[shot.expected]]
        ]

    def oscillation(
        self, unknowns: Unknowns, shot: Shot, turns: NDArray[np.int64]
    ) -> NDArray[np.complex128]:
        model = self.model(unknowns, shot)
        return (
            shot.tracked(unknowns, model, turns) if shot.tracked else centroid_signal(model, turns)
        )

    def residuals(self, unknowns: Unknowns) -> list[NDArray[np.float64]]:
        """Data less model for each shot, with the best orbit offset taken off."""
        pairs = zip(self.shots, self.signals(unknowns), strict=True)
        differences = [shot.positions - signal.real for shot, signal in pairs]
        return [difference - difference.mean() for difference in differences]

    @cached_property
    def _settings(self) -> dict[EchoModel, tuple[Shot, NDArray[np.int64]]]:
        """A shot of each setting, and the turns of all its shots."""
        return {
            shot.expected: (
                shot,
                np.unique(
                    np.concatenate(
                        [other.turns for other in self.shots if other.expected == shot.expected]
                    )
                ),
            )
            for shot in self.shots
        }

    def scales(self, unknowns: Unknowns) -> Unknowns:
        """A change of each unknown that alters the signal by about its own size."""
        rate = max(abs(unknowns.decay), 1 / max(shot.turns[-1] for shot in self.shots))
        ones = Unknowns(*np.ones(len(Unknowns._fields)).tolist())
        return ones._replace(
            centroid_tune=rate / (2 * math.pi),
            decay=rate,
            kick_squared=2 + unknowns.kick_squared,
            amplitude=unknowns.amplitude,
            synchrotron_ratio=0.05,
        )
