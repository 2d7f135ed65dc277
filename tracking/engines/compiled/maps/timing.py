"""The maps that need ζ, and the one that brings it up to date. `beta` is the reference's speed."""

import math
from collections.abc import Sequence
from itertools import product

from kickers.arrays import Array
from lattices.optics import Optics
from tracking.engines.compiled.series import sine_and_cosine
from tracking.engines.compiled.state import State
from tracking.engines.compiled.tracing import Real, where


def arrive(p: State, length: float) -> None:
    """The reference has gone `length` since the last arrival."""
    p.zeta += length * (1 - p.slow) - p.path * p.slow
    p.path = 0.0


def cavity(p: State, gain: float, wavelength: float, phase: float, beta: float) -> None:
    """The energy rises by `gain` p₀c on the crest. `phase` is in turns."""
    p.set_energy(p.ptau + gain * sine_and_cosine(phase - p.zeta / wavelength)[0], beta)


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


def smooth_turn(p: State, optics: Optics, betas: Sequence[float], share: float) -> None:
    """The smooth ring's rotation in each plane, for this `share` of a turn."""
    action_x, action_y = (
        (x**2 / size + size * px**2) / 2
        for x, px, size in ((p.x, p.px, betas[0]), (p.y, p.py, betas[1]))
    )
    tune_x, tune_y = (
        share * tune % 1 + share * slope * p.delta
        for tune, slope in zip(optics.tunes, optics.chromaticity, strict=True)
    )
    cross = share * optics.cross_detuning
    tune_x += share * optics.detuning * action_x + cross * action_y
    tune_y += share * optics.vertical_detuning * action_y + cross * action_x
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


def monitor(p: State) -> tuple[Real, ...]:
    """1, x, px, y, py and ζ; all are 0 for a lost particle."""
    is_there = abs(p.x) >= 0
    return tuple(where(is_there, value, 0.0) for value in (1.0, p.x, p.px, p.y, p.py, p.zeta))


def pause(p: State, kicker: int, slice_index: int) -> None:
    """Where the code can stop: at a kicker's slice, at the monitor, or for space charge."""


READINGS = 6
# What stands for a kicker's number in the pause ahead of the monitor, and at a space-charge kick.
MONITOR, STATION = -1, -2
NEEDING_ZETA = (cavity, taylor_map, pause)
