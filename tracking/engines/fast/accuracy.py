"""How wrong a fast run may be, from what its normal form gets wrong about the checking probes."""

import math
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array
from tracking.engines.chaos import one_stray_particle
from tracking.engines.envelope import envelope_of, sampling_error
from tracking.engines.fast.check import Check
from tracking.engines.fast.probes import PROBE_TURNS
from tracking.engines.interface import RefusalError, Signal
from tracking.experiment.experiment import Experiment

MOST_BIAS = 0.08

# Single precision, the spectral grid and the interpolation between a bunch's readings.
_NUMERICAL_ERROR = 1e-3
# A random error is this many times its rms on the worst turn of a run. With 3, runs of a thousand
# particles in IOTA were up to a third beyond their bound.
_WORST_TURN = 4.5


@dataclass(frozen=True, eq=False)
class CellErrors:
    """The errors of phase in rad that the normal form makes in each cell of a `Check`.

    `echo` is what the echo does not refocus, `first` what the first signal gathers while it lasts,
    and `whole` what the whole run gathers.
    """

    echo: Array
    first: Array
    whole: Array

    @property
    def held(self) -> Array:
        return np.maximum(self.echo, self.first)


def cell_errors(experiment: Experiment, check: Check) -> CellErrors:
    """The probes' errors, scaled to this experiment."""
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
    first = np.hypot(check.shape, drift * _decoherence_turns(experiment))
    whole = np.sqrt(unrefocused**2 + check.shape**2 + (drift * experiment.turns) ** 2)
    return CellErrors(*map(check.in_cells, (unrefocused, first, whole)))


def model_error(
    experiment: Experiment, errors: CellErrors, signal: Signal, held: Array, tracker_error: float
) -> float:
    """A bound on the envelope's error against Xsuite with the same particles, or a refusal.

    `held` is the share of the beam in each cell that was not tracked.
    """
    echo = float(np.nanmax(envelope_of(experiment, signal)[experiment.delay :], initial=0.0))
    # The first signal's errors come with many phases and lines, and most of them cancel.
    bias = max(held @ errors.first / 4, held @ errors.echo * min(echo, 1.0))
    if bias > MOST_BIAS:
        raise RefusalError("fast", f"its error could be as large as {bias:.2g} of the kick")
    noise = _WORST_TURN * math.sqrt(held @ errors.whole**2) * sampling_error(experiment, signal)
    stray = one_stray_particle(experiment)
    return (
        _NUMERICAL_ERROR + math.hypot(bias, noise, stray) + (1 - float(held.sum())) * tracker_error
    )


def _decoherence_turns(experiment: Experiment) -> float:
    shear = 2 * math.pi * abs(experiment.detuning) * experiment.beam.emittance
    rate = shear * max(1.0, experiment.first_amplitude)
    return min(experiment.turns, 1 / rate) if rate else experiment.turns
