"""Particles whose tunes are constant. Their phases here leave out the ring's own tunes."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.kernels.circle import turned
from tracking.engines.fast.kernels.compiling import BLOCK, Single, add_scaled, inlined, kernel
from tracking.engines.fast.kernels.lines import line_terms
from tracking.engines.fast.layout import LEAD, LINES, MOMENTUM, U_IM, U_RE, V_IM, V_RE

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
