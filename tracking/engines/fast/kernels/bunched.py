"""Particles whose tunes follow their synchrotron motion. Phases leave out the ring's own tunes."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.kernels.circle import sine, turned, wrapped
from tracking.engines.fast.kernels.lines import line_terms
from tracking.engines.fast.layout import LEAD as LEAD_ROW
from tracking.engines.fast.layout import LINES, RATE_POWERS, STATE_ROWS
from tracking.engines.fast.layout import MOMENTUM as MOMENTUM_ROW
from tracking.tracker.loops.compiling import BLOCK, Single, added, inlined, inner, kernel

# A block is one flat array with its rows at fixed offsets, which shows the compiler that they do
# not overlap. After the state's rows come the phases, the last rates and the rates' series.
_A, _B, _C, _E, _MOMENTUM, _LEAD, _WEIGHT = range(0, STATE_ROWS * BLOCK, BLOCK)
_PHASES = STATE_ROWS * BLOCK
_RATES = _PHASES + 2 * BLOCK
_SERIES = _RATES + 3 * BLOCK
_SIZE = _SERIES + 3 * RATE_POWERS * BLOCK
_NO_SUMS = (f32(0),) * (2 * LINES + 2)


@inlined
def _rate(block: Single, rate: int, i: int, d: f32) -> f32:
    at = _SERIES + rate * RATE_POWERS * BLOCK + i
    high = block[at + 2 * BLOCK] + d * (block[at + 3 * BLOCK] + d * block[at + 4 * BLOCK])
    return block[at] + d * (block[at + BLOCK] + d * high)


@inner
def _step(block: Single, harmonic: f32, phase: f32, gain: f32, before: f32, after: f32) -> None:
    """One turn: the share `before` of it, the cavity, and the rest. Negative shares go back."""
    loss = sine(phase)
    for i in range(BLOCK):
        lead = block[_LEAD + i] + before * block[_RATES + 2 * BLOCK + i]
        d = block[_MOMENTUM + i] + gain * (sine(wrapped(harmonic * lead + phase)) - loss)
        x, y, slip = _rate(block, 0, i, d), _rate(block, 1, i, d), _rate(block, 2, i, d)
        phase_x = block[_PHASES + i] + before * block[_RATES + i] + after * x
        phase_y = block[_PHASES + BLOCK + i] + before * block[_RATES + BLOCK + i] + after * y
        block[_PHASES + i], block[_PHASES + BLOCK + i] = wrapped(phase_x), wrapped(phase_y)
        block[_RATES + i], block[_RATES + BLOCK + i], block[_RATES + 2 * BLOCK + i] = x, y, slip
        block[_MOMENTUM + i], block[_LEAD + i] = d, lead + after * slip


@inner
def _read(block: Single, row: NDArray[np.float64]) -> None:
    """Add the block's sums of the lines, of d and of d² to a row."""
    sums = _NO_SUMS
    for i in range(BLOCK):
        a, b = turned(block[_A + i], block[_B + i], block[_PHASES + i])
        c, e = turned(block[_C + i], block[_E + i], block[_PHASES + BLOCK + i])
        d = block[_MOMENTUM + i] * block[_WEIGHT + i]
        sums = added(sums, (*line_terms(a, b, c, e, d), d, d * d))
    for column, total in enumerate(sums):
        row[column] += total


@kernel
def oscillate(
    state: Single,
    series: Single,
    cavity: Single,
    turns: int,
    readings: tuple[int, int, int],
    common: Single,
) -> NDArray[np.float64]:
    """Advance by so many turns, and each plane by its `common` phase too.

    `cavity` is the harmonic, the synchronous phase in turns, the crest's gain in d, and its place.
    `readings` is a first turn, a stride and a count, and may reach before 0 and past `turns`. Each
    gives a row of sums: the lines, d and d².
    """
    first, stride, count = readings
    harmonic, phase, gain, share = cavity
    rest = f32(1) - share
    sums = np.zeros((count, 2 * LINES + 2))
    block = np.zeros(_SIZE, f32)
    earliest, latest = min(0, first), max(turns, first + stride * (count - 1))
    for start in range(0, state.shape[1], BLOCK):
        size = min(BLOCK, state.shape[1] - start)
        _load(block, state, series, start, size)
        for _ in range(-earliest):
            _step(block, harmonic, phase, -gain, -rest, -share)
        reading = 0
        for turn in range(earliest, latest + 1):
            if reading < count and turn == first + stride * reading:
                _read(block, sums[reading])
                reading += 1
            if turn == turns:
                _store(block, state, start, size, common)
            if turn < latest:
                _step(block, harmonic, phase, gain, share, rest)
    return sums


@inner
def _load(block: Single, state: Single, series: Single, start: int, size: int) -> None:
    block[:] = 0
    for row in range(STATE_ROWS):
        for i in range(size):
            block[row * BLOCK + i] = state[row, start + i]
    for rate in range(3):
        for power in range(RATE_POWERS):
            at = _SERIES + (rate * RATE_POWERS + power) * BLOCK
            for i in range(size):
                block[at + i] = series[rate, power, start + i]
        for i in range(size):
            block[_RATES + rate * BLOCK + i] = _rate(block, rate, i, block[_MOMENTUM + i])


@inner
def _store(block: Single, state: Single, start: int, size: int, common: Single) -> None:
    for plane in range(2):
        at = 2 * plane * BLOCK
        for i in range(size):
            phase = block[_PHASES + plane * BLOCK + i] + common[plane]
            amplitude = turned(block[at + i], block[at + BLOCK + i], phase)
            state[2 * plane, start + i], state[2 * plane + 1, start + i] = amplitude
    for i in range(size):
        state[MOMENTUM_ROW, start + i] = block[_MOMENTUM + i]
        state[LEAD_ROW, start + i] = block[_LEAD + i]
