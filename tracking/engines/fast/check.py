"""The normal form against probes that were not in its fit."""

from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.beam import Particles
from tracking.engines.fast.frequencies import window
from tracking.engines.fast.kernels.maps import apply_map
from tracking.engines.fast.layout import MOMENTUM, STATE_ROWS
from tracking.engines.fast.motion import motion_of, particle_rates
from tracking.engines.fast.normal_form import MONITOR, QUADRUPOLE, NormalForm, reading_terms
from tracking.engines.fast.probes import PAIR_Q, PROBE_TURNS, Orbits, Survey
from tracking.engines.fast.state import initial_state

Array = NDArray[np.float64]

_HALF = PROBE_TURNS // 2
_STRIDE = 4


@dataclass(frozen=True, eq=False)
class Check:
    """What the normal form gets wrong about each pair of checking probes.

    `amplitude` is the pair's |u|. `drift` is the error of its tune, `lens` that of the change in
    tune per unit q, and `wander` how much its tune moves by itself in 128 turns. `shape` is the
    rest of the error at the monitor, relative to the amplitude. A lost pair has infinite errors.
    """

    amplitude: Array
    drift: Array
    lens: Array
    wander: Array
    shape: Array


def check_normal_form(form: NormalForm, survey: Survey, probes: Particles, orbits: Orbits) -> Check:
    count = len(probes)
    predicted = _predict(form, survey, probes)
    momentum = orbits.momentum[QUADRUPOLE].astype(f32).ravel()
    points = orbits.points[QUADRUPOLE].astype(f32).reshape(4, -1)
    state = np.zeros((STATE_ROWS, momentum.size), f32)
    state[:4] = apply_map(form.from_place[QUADRUPOLE], points, momentum)
    # At d = 0 the tune depends on the actions alone, and must stay as it is.
    tunes = particle_rates(form.rates, state)[0].reshape(count, 2, _HALF) @ window(_HALF)

    times = np.arange(0, PROBE_TURNS, _STRIDE)
    seen = orbits.points[MONITOR][..., times]
    u, v = predicted[0] + 1j * predicted[1], predicted[2] + 1j * predicted[3]
    found = (state[0] + 1j * state[1]).reshape(count, -1)[:, times]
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
    )


def _predict(form: NormalForm, survey: Survey, probes: Particles) -> Array:
    """The probes' states every few turns, as [row, probe, time]."""
    motion = motion_of(form.rates, survey.ring.optics, survey.beam)
    state, states = initial_state(probes, form, survey), []
    for _ in range(0, PROBE_TURNS, _STRIDE):
        states.append(state.astype(float))
        motion.sweep(state, _STRIDE, range(0))
    return np.stack(states, axis=-1)
