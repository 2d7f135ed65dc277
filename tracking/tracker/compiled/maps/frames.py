"""Changes of the frame, with the angles and signs of MAD-X's survey."""

import math

from tracking.tracker.compiled.state import State
from tracking.tracker.compiled.tracing import Real


def shift(p: State, dx: float, dy: float, ds: float) -> None:
    p.x -= dx
    p.y -= dy
    if ds:
        reach = ds / p.pz
        p.x += reach * p.px
        p.y += reach * p.py
        p.path += reach * p.momentum


def roll(p: State, angle: float) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    p.x, p.y = cos * p.x + sin * p.y, cos * p.y - sin * p.x
    p.px, p.py = cos * p.px + sin * p.py, cos * p.py - sin * p.px


def yaw(p: State, angle: float) -> None:
    p.x, p.px, reach = _turned(p.x, p.px, p.pz, angle)
    p.y += reach * p.py
    p.path += reach * p.momentum


def pitch(p: State, angle: float) -> None:
    p.y, p.py, reach = _turned(p.y, p.py, p.pz, angle)
    p.x += reach * p.px
    p.path += reach * p.momentum


def _turned(x: Real, px: Real, pz: Real, angle: float) -> tuple[Real, Real, Real]:
    """x and px in the turned plane, and the distance to it over the momentum."""
    cos, sin = math.cos(angle), math.sin(angle)
    ratio = x / (pz * cos + px * sin)
    return ratio * pz, px * cos - pz * sin, -sin * ratio
