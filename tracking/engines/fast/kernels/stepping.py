"""The few particles that need every turn: near a resonance or an aperture, or on clock time.

A turn is the resonances' kicks and then the rotation of the normal form. It is in double precision,
because the amplitudes themselves are turned again and again.
"""

import numpy as np
from numpy.typing import NDArray

from tracking.engines.fast.kernels.circle import cosine, sine, wrapped
from tracking.engines.fast.kernels.compiling import Single, added, inlined, inner, kernel
from tracking.engines.fast.kernels.lines import line_terms
from tracking.engines.fast.layout import LINES, STATE_ROWS, STEADY_TERMS

Double = NDArray[np.float64]

# A block is one flat array. After the state's rows come the three rates, the kicks of u and v,
# and the powers 0 to 3 of u and of v.
_BLOCK = 64
_A, _B, _C, _E, _D, _LEAD, _WEIGHT, _X, _Y, _SLIP = range(0, 10 * _BLOCK, _BLOCK)
_KICKS = _SLIP + _BLOCK
_POWERS = _KICKS + 4 * _BLOCK
_SIZE = _POWERS + 16 * _BLOCK
# An amplitude of so many times the fitted ones has run away.
_RUNAWAY = 3.0
_NO_SUMS = (0.0,) * (2 * LINES + STEADY_TERMS)


@kernel
def step(
    state: Single,
    ring: tuple[Double, Double, Double, Double],
    resonances: tuple[NDArray[np.int64], Double, Double],
    apertures: Double,
    turns: tuple[int, int, int],
    clock: float,
    sums: Double,
    origin: int,
) -> None:
    """Advance by `turns[0]`, and add the turns from `turns[1]` to before `turns[2]` to `sums`.

    `ring` is the tunes, the rates' coefficients, the cavity and the fitted amplitudes. Turn 0 goes
    to the row `origin`. With a `clock` of 0 or more, the monitor's place as a share of the ring,
    each passage goes to the revolution that it falls in.
    """
    tunes, rates, cavity, fitted = ring
    block = np.zeros(_SIZE)
    for start in range(0, state.shape[1], _BLOCK):
        size = min(_BLOCK, state.shape[1] - start)
        block[:] = 0
        for row in range(STATE_ROWS):
            for i in range(size):
                block[row * _BLOCK + i] = state[row, start + i]
        _rotate(block, tunes, rates, cavity, 0.0)
        for turn in range(turns[0] + 1):
            if turns[1] <= turn < turns[2] and clock < 0:
                _read(block, sums[origin + turn])
            elif turns[1] <= turn < turns[2]:
                _book(block, sums, origin + turn, clock)
            if turn < turns[0]:
                _scrape(block, apertures, fitted)
                _resonate(block, *resonances)
                _rotate(block, tunes, rates, cavity, 1.0)
        for row in range(STATE_ROWS):
            for i in range(size):
                state[row, start + i] = block[row * _BLOCK + i]


@inlined
def _rate(c: Double, jx: float, jy: float, d: float) -> float:
    """The layout's rate, without the terms that the fit leaves at 0."""
    linear = c[0, 0] + d * (c[1, 0] + d * (c[2, 0] + d * (c[3, 0] + d * c[4, 0])))
    with_x = c[0, 1] + d * (c[1, 1] + d * c[2, 1]) + jx * (c[0, 3] + d * c[1, 3])
    with_y = c[0, 2] + d * (c[1, 2] + d * c[2, 2]) + jy * (c[0, 5] + d * c[1, 5])
    return linear + jx * (with_x + jy * (c[0, 4] + d * c[1, 4])) + jy * with_y


@inlined
def _turn(block: Double, at: int, phase: float) -> None:
    c, s = cosine(wrapped(phase)), sine(wrapped(phase))
    # The polynomials are good to 1e-7, which would add up in the amplitude.
    norm = 1.5 - 0.5 * (c * c + s * s)
    real, imag = block[at] * norm, block[at + _BLOCK] * norm
    block[at], block[at + _BLOCK] = real * c - imag * s, real * s + imag * c


@inner
def _rotate(block: Double, tunes: Double, rates: Double, cavity: Double, turns: float) -> None:
    """One turn of the normal form; with `turns` = 0, only find the rates."""
    harmonic, gain, before = cavity[0], turns * cavity[1], turns * cavity[2]
    after, tune_x, tune_y = turns - before, turns * tunes[0], turns * tunes[1]
    of_x, of_y, of_lead = rates[0], rates[1], rates[2]
    for i in range(_BLOCK):
        jx = 0.5 * (block[_A + i] * block[_A + i] + block[_B + i] * block[_B + i])
        jy = 0.5 * (block[_C + i] * block[_C + i] + block[_E + i] * block[_E + i])
        lead = block[_LEAD + i] + before * block[_SLIP + i]
        d = block[_D + i] + gain * sine(wrapped(harmonic * lead))
        x, y, slip = _rate(of_x, jx, jy, d), _rate(of_y, jx, jy, d), _rate(of_lead, jx, jy, d)
        _turn(block, _A + i, tune_x + before * block[_X + i] + after * x)
        _turn(block, _C + i, tune_y + before * block[_Y + i] + after * y)
        block[_D + i], block[_LEAD + i] = d, lead + after * slip
        block[_X + i], block[_Y + i], block[_SLIP + i] = x, y, slip


@inner
def _resonate(block: Double, terms: NDArray[np.int64], offsets: Double, drives: Double) -> None:
    """The resonances' kicks, by the midpoint rule: Euler's would not keep phase-space area."""
    if len(terms) == 0:
        return
    for reach in (0.0, 0.5):
        for plane in range(2):
            at, powers = 2 * plane * _BLOCK, block[_POWERS + 8 * plane * _BLOCK :]
            for i in range(_BLOCK):
                a = block[at + i] + reach * block[_KICKS + at + i]
                b = block[at + _BLOCK + i] + reach * block[_KICKS + at + _BLOCK + i]
                a2, b2 = a * a - b * b, 2 * a * b
                powers[i], powers[2 * _BLOCK + i], powers[3 * _BLOCK + i] = 1.0, a, b
                powers[4 * _BLOCK + i], powers[5 * _BLOCK + i] = a2, b2
                powers[6 * _BLOCK + i], powers[7 * _BLOCK + i] = a2 * a - b2 * b, a2 * b + b2 * a
        block[_KICKS:_POWERS] = 0
        for term in range(len(terms)):
            plane, m, n, kx, ky = terms[term]
            u, v = (
                block[_POWERS + 2 * abs(m) * _BLOCK :],
                block[_POWERS + 2 * (4 + abs(n)) * _BLOCK :],
            )
            kick, offset = block[_KICKS + 2 * plane * _BLOCK :], offsets[term]
            (r0, r1, r2, rd), (i0, i1, i2, id_) = drives[term, 0], drives[term, 1]
            sign_u, sign_v = np.sign(m), np.sign(n)
            for i in range(_BLOCK):
                gap, d = offset + kx * block[_X + i] + ky * block[_Y + i], block[_D + i]
                g, h = r0 + gap * (r1 + gap * r2) + d * rd, i0 + gap * (i1 + gap * i2) + d * id_
                a, b, c, e = u[i], sign_u * u[_BLOCK + i], v[i], sign_v * v[_BLOCK + i]
                real, imag = a * c - b * e, a * e + b * c
                kick[i] += g * real - h * imag
                kick[_BLOCK + i] += g * imag + h * real
    for i in range(4 * _BLOCK):
        block[i] += block[_KICKS + i]


@inner
def _scrape(block: Double, apertures: Double, fitted: Double) -> None:
    """Lose the particles that are outside an aperture on this turn, in the linear optics."""
    for index in range(len(apertures)):
        xa, xb, xc, xe, xd, x0, is_round = apertures[index, 0]
        ya, yb, yc, ye, yd, y0, _ = apertures[index, 1]
        for i in range(_BLOCK):
            a, b, c, e, d = (
                block[_A + i],
                block[_B + i],
                block[_C + i],
                block[_E + i],
                block[_D + i],
            )
            x = x0 + xa * a + xb * b + xc * c + xe * e + xd * d
            y = y0 + ya * a + yb * b + yc * c + ye * e + yd * d
            inside = max(x * x, y * y) + is_round * min(x * x, y * y) < 1
            block[_WEIGHT + i] = block[_WEIGHT + i] if inside else 0.0
    most_u, most_v = (_RUNAWAY * fitted[0]) ** 2, (_RUNAWAY * fitted[1]) ** 2
    for i in range(_BLOCK):
        a, b, c, e = block[_A + i], block[_B + i], block[_C + i], block[_E + i]
        weight = block[_WEIGHT + i] if (a * a + b * b < most_u) & (c * c + e * e < most_v) else 0.0
        block[_A + i], block[_B + i] = a * weight, b * weight
        block[_C + i], block[_E + i] = c * weight, e * weight
        block[_D + i], block[_WEIGHT + i] = block[_D + i] * weight, weight


@inner
def _read(block: Double, row: Double) -> None:
    sums = _NO_SUMS
    for i in range(_BLOCK):
        sums = added(sums, _terms(block, i))
    for column, total in enumerate(sums):
        row[column] += total


@inner
def _book(block: Double, sums: Double, own_row: int, monitor: float) -> None:
    for i in range(_BLOCK):
        row = own_row + int(np.floor(0.5 - block[_LEAD + i] - monitor * block[_SLIP + i]))
        if 0 <= row < len(sums):
            for column, value in enumerate(_terms(block, i)):
                sums[row, column] += value


@inlined
def _terms(block: Double, i: int) -> tuple[float, ...]:
    a, b, c, e, d = block[_A + i], block[_B + i], block[_C + i], block[_E + i], block[_D + i]
    steady = (block[_WEIGHT + i], d, d * d, 0.5 * (a * a + b * b), 0.5 * (c * c + e * e))
    return (*line_terms(a, b, c, e, d), *steady)
