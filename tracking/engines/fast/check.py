"""The normal form against probes that were not in its fit."""

from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.fast.frequencies import window
from tracking.engines.fast.kernels.maps import apply_map
from tracking.engines.fast.kernels.sorting import amplitudes
from tracking.engines.fast.layout import MOMENTUM, STATE_ROWS
from tracking.engines.fast.normal_form import (
    MONITOR,
    QUADRUPOLE,
    NormalForm,
    particle_rates,
    reading_terms,
)
from tracking.engines.fast.probes import PAIR_Q, PROBE_TURNS, STRIDE, Orbits, ProbeSetup
from tracking.engines.fast.regular import Bunched, Coasting, motion_of
from tracking.engines.fast.state import initial_state
from tracking.experiment.beam import Particles
from tracking.tracker.loops.compiling import Single

# The cells in which the errors are known: how many along |u|, |v| and d, and how far d reaches.
_CELLS, _MOMENTUM_REACH = (28, 14, 14), 4.0
_NEIGHBOURS = 6
# What single precision alone does to a tune over the probes' turns.
_ROUNDING = 2e-7


@dataclass(frozen=True, eq=False)
class Check:
    """What the normal form gets wrong about each pair of checking probes.

    `drift` is the error of its tune, `lens` that of the change in tune per unit q, and `wander`
    that of the change of its tune in 128 turns. `shape` is the rest of the error at the monitor,
    relative to the amplitude. A lost pair has infinite errors. `neighbours` has the nearest pairs
    of each cell, and the cells reach from `corners[0]` to `corners[1]`.
    """

    drift: Array
    lens: Array
    wander: Array
    shape: Array
    neighbours: NDArray[np.intp]
    corners: Array

    def cells_of(self, sizes: Single, momentum: Single) -> NDArray[np.intp]:
        """For rows |u| and |v|, and d; in a bunch, the largest d."""
        cells = np.zeros(momentum.size, np.intp)
        for row, count, low, high in zip(
            (*sizes, momentum), _CELLS, *self.corners.tolist(), strict=True
        ):
            along = np.clip((row - low) * (count / (high - low)), 0, count - 1)
            cells = cells * count + along.astype(np.intp)
        return cells

    def in_cells(self, errors: Array) -> Array:
        """The rms about each cell of these errors of phase; none counts for more than 1."""
        return np.sqrt((np.minimum(errors, 1.0) ** 2)[self.neighbours].mean(axis=1))


def check_normal_form(
    form: NormalForm, setup: ProbeSetup, probes: Particles, orbits: Orbits
) -> Check:
    count, times = len(probes), np.arange(0, PROBE_TURNS, STRIDE)
    motion = motion_of(form.rates, setup.ring.optics, setup.beam)
    state = initial_state(probes, form, setup)
    places = np.vstack([amplitudes(state), motion.momentum_range(state)[1]])[:, : count // 2]
    predicted = _predict(motion, state)
    momentum = orbits.momentum[QUADRUPOLE].astype(f32).ravel()
    points = np.ascontiguousarray(orbits.points[QUADRUPOLE].reshape(4, -1), f32)
    measured = apply_map(form.from_place[QUADRUPOLE], points, momentum)
    mistuning = _tune_of_actions(form, measured) - _tune_of_actions(form, predicted[:4])
    tunes = mistuning.reshape(count, 2, -1) @ window(times.size // 2)

    u, v = predicted[0] + 1j * predicted[1], predicted[2] + 1j * predicted[3]
    found = (measured[0] + 1j * measured[1]).reshape(count, -1)
    lag = np.unwrap(np.angle(found * u.conj()))
    centred, weights = times - (PROBE_TURNS - 1) / 2, window(PROBE_TURNS)[times]
    centred -= weights @ centred / weights.sum()
    slope = lag @ (weights * centred) / (weights @ centred**2)
    # Take out the drift, which is counted by itself, and keep the rest of the error.
    terms = reading_terms(u * np.exp(1j * np.outer(slope, times)), v, predicted[MOMENTUM])
    misread = np.tensordot(form.reading[:, :2], terms, (0, 0)) - orbits.points[MONITOR, :2]
    size = np.maximum(np.abs(u[:, 0]), 1.0)

    def worse_of_pair(errors: Array) -> Array:
        usable = np.where(orbits.survived & np.isfinite(errors), np.abs(errors), np.inf)
        return usable.reshape(2, -1).max(axis=0)

    drift = slope / (2 * np.pi)
    least = 0.0 if setup.beam.bunched else -_MOMENTUM_REACH
    corners = np.array([(0.0, 0.0, least), (*form.fitted, _MOMENTUM_REACH)])
    return Check(
        drift=worse_of_pair(drift),
        lens=worse_of_pair(np.tile(np.subtract(*drift.reshape(2, -1)), 2) / PAIR_Q),
        wander=np.maximum(worse_of_pair(tunes[:, 1] - tunes[:, 0]) - _ROUNDING, 0.0),
        shape=worse_of_pair(np.sqrt((misread**2).sum(axis=0).mean(axis=-1)) / size),
        neighbours=_nearest(places, corners),
        corners=corners,
    )


def _nearest(places: Single, corners: Array) -> NDArray[np.intp]:
    from scipy.spatial import KDTree

    shares = (np.indices(_CELLS).reshape(3, -1).T + 0.5) / _CELLS
    centres = corners[0] + shares * (corners[1] - corners[0])
    return KDTree(np.nan_to_num(places.T, posinf=1e6, neginf=-1e6)).query(centres, _NEIGHBOURS)[1]


def _predict(motion: Coasting | Bunched, state: Single) -> Array:
    """The probes' states every few turns, as [row, probe, time]."""
    states = []
    for _ in range(0, PROBE_TURNS, STRIDE):
        states.append(state.astype(float))
        motion.sweep(state, STRIDE, range(0))
    return np.stack(states, axis=-1)


def _tune_of_actions(form: NormalForm, amplitudes: NDArray[np.floating]) -> Array:
    """The echo's tune shift at d = 0, which changes only when the actions do."""
    state = np.zeros((STATE_ROWS, amplitudes[0].size), f32)
    state[:4] = amplitudes.reshape(4, -1)
    return particle_rates(form.rates, state)[0].astype(float)
