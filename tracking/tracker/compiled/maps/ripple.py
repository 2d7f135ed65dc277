"""The rotation of both modes by an angle that changes from turn to turn."""

import numpy as np

from kickers.arrays import Array
from lattices.optics import LocalOptics
from tracking.tracker.compiled.state import RIPPLE, State, Step
from tracking.tracker.compiled.tracing import of_this_turn
from tracking.tracker.modes import lead_of

# A matrix's terms below this share of its largest are the rounding of an uncoupled ring.
_ROUNDING = 1e-12


def shears_of(angles: Array) -> Array:
    """[turn, 2]: a rotation is three shears, which stay symplectic in single precision."""
    return np.column_stack([np.tan(angles / 2), np.sin(angles)]).astype(np.float32)


def rotation_at(start: LocalOptics) -> Step:
    def cleaned(matrix: Array) -> list[list[float]]:
        return np.where(np.abs(matrix) > _ROUNDING * np.abs(matrix).max(), matrix, 0).tolist()

    inverse = np.linalg.inv(start.normalising)
    centre = np.array(start.orbit) - np.array(start.dispersion) * start.delta
    to_modes = np.column_stack([inverse, -inverse @ start.dispersion, -inverse @ centre])
    back = np.vstack([start.normalising, lead_of(start)])
    return Step(_rotation, (cleaned(to_modes), cleaned(back)), role=RIPPLE)


def _rotation(p: State, to_modes: list[list[float]], back: list[list[float]]) -> None:
    outer, inner = of_this_turn(p.x, 0), of_this_turn(p.x, 1)
    terms = p.x, p.px, p.y, p.py, p.delta, 1.0
    modes = [sum(a * b for a, b in zip(row, terms, strict=True)) for row in to_modes]
    steps = []
    for position, momentum in (modes[:2], modes[2:]):
        kick = -inner * (position + outer * momentum)
        steps += [outer * (momentum + momentum + kick), kick]
    for name, row in zip(("x", "px", "y", "py", "zeta"), back, strict=True):
        setattr(p, name, getattr(p, name) + sum(a * b for a, b in zip(row, steps, strict=True)))
