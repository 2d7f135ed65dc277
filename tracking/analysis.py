"""From a monitor's signal to its envelope, and from the envelope to the echoes."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracking.engines.interface import Signal
from tracking.experiment import Experiment

Array = NDArray[np.float64]

LATEST_ECHO = 3
# The envelope of noise follows Rayleigh's law, and passes this many errors in one search of 1000.
NOISE_PEAK = 4.5
# What is left of the first signal beats with noise, so an echo must top it by a margin.
_LEFTOVER_MARGIN = 1.25
# No instrument sees less, and a model without noise would otherwise find echoes in rounding.
LEAST_ECHO = 1e-4
_TURNS_TO_FIND_THE_ORBIT = 100


@dataclass(frozen=True)
class Echo:
    """The echo expected at 2·`order`·delay; amplitudes are in units of the first one.

    `error` is the rms sampling error. An echo that does not rise above `floor` is not `found`: its
    amplitude is then 0, and it has no `turn` and no `fwhm`.
    """

    order: int
    found: bool
    amplitude: float
    turn: int | None
    fwhm: float | None
    error: float
    floor: float

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def envelope_of(experiment: Experiment, signal: Signal) -> Array:
    """The centroid's horizontal betatron amplitude on each turn, over its first amplitude."""
    monitor = experiment.monitor
    inverse = np.linalg.inv(monitor.normalising)
    position, momentum = inverse[:2] @ (signal.centroid - np.array(monitor.orbit)[:, None])
    amplitude = position - 1j * momentum
    seen = amplitude[np.isfinite(amplitude)]
    if seen.size >= _TURNS_TO_FIND_THE_ORBIT:
        # Sextupoles and second-order dispersion move the orbit of a wide beam. The window keeps
        # the oscillation out of the mean.
        window = np.hanning(seen.size) ** 2
        amplitude -= window @ seen / window.sum()
    return np.abs(amplitude) / (_unit(experiment) * math.sqrt(experiment.beam.emittance_x))


def sampling_error(experiment: Experiment, signal: Signal) -> float:
    """The envelope's rms error once the beam has filamented: √(⟨J⟩/Nε), over the first amplitude.

    This is the error of independent particles. A Sobol sample does better only while the beam's
    filaments are few.
    """
    if not signal.sampled:
        return 0.0
    added_action = np.mean(np.abs(experiment.dipole_phasors) ** 2) / 2
    survivors = max(1.0, experiment.study.simulation.particles * (1 - signal.lost))
    return math.sqrt((1 + added_action / experiment.beam.emittance_x) / survivors) / _unit(
        experiment
    )


def returning_signal(experiment: Experiment) -> float:
    """The most of the first signal that a bunch can bring back while the echo is looked for.

    Chromaticity hides a bunch's signal for most of each synchrotron period, so the envelope before
    the quadrupole kick need not show it. Only detuning makes it fade for good.
    """
    optics, beam = experiment.ring.optics, experiment.beam
    if not beam.bunched:
        return 0.0
    phase = 2 * math.pi * 1.5 * experiment.delay
    shear = (phase * beam.emittance_x * optics.detuning) ** 2
    across = math.hypot(1, phase * beam.emittance_y * optics.cross_detuning)
    return (
        math.exp(-(experiment.first_amplitude**2) / 2 * shear / (1 + shear)) / (1 + shear) / across
    )


def find_echoes(envelope: Array, delay: int, error: float, returning: float = 0.0) -> list[Echo]:
    """The echo at twice the delay, found or not, and each later one that the run reaches."""
    envelope = np.nan_to_num(envelope)
    leftover = float(envelope[delay - math.ceil(delay / 4) + 1 : delay + 1].max(initial=returning))
    floor = max(NOISE_PEAK * error, _LEFTOVER_MARGIN * leftover, LEAST_ECHO)
    orders = [order for order in range(2, LATEST_ECHO + 1) if 2 * order * delay < envelope.size]
    return [_find_echo(envelope, delay, order, error, floor) for order in (1, *orders)]


def _find_echo(envelope: Array, delay: int, order: int, error: float, floor: float) -> Echo:
    first = 2 * order * delay - delay // 2
    window = envelope[first : first + delay + 1]
    peak = int(np.argmax(window)) if window.size else 0
    # A maximum on the window's edge is a slope, not a peak.
    if not 0 < peak < window.size - 1 or window[peak] <= floor:
        return Echo(order, False, 0.0, None, None, error, floor)
    turn = first + peak
    after, before = _half_width(envelope[turn:]), _half_width(envelope[turn : turn - delay : -1])
    fwhm = None if after is None or before is None else after + before
    return Echo(order, True, float(envelope[turn]), turn, fwhm, error, floor)


def _half_width(flank: Array) -> float | None:
    """The turns that it takes to fall to half of the first value, if it does."""
    below = np.flatnonzero(flank < flank[0] / 2)
    if not below.size:
        return None
    last, next_ = flank[below[0] - 1], flank[below[0]]
    return float(below[0] - 1 + (last - flank[0] / 2) / (last - next_))


def _unit(experiment: Experiment) -> float:
    """The first amplitude in beam sizes; with no kick at all, one beam size."""
    return experiment.first_amplitude if experiment.first_amplitude > 1e-9 else 1.0
