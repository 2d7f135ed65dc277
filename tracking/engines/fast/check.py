"""The normal form against probes that were not in its fit."""

from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.fast.frequencies import window
from tracking.engines.fast.kernels.compiling import Single
from tracking.engines.fast.kernels.maps import apply_map
from tracking.engines.fast.layout import MOMENTUM, STATE_ROWS
from tracking.engines.fast.motion import Motion
from tracking.engines.fast.normal_form import (
    MONITOR,
    QUADRUPOLE,
    NormalForm,
    particle_rates,
    reading_terms,
)
from tracking.engines.fast.probes import PAIR_Q, PROBE_TURNS, Orbits, Survey
from tracking.engines.fast.resonances import Resonances
from tracking.engines.fast.state import initial_state
from tracking.experiment.beam import Particles

_STRIDE = 4


@dataclass(frozen=True, eq=False)
class Check:
    """What the normal form gets wrong about each pair of checking probes.

    `amplitude` is the pair's |u|. `drift` is the error of its tune, `lens` that of the change in
    tune per unit q, and `wander` that of the change of its tune in 128 turns. `shape` is the
    rest of the error at the monitor, relative to the amplitude. A lost pair has infinite errors.
    `resonant` is 1 for the pairs that had to be stepped.
    """

    amplitude: Array
    drift: Array
    lens: Array
    wander: Array
    shape: Array
    resonant: Array


def check_normal_form(
    form: NormalForm, resonances: Resonances, survey: Survey, probes: Particles, orbits: Orbits
) -> Check:
    count = len(probes)
    motion = Motion(form, resonances, survey, apertures=np.zeros((0, 2, 7), f32))
    state = initial_state(probes, form, survey)
    resonant = np.isin(np.arange(count), motion.irregular(state))
    predicted = _predict(motion, state)
    times = np.arange(0, PROBE_TURNS, _STRIDE)
    momentum = orbits.momentum[QUADRUPOLE][:, times].astype(f32).ravel()
    points = np.ascontiguousarray(orbits.points[QUADRUPOLE][..., times].reshape(4, -1), f32)
    measured = apply_map(form.from_place[QUADRUPOLE], points, momentum)
    mistuning = _tune_of_actions(form, measured) - _tune_of_actions(form, predicted[:4])
    tunes = mistuning.reshape(count, 2, -1) @ window(times.size // 2)

    seen = orbits.points[MONITOR][..., times]
    u, v = predicted[0] + 1j * predicted[1], predicted[2] + 1j * predicted[3]
    found = (measured[0] + 1j * measured[1]).reshape(count, -1)
    lag = np.unwrap(np.angle(found * u.conj()))
    centred, weights = times - (PROBE_TURNS - 1) / 2, window(PROBE_TURNS)[times]
    centred -= weights @ centred / weights.sum()
    slope = lag @ (weights * centred) / (weights @ centred**2)
    # Take out the drift, which is counted by itself, and keep the rest of the error.
    terms = reading_terms(u * np.exp(1j * np.outer(slope, times)), v, predicted[MOMENTUM])
    misread = np.tensordot(form.reading[:, :2], terms, (0, 0)) - seen[:2]
    size = np.abs(u[:, 0])

    def worse_of_pair(errors: Array) -> Array:
        usable = np.where(orbits.survived & np.isfinite(errors), np.abs(errors), np.inf)
        return usable.reshape(2, -1).max(axis=0)

    drift = slope / (2 * np.pi)
    return Check(
        amplitude=size[: count // 2],
        drift=worse_of_pair(drift),
        lens=worse_of_pair(np.tile(np.subtract(*drift.reshape(2, -1)), 2) / PAIR_Q),
        wander=worse_of_pair(tunes[:, 1] - tunes[:, 0]),
        shape=worse_of_pair(np.sqrt((misread**2).sum(axis=0).mean(axis=-1)) / size),
        resonant=resonant[: count // 2].astype(float),
    )


def _tune_of_actions(form: NormalForm, amplitudes: NDArray[np.floating]) -> Array:
    """The horizontal tune shift at d = 0, which changes only when the actions do."""
    state = np.zeros((STATE_ROWS, amplitudes[0].size), f32)
    state[:4] = amplitudes.reshape(4, -1)
    return particle_rates(form.rates, state)[0].astype(float)


def _predict(motion: Motion, state: Single) -> Array:
    """The probes' states every few turns, as [row, probe, time]."""
    states = []
    for _ in range(0, PROBE_TURNS, _STRIDE):
        states.append(state.astype(float))
        motion.sweep(state, _STRIDE, range(0))
    return np.stack(states, axis=-1)
