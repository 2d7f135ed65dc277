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
# not overlap. After the state's rows come the phases, the last rates, the sums of d's
# powers, a spare row and the rates' series.
_A, _B, _C, _E, _MOMENTUM, _LEAD, _WEIGHT = range(0, STATE_ROWS * BLOCK, BLOCK)
_PHASES = STATE_ROWS * BLOCK
_RATES = _PHASES + 2 * BLOCK
_SLIP, _POWERS = _RATES + 2 * BLOCK, _RATES + 3 * BLOCK
_SPARE = _POWERS + (RATE_POWERS - 1) * BLOCK
_SERIES = _SPARE + BLOCK
_SIZE = _SERIES + 3 * RATE_POWERS * BLOCK
# In turns. Longer sums would cost the phases digits.
_LONGEST_SUM = 16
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
    # In one loop, the processor would wait on a long chain of products.
    for i in range(BLOCK):
        block[_LEAD + i] = lead = block[_LEAD + i] + before * block[_SLIP + i]
        block[_SPARE + i] = wrapped(harmonic * lead + phase)
    for i in range(BLOCK):
        block[_MOMENTUM + i] += gain * (sine(block[_SPARE + i]) - loss)
    for i in range(BLOCK):
        d = block[_MOMENTUM + i]
        block[_SLIP + i], square = _rate(block, 2, i, d), d * d
        block[_LEAD + i] += after * block[_SLIP + i]
        block[_POWERS + i] += d
        block[_POWERS + BLOCK + i] += square
        block[_POWERS + 2 * BLOCK + i] += square * d
        block[_POWERS + 3 * BLOCK + i] += square * square


@inlined
def _add_phase(block: Single, plane: int, i: int, steps: f32, before: f32, after: f32) -> None:
    at = _SERIES + plane * RATE_POWERS * BLOCK + i
    total = steps * block[at]
    for power in range(1, RATE_POWERS):
        total += block[at + power * BLOCK] * block[_POWERS + (power - 1) * BLOCK + i]
    phase, last = _PHASES + plane * BLOCK + i, _RATES + plane * BLOCK + i
    # Each turn takes the share `before` at the rate of the turn before.
    rate = _rate(block, plane, i, block[_MOMENTUM + i])
    gained = (before + after) * total + before * (block[last] - rate)
    block[phase], block[last] = wrapped(block[phase] + gained), rate


@inner
def _advance(
    block: Single, turns: int, harmonic: f32, phase: f32, gain: f32, before: f32, after: f32
) -> None:
    """The tunes are series in d, so the phases need only the sums of its powers."""
    for i in range((RATE_POWERS - 1) * BLOCK):
        block[_POWERS + i] = 0
    for _ in range(turns):
        _step(block, harmonic, phase, gain, before, after)
    for i in range(BLOCK):
        _add_phase(block, 0, i, f32(turns), before, after)
        _add_phase(block, 1, i, f32(turns), before, after)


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
        _advance(block, -earliest, harmonic, phase, -gain, -rest, -share)
        reading, turn = 0, earliest
        while turn <= latest:
            if reading < count and turn == first + stride * reading:
                _read(block, sums[reading])
                reading += 1
            if turn == turns:
                _store(block, state, start, size, common)
            stop = first + stride * reading if reading < count else turn + _LONGEST_SUM
            stop = min(stop, turn + _LONGEST_SUM, turns if turn < turns else stop)
            if turn < latest:
                _advance(block, stop - turn, harmonic, phase, gain, share, rest)
            turn = stop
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
