"""Apertures, each of which loses the particles outside it."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import xor

from tracking.tracker.compiled.state import State
from tracking.tracker.compiled.tracing import Real, where


def ellipse(p: State, a: float, b: float, x0: float = 0.0, y0: float = 0.0) -> None:
    _keep(p, (p.x - x0) ** 2 + (a / b) ** 2 * (p.y - y0) ** 2 <= a**2)


def rectangle(p: State, left: float, right: float, bottom: float, top: float) -> None:
    _keep(p, (p.x >= left) & (p.x <= right) & (p.y >= bottom) & (p.y <= top))


def racetrack(
    p: State, left: float, right: float, bottom: float, top: float, a: float, b: float
) -> None:
    """A rectangle whose corners are quarters of an ellipse."""
    past_x = abs(p.x - (left + right) / 2) - ((right - left) / 2 - a)
    past_y = abs(p.y - (bottom + top) / 2) - ((top - bottom) / 2 - b)
    past_x, past_y = (where(past <= 0, 0.0, past) for past in (past_x, past_y))
    _keep(p, (b * past_x) ** 2 + (a * past_y) ** 2 <= (a * b) ** 2)
    rectangle(p, left, right, bottom, top)


def polygon(p: State, corners: Sequence[tuple[float, float]]) -> None:
    """A ray from inside crosses an odd number of sides."""
    sides = zip(corners, (*corners[1:], corners[0]), strict=True)
    crossings = (
        ((p.y >= y0) ^ (p.y >= y1)) & (p.x <= x0 + (x1 - x0) / (y1 - y0) * (p.y - y0))
        for (x0, y0), (x1, y1) in sides
        if y0 != y1
    )
    _keep(p, reduce(xor, crossings))


def _keep(p: State, is_inside: Real) -> None:
    p.x = where(is_inside, p.x, math.nan)
