"""How wrong a fast run may be, from what its normal form gets wrong about the checking probes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from kickers.arrays import Array
from tracking.engines.envelope import envelope_of, sampling_error
from tracking.engines.fast.check import Check
from tracking.engines.fast.probes import PROBE_TURNS, Survey
from tracking.engines.interface import RefusalError, Signal
from tracking.experiment.experiment import Experiment

MOST_RESONANT = 0.6
MOST_IRREGULAR = 0.35
MOST_LOST = 0.1
MOST_BEYOND_FIT = 0.03
MOST_BIAS = 0.08

# Single precision, the spectral grid and the interpolation between a bunch's readings.
_NUMERICAL_ERROR = 1e-3
# The share of the losses that linear optics at the apertures may get wrong.
_LOSS_ERROR = 0.2
# A random error is this many times its rms on the worst turn of a run.
_WORST_TURN = 3.0


@dataclass(frozen=True)
class PhaseErrors:
    """The beam's mean errors of phase, in rad; no particle counts for more than 1.

    `echo` is what the echo does not refocus, `first` what the first signal gathers while it lasts,
    and `random` is the rms over the whole run.
    """

    echo: float
    first: float
    random: float


def phase_errors(experiment: Experiment, survey: Survey, check: Check) -> PhaseErrors:
    """Scale the probes' errors to this experiment, or refuse if its motion is not regular."""
    quadrupole, delay = experiment.quadrupole, experiment.delay
    pulses = sum(map(abs, quadrupole.train))
    if quadrupole.pulse:
        period = experiment.ring.optics.revolution_time
        pulses *= max(1.0, (quadrupole.pulse.top[1] - quadrupole.pulse.top[0]) / period)
    strength = max(abs(experiment.q) * pulses, 1e-9)
    # A tune that wanders at random gathers a phase that grows as the time to the power 3/2.
    wander = check.wander * math.sqrt(delay / (1.5 * PROBE_TURNS))
    unrefocused = 2 * math.pi * delay * np.hypot(strength * check.lens, wander)
    drift = 2 * math.pi * check.drift
    weights = _weights(check.amplitude, experiment.first_amplitude, survey.reach[0])

    def mean(errors: Array) -> float:
        return float(weights @ np.minimum(errors, 1.0))

    # The fit needs most of the beam to be regular, however well a short run would seem to do.
    if (resonant := mean(check.resonant)) > MOST_RESONANT:
        raise RefusalError("fast", f"{resonant:.0%} of the beam is on or near a resonance")
    irregular = mean(np.hypot(unrefocused, check.shape))
    if irregular > MOST_IRREGULAR:
        raise RefusalError(
            "fast",
            f"its normal form misses the checking probes' phases by {irregular:.2g} rad on "
            "average, which means a resonance or chaos",
        )
    whole_run = unrefocused**2 + check.shape**2 + (drift * experiment.turns) ** 2
    return PhaseErrors(
        echo=mean(unrefocused),
        first=mean(np.hypot(check.shape, drift * _decoherence_turns(experiment))),
        # One pair's share of the beam may be wholly wrong, and no probe show it.
        random=math.sqrt(mean(whole_run) + 1 / len(weights)),
    )


def model_error(
    experiment: Experiment, errors: PhaseErrors, signal: Signal, beyond_fit: float
) -> float:
    """A bound on the envelope's error against Xsuite with the same particles, or a refusal.

    The share of the beam that is `beyond_fit` rests on extrapolation, and counts in full.
    """
    if signal.lost > MOST_LOST:
        raise RefusalError(
            "fast", f"{signal.lost:.1%} of the beam is lost, which is more than it can follow"
        )
    if beyond_fit > MOST_BEYOND_FIT:
        raise RefusalError(
            "fast", f"the kicks take {beyond_fit:.0%} of the beam beyond its probes' amplitudes"
        )
    echo = float(np.nanmax(envelope_of(experiment, signal)[experiment.delay :], initial=0.0))
    # The first signal's errors come with many phases and lines, and most of them cancel.
    bias = (
        max(errors.first / 4, errors.echo * min(echo, 1.0)) + _LOSS_ERROR * signal.lost + beyond_fit
    )
    if bias > MOST_BIAS:
        raise RefusalError("fast", f"its error could be as large as {bias:.2g} of the kick")
    # The particles at the apertures have about twice the beam's amplitude.
    random = math.sqrt(errors.random**2 + 4 * _LOSS_ERROR * signal.lost)
    noise = _WORST_TURN * random * sampling_error(experiment, signal)
    return _NUMERICAL_ERROR + math.hypot(bias, noise)


def _decoherence_turns(experiment: Experiment) -> float:
    shear = 2 * math.pi * abs(experiment.ring.optics.detuning) * experiment.beam.emittance_x
    rate = shear * max(1.0, experiment.first_amplitude)
    return min(experiment.turns, 1 / rate) if rate else experiment.turns


def _weights(amplitudes: Array, kick: float, reach: float) -> Array:
    """How much each probe, drawn under any kick up to `reach`, stands for the beam under `kick`."""
    kicks = np.append(np.linspace(0, reach, 9), kick)[:, None]
    rice = np.exp(-((amplitudes - kicks) ** 2) / 2) * special.i0e(amplitudes * kicks)
    weights = amplitudes * rice[-1] / (rice[:-1].mean(axis=0) + 1e-300)
    return weights / (weights.sum() + 1e-300)
