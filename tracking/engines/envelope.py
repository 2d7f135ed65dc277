"""A signal's betatron amplitude, by which engines and analysis both judge it."""

import math

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.interface import Signal
from tracking.experiment.experiment import Experiment
from tracking.tracker.modes import rows_of

_TURNS_TO_FIND_THE_ORBIT = 100


def envelope_of(experiment: Experiment, signal: Signal) -> Array:
    """The centroid's betatron amplitude on each turn, over its first amplitude."""
    return np.abs(amplitude_of(experiment, signal))


def amplitude_of(experiment: Experiment, signal: Signal) -> NDArray[np.complex128]:
    """The centroid's X − iPX at the monitor on each turn, over its first amplitude."""
    monitor = experiment.monitor
    inverse = np.linalg.inv(monitor.normalising)
    position, momentum = inverse[rows_of(experiment.plane)] @ (
        signal.centroid - np.array(monitor.orbit)[:, None]
    )
    amplitude = position - 1j * momentum
    seen = amplitude[np.isfinite(amplitude)]
    if seen.size >= _TURNS_TO_FIND_THE_ORBIT:
        # Sextupoles and second-order dispersion move the orbit of a wide beam. The window keeps
        # the oscillation out of the mean.
        window = np.hanning(seen.size) ** 2
        amplitude -= window @ seen / window.sum()
    return amplitude / (envelope_unit(experiment) * math.sqrt(experiment.beam.emittance))


def sampling_error(experiment: Experiment, signal: Signal) -> float:
    """The envelope's rms error once the beam has filamented: √(⟨J⟩/Nε), over the first amplitude.

    Both kicks and the diffusion add to ⟨J⟩. This is the error of independent particles: a Sobol
    sample does better only while the beam's filaments are few.
    """
    if not signal.sampled:
        return 0.0
    emittance, turns = experiment.beam.emittance, 2 * experiment.delay
    action = np.mean(np.abs(experiment.dipole_phasors) ** 2) / (2 * emittance) + 1
    if given := experiment.beam.given:
        action += given.mismatch[experiment.plane] - 1 + given.offset[experiment.plane] ** 2 / 2
        action *= 1 if given.particles.weights is None else np.mean(given.particles.weights**2)
    rate = experiment.d0 / action + experiment.d1 + 2 * experiment.d2 * action
    diffused = rate * turns / emittance**2
    survivors = max(1.0, experiment.particle_count * (1 - signal.lost))
    return math.sqrt((action + diffused) * (1 + experiment.q**2 / 2) / survivors) / envelope_unit(
        experiment
    )


def envelope_unit(experiment: Experiment) -> float:
    """The first amplitude in beam sizes; with no kick at all, one beam size."""
    return experiment.first_amplitude if experiment.first_amplitude > 1e-9 else 1.0
