"""The maps that need ζ, and the one that brings it up to date. `beta` is the reference's speed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from kickers.arrays import Array
from kickers.particle import SPEED_OF_LIGHT
from kickers.pulse import Sweep
from tracking.tracker.compiled.series import complex_polynomial, polynomial, sine_and_cosine
from tracking.tracker.compiled.state import ROWS, LoggedState, State, Step
from tracking.tracker.compiled.tracing import Real, floor, look_up, quotient, where


def arrive(p: State, length: float) -> None:
    """The reference has gone `length` since the last arrival."""
    p.zeta += length * (1 - p.inverse_rvv) - p.path * p.inverse_rvv
    p.path = 0.0


def cavity(p: State, gain: float, waves: float, phase: float, beta: float) -> None:
    """The energy rises by `gain` p₀c on the crest. `waves` is in 1/m, `phase` in turns."""
    p.set_energy(p.ptau + gain * sine_and_cosine(phase - p.zeta * waves)[0], beta)


def delay(p: State, lag: float) -> None:
    p.zeta -= lag


def taylor_map(p: State, kick: Array, matrix: Array, tensor: Array, beta: float) -> None:
    """To second order in x, px, y, py, ζ and pζ."""
    old = (p.x, p.px, p.y, p.py, p.zeta, p.ptau / beta)
    p.x, p.px, p.y, p.py, p.zeta, pzeta = (
        kick[i]
        + sum(matrix[i, j] * old[j] for j in range(6))
        + sum(tensor[i, j, k] * old[j] * old[k] for j, k in product(range(6), repeat=2))
        for i in range(6)
    )
    # A map whose x does not depend on x must not bring a lost particle back.
    p.x = where(abs(old[0]) >= 0, p.x, math.nan)
    p.set_energy(pzeta * beta, beta)


def smooth_turn(p: State, betas: Sequence[float], tunes: Array, detunings: Array) -> None:
    """A rotation in each plane. Its row of `tunes` is a series in δ, and of `detunings` dν/dJ."""
    action_x, action_y = (
        (x**2 / size + size * px**2) / 2
        for x, px, size in ((p.x, p.px, betas[0]), (p.y, p.py, betas[1]))
    )
    tune_x, tune_y = (
        polynomial([series[0] % 1, *series[1:]], p.delta) + (by_x * action_x + by_y * action_y)
        for series, (by_x, by_y) in zip(tunes, detunings, strict=True)
    )
    p.x, p.px = _rotated(p.x, p.px, betas[0], tune_x)
    p.y, p.py = _rotated(p.y, p.py, betas[1], tune_y)


def smooth_slip(p: State, slip: float) -> None:
    """`slip` is ηC, in m."""
    p.zeta -= slip * p.delta


def smooth_oscillation(p: State, slip: float, tune: float, beta: float) -> None:
    p.zeta, pzeta = _rotated(p.zeta, p.ptau / beta, -slip / (math.tau * tune), tune)
    p.set_energy(pzeta * beta, beta)


def _rotated(x: Real, px: Real, beta: float, turns: Real) -> tuple[Real, Real]:
    sin, cos = sine_and_cosine(turns)
    return cos * x + beta * sin * px, cos * px - sin / beta * x


def exciter(
    p: LoggedState,
    coefficients: Sequence[complex],
    samples: Array,
    count: int,
    clock: tuple[float, float, float, float],
    earliest: float,
) -> Real:
    """A multipole, times the sample that a particle meets; `count` are played, over and over.

    The `clock` is the first turn, the frequencies of revolution and of sampling, and β. The first
    sample begins `earliest` samples early. Returns false for particles that meet none.
    """
    start, revolution, sampling, beta = clock
    # A particle often falls on the edge of a sample, so this is rounded just as in Xsuite.
    lag = quotient(quotient(p.zeta, beta), SPEED_OF_LIGHT)
    place = sampling * (quotient(p.turn - start, revolution) - lag)
    index = floor(place)
    is_on = (place >= earliest) & (index <= count - 1)
    if count > len(samples):
        index -= len(samples) * floor((index + 0.5) / len(samples))
    height = where(is_on, look_up(samples, where(is_on & (place >= 0), index, 0.0)), 0.0)
    real, imag = complex_polynomial(coefficients, p.x, p.y)
    p.px -= height * real
    p.py += height * imag
    rough = (p.turn - start) * (sampling / revolution) - p.zeta * (sampling / beta / SPEED_OF_LIGHT)
    return abs(rough - count / 2) <= count / 2 + 2


def sweep(
    p: LoggedState,
    coefficients: Sequence[complex],
    wave: Sweep,
    clock: tuple[float, float, float, float],
    window: float,
) -> Real:
    """A multipole, times the `wave`'s mean over a `window`. Returns false where that is empty.

    The `clock` is the first turn, the revolution time, a lag in s, and the speed.
    """
    first, period, lag, speed = clock
    arrival = (p.turn - first) * period - p.zeta * (1 / speed) + lag
    start, end = wave.span(period)
    early, late = (
        where(beyond >= 0, beyond, 0.0)
        for beyond in (start + window / 2 - arrival, arrival + (window / 2 - end))
    )
    width, t = window - early - late, arrival + (early - late) / 2 - wave.delay
    cycles = wave.frequency * t + wave.rate / 2 * (t**2 + width**2 / 12) + wave.phase / math.tau
    # Keeps sin u / u from being 0/0.
    half_cycles = abs((wave.frequency + wave.rate * t) * width / 2) + 1e-30
    transit = sine_and_cosine(half_cycles)[0] / (math.tau * half_cycles)
    height = where(width >= 0, width / window * transit * sine_and_cosine(cycles)[0], 0.0)
    real, imag = complex_polynomial(coefficients, p.x, p.y)
    p.px -= height * real
    p.py += height * imag
    return abs(arrival - (start + end) / 2) <= (end - start + window) / 2


def end_turn(p: LoggedState) -> None:
    is_there = abs(p.x) >= 0
    p.turn = where(is_there, p.turn + 1, p.turn)
    for name in ROWS[:6]:
        setattr(p, f"last_{name}", where(is_there, getattr(p, name), getattr(p, f"last_{name}")))


def monitor(
    p: State, number: int, furthest: float, detour: Sequence[Step] = (), length: float = 0.0
) -> tuple[Real, State]:
    """Which particles it sees, and their state: that of a copy which has taken the `detour`.

    So a monitor changes nothing in the motion. The reference has gone `length` since it arrived.
    """
    p = replace(p)
    for step in detour:
        step(p)
    arrive(p, length + sum(step.length for step in detour))
    return p.x**2 + p.y**2 <= 2 * furthest**2, p


def pause(p: State, name: str) -> None:
    """Where the code can stop, in place of the element of this name."""


NEEDING_ZETA = (cavity, taylor_map, pause, exciter, sweep, end_turn)
