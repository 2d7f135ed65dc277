"""What one shot of the planned experiment can measure: its echo, and the diffusion behind it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from lattices.placement import PLANES
from tracking.engines.theory.height import echo_height
from tracking.experiment.beams import emittance_of
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.plan.guess import Guess
from tracking.jobs.plan.trials import Trial

# An echo is seen at this many of its errors, and a fall of its height at this many.
SEEN_AT = 5.0
_FALL_SEEN_AT = 3.0
# However quiet the monitor, shots and models agree no better than this share of the echo.
_LEAST_SHARE = 0.05

Range = tuple[float, float]


@dataclass(frozen=True)
class Reach:
    """`signal_to_noise` is the echo's size over one turn's noise; None for a noiseless monitor.

    `size_error`, in m, is what a fit over the echo's turns leaves of that noise. `d0` and `d1` are
    the ranges of diffusion, in m² a turn, that lower the echo measurably and yet leave it in sight.
    A fall by the share `threshold` can be measured.
    """

    signal_to_noise: float | None
    size_error: float
    d0: Range | None
    d1: Range | None
    threshold: float = _LEAST_SHARE


def reach_of(trial: Trial, run: EchoResult, guess: Guess, noise: float) -> Reach:
    delay, model = trial.setting.delay, guess.model
    shape = np.nan_to_num(run.envelope[2 * delay - delay // 2 :]) / run.echo.amplitude
    # A position's square is on average half of the envelope's.
    size_error = noise * math.sqrt(2 / float((shape**2).sum()))
    lens = abs(trial.setting.quadrupole_voltage) * guess.lens_per_volt
    strength = lens * abs(model.shear) * delay
    # The theory's loss for each unit of D/ε².
    loss_rate = 2 / 3 * model.shear**2 * delay**3

    def left(d0_loss: float = 0.0, d1_loss: float = 0.0) -> float:
        height = echo_height(run.first_amplitude, strength, 1, d0_loss, d1_loss)
        return height / echo_height(run.first_amplitude, strength)

    # The shares are of the echo without any diffusion, which the study may already have.
    error = size_error / trial.size * left(model.d0 * loss_rate, model.d1 * loss_rate)
    shares = (1 - max(_FALL_SEEN_AT * error, _LEAST_SHARE), max(SEEN_AT * error, _LEAST_SHARE))
    signal_to_noise = trial.size / noise if noise else None
    if shares[0] <= shares[1]:
        return Reach(signal_to_noise, size_error, None, None, 1 - shares[0])
    unit = emittance_of(run.study, PLANES.index(run.plane)) ** 2 / loss_rate
    d0_low, d0_high = (-unit * math.log(share) for share in shares)
    d1_low, d1_high = (
        unit * brentq(lambda loss, share: left(d1_loss=loss) - share, 0, 10, args=(share,))
        for share in shares
    )
    return Reach(signal_to_noise, size_error, (d0_low, d0_high), (d1_low, d1_high), 1 - shares[0])
