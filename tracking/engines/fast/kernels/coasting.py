"""Particles whose tunes are constant. Their phases here leave out the ring's own tunes."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.fast.kernels.circle import turned
from tracking.engines.fast.kernels.lines import line_terms
from tracking.engines.fast.layout import LEAD, LINES, MOMENTUM, U_IM, U_RE, V_IM, V_RE, WEIGHT
from tracking.tracker.loops.compiling import BLOCK, Single, add_scaled, inlined, kernel

_COLUMNS = 2 * LINES


@kernel
def coast(state: Single, rates: Single, turns: np.float32, common: Single) -> None:
    """Advance by so many turns, and each plane by its `common` phase too."""
    for plane in range(2):
        real, imag, rate, shared = (
            state[2 * plane],
            state[2 * plane + 1],
            rates[plane],
            common[plane],
        )
        for i in range(real.size):
            real[i], imag[i] = turned(real[i], imag[i], turns * rate[i] + shared)
    lead, slip = state[LEAD], rates[2]
    for i in range(lead.size):
        lead[i] += turns * slip[i]


@kernel
def spread_lines(state: Single, rates: Single, cells: int) -> Single:
    """The lines' spectra on a grid of `cells` + 3 tunes, spread with cubic B-splines.

    `cells` is a power of two, and row r stands for the tune (r − 1)/cells.
    """
    grid = np.zeros((cells + 3) * _COLUMNS, f32)
    rows, weights = np.empty(BLOCK, np.int32), np.empty(4 * BLOCK, f32)
    for first in range(0, state.shape[1], BLOCK):
        size = min(BLOCK, state.shape[1] - first)
        a, b = state[U_RE, first : first + size], state[U_IM, first : first + size]
        c, e = state[V_RE, first : first + size], state[V_IM, first : first + size]
        d = state[MOMENTUM, first : first + size]
        x, y = rates[0, first : first + size], rates[1, first : first + size]
        _splines(x, 1, cells, rows, weights)
        for i in range(size):
            _deposit(grid, rows[i], weights, i, line_terms(a[i], b[i], c[i], e[i], d[i])[0:8])
        _splines(y, 1, cells, rows, weights)
        for i in range(size):
            _deposit(grid, rows[i] + 8, weights, i, line_terms(a[i], b[i], c[i], e[i], d[i])[8:12])
        _splines(x, 2, cells, rows, weights)
        for i in range(size):
            _deposit(
                grid, rows[i] + 12, weights, i, line_terms(a[i], b[i], c[i], e[i], d[i])[12:14]
            )
        _splines(x, 3, cells, rows, weights)
        for i in range(size):
            _deposit(
                grid, rows[i] + 14, weights, i, line_terms(a[i], b[i], c[i], e[i], d[i])[14:16]
            )
    return grid.reshape(-1, _COLUMNS)


@inlined
def _splines(
    rate: Single, harmonic: int, cells: int, rows: NDArray[np.int32], weights: Single
) -> None:
    """Where each particle's first cell starts in the grid, and six times its four weights."""
    scale, mask = f32(harmonic * cells), np.int32(cells - 1)
    for i in range(rate.size):
        cell = np.floor(rate[i] * scale)
        t = rate[i] * scale - cell
        r = f32(1) - t
        rows[i] = (np.int32(cell) & mask) * _COLUMNS
        weights[i], weights[3 * BLOCK + i] = r * r * r, t * t * t
        weights[BLOCK + i] = f32(4) + t * t * (f32(3) * t - f32(6))
        weights[2 * BLOCK + i] = f32(4) + r * r * (f32(3) * r - f32(6))


@inlined
def _deposit(grid: Single, start: int, weights: Single, i: int, terms: tuple[f32, ...]) -> None:
    for tap in range(4):
        add_scaled(grid, start + tap * _COLUMNS, weights[tap * BLOCK + i], terms)


@kernel
def book(
    state: Single,
    rates: Single,
    tunes: Array,
    turns: tuple[int, int],
    monitor: float,
    sums: Array,
    origin: int,
) -> None:
    """Add each passage on these `turns` to the revolution that it falls in; turn 0's is `origin`.

    `monitor` is its place as a share of the ring.
    """
    for i in range(state.shape[1]):
        d, slip = state[MOMENTUM, i], rates[2, i]
        u, v = state[U_RE, i] + 1j * state[U_IM, i], state[V_RE, i] + 1j * state[V_IM, i]
        steady = (
            np.float64(state[WEIGHT, i]),
            np.float64(d),
            np.float64(d * d),
            abs(u) ** 2 / 2,
            abs(v) ** 2 / 2,
        )
        x, y = 2j * np.pi * (tunes[0] + rates[0, i]), 2j * np.pi * (tunes[1] + rates[1, i])
        u, v, turn_x, turn_y = (
            u * np.exp(x * turns[0]),
            v * np.exp(y * turns[0]),
            np.exp(x),
            np.exp(y),
        )
        for turn in range(turns[0], turns[1]):
            row = origin + turn + int(np.floor(0.5 - state[LEAD, i] - (turn + monitor) * slip))
            terms = (*line_terms(u.real, u.imag, v.real, v.imag, np.float64(d)), *steady)
            for column, value in enumerate(terms):
                sums[row, column] += value
            u, v = u * turn_x, v * turn_y
