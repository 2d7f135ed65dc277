"""Particles whose tunes are constant. Their phases here leave out the ring's own tunes."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.kernels.circle import turned
from tracking.engines.fast.kernels.compiling import Single, kernel
from tracking.engines.fast.kernels.lines import line_terms
from tracking.engines.fast.layout import (
    LEAD,
    LINES,
    MOMENTUM,
    STEADY_TERMS,
    U_IM,
    U_RE,
    V_IM,
    V_RE,
    WEIGHT,
)

# The first column of each group of lines that share a frequency, and the end of the last.
_GROUPS = (0, 8, 12, 14, 16)


@kernel
def coast(state: Single, rates: Single, turns: np.float32, common: Single) -> None:
    """Advance by so many turns, and each plane by its `common` phase too."""
    for plane in range(2):
        real, imag, rate, shared = state[2 * plane], state[2 * plane + 1], rates[plane], common[plane]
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
    grid = np.zeros((cells + 3, 2 * LINES), f32)
    for i in range(state.shape[1]):
        terms = line_terms(
            state[U_RE, i], state[U_IM, i], state[V_RE, i], state[V_IM, i], state[MOMENTUM, i]
        )
        tunes = (rates[0, i], rates[1, i], f32(2) * rates[0, i], f32(3) * rates[0, i])
        for group in range(4):
            place = tunes[group] * f32(cells)
            cell = np.floor(place)
            t, r = place - cell, f32(1) - place + cell
            weights = (
                r * r * r,
                f32(4) + t * t * (f32(3) * t - f32(6)),
                f32(4) + r * r * (f32(3) * r - f32(6)),
                t * t * t,
            )
            row = np.uint64(int(cell) & (cells - 1))
            for tap in range(4):
                for column in range(_GROUPS[group], _GROUPS[group + 1]):
                    grid[row + np.uint64(tap), column] += weights[tap] * terms[column]
    return grid


@kernel
def book_by_clock(
    state: Single,
    rates: Single,
    tunes: NDArray[np.float64],
    monitor: float,
    turns: tuple[int, int],
    origin: int,
    sums: NDArray[np.float64],
) -> None:
    """Add each passage to the row of the revolution that it falls in, `origin` rows on.

    `monitor` is its place as a share of the ring. The lines here have their whole phases.
    """
    for i in range(state.shape[1]):
        if state[WEIGHT, i] == 0:
            continue
        d, slip = state[MOMENTUM, i], np.float64(rates[2, i])
        phase_x, phase_y = 2j * np.pi * (tunes[0] + rates[0, i]), 2j * np.pi * (tunes[1] + rates[1, i])
        u = complex(state[U_RE, i], state[U_IM, i]) * np.exp(phase_x * turns[0])
        v = complex(state[V_RE, i], state[V_IM, i]) * np.exp(phase_y * turns[0])
        step_x, step_y = np.exp(phase_x), np.exp(phase_y)
        steady = (1.0, np.float64(d), np.float64(d * d), abs(u) ** 2 / 2, abs(v) ** 2 / 2)
        for turn in range(turns[0], turns[1]):
            row = origin + int(np.floor(turn + 0.5 - state[LEAD, i] - slip * (turn + monitor)))
            if 0 <= row < sums.shape[0]:
                terms = line_terms(f32(u.real), f32(u.imag), f32(v.real), f32(v.imag), d)
                for column in range(2 * LINES):
                    sums[row, column] += terms[column]
                for column in range(STEADY_TERMS):
                    sums[row, 2 * LINES + column] += steady[column]
            u, v = u * step_x, v * step_y
