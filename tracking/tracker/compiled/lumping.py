"""Each linear stretch as three shears a plane, whose strengths are polynomials in δ.

A shear is symplectic whatever its polynomial, so the fit's error changes the optics a little, and
never makes an amplitude grow.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.polynomial.polynomial import polyfit

from kickers.arrays import Array
from tracking.tracker.compiled.maps import bodies, kicks
from tracking.tracker.compiled.maps.timing import monitor
from tracking.tracker.compiled.series import polynomial
from tracking.tracker.compiled.state import State, Step
from tracking.tracker.compiled.tracing import Real

# On each entry of a matrix, for a β of 1 m, at the largest δ. Few particles come near that.
TOLERANCE = 3e-7
ROUNDING = 1e-13
_HIGHEST_DEGREE = 7
# δ = 0, where a fit is exact, and then Chebyshev's nodes.
_NODES = np.append(0.0, np.cos(np.pi * (np.arange(24) + 0.5) / 24))
# Stronger shears than this undo each other, and cost digits.
_STRONGEST = 300.0

# Whether the first shear is a kick, and the coefficients of all three.
Shears = tuple[bool, tuple[tuple[float, ...], ...]]


def shears(p: State, horizontal: Shears, vertical: Shears) -> None:
    p.x, p.px, path = _sheared(p.x, p.px, p.delta, *horizontal)
    p.y, p.py, more = _sheared(p.y, p.py, p.delta, *vertical)
    p.path += path + more


def _sheared(
    x: Real, px: Real, delta: Real, is_kick: bool, strengths: Sequence[Sequence[float]]
) -> tuple[Real, Real, Real]:
    """The generator s(δ) px²/2, or −s(δ) x²/2 for a kick, also fixes the path: −∂/∂δ of it."""
    path: Real = 0.0
    for terms in strengths:
        half_slope = polynomial([n * term / 2 for n, term in enumerate(terms)][1:], delta)
        if is_kick:
            px, path = px + polynomial(terms, delta) * x, path + half_slope * x**2
        else:
            x, path = x + polynomial(terms, delta) * px, path - half_slope * px**2
        is_kick = not is_kick
    return x, px, path


def lumped(steps: Sequence[Step], reach: float, tolerance: float = TOLERANCE) -> Iterator[Step]:
    """The same motion in fewer steps, for |δ| ≤ `reach`."""
    for is_linear, group in groupby(steps, lambda step: _is_linear(step) or step.map is monitor):
        stretch = list(group)
        yield from _with_monitors(stretch, reach, tolerance) if is_linear else stretch


def _is_linear(step: Step) -> bool:
    is_straight = step.map is bodies.gradient and not any(step.arguments[2:])
    return is_straight or step.map in (bodies.drift, kicks.lens)


def _with_monitors(steps: list[Step], reach: float, tolerance: float) -> Iterator[Step]:
    """A monitor within a lump reads from its nearer end, so that it changes no lump."""
    stretch, waiting = list[Step](), list[tuple[int, Step]]()
    for step in steps:
        waiting.append((len(stretch), step)) if step.map is monitor else stretch.append(step)

    def moved(step: Step, path: list[Step]) -> Step:
        number, furthest, detour = step.arguments
        lumps = [lump for lump, _ in _lumps(tuple(path), reach, tolerance)]
        return Step(monitor, (number, furthest, (*lumps, *detour)))

    first = 0
    for lump, count in _lumps(tuple(stretch), reach, tolerance):
        last, behind = first + count, []
        while waiting and waiting[0][0] < last:
            place, step = waiting.pop(0)
            forth, back = stretch[first:place], list(map(_inverse, stretch[place:last]))[::-1]
            if _lenses(forth) <= _lenses(back):
                yield moved(step, forth)
            else:
                behind.append(moved(step, back))
        yield from (lump, *behind)
        first = last
    yield from (step for _, step in waiting)


def _lenses(stretch: list[Step]) -> int:
    return sum(step.map is not bodies.drift for step in stretch)


def _inverse(step: Step) -> Step:
    first, *rest = step.arguments
    arguments = (-first, -rest[0]) if step.map is kicks.lens else (-first, *rest)
    return Step(step.map, arguments, -step.length)


@lru_cache(maxsize=1024)
def _lumps(stretch: tuple[Step, ...], reach: float, tolerance: float) -> list[tuple[Step, int]]:
    """Each with the number of steps that it stands for."""
    length = sum(step.length for step in stretch)
    maps = {step.map for step in stretch}
    if maps == {bodies.drift}:
        return [(Step(bodies.drift, (length,), length), len(stretch))]
    if len(stretch) <= 3 and bodies.gradient not in maps:
        return [(step, 1) for step in stretch]
    planes = [_fitted(matrix, reach, tolerance) for matrix in _matrices(stretch, reach * _NODES)]
    if all(planes):
        return [(Step(shears, tuple(planes), length), len(stretch))]
    if len(stretch) == 1:
        return [(stretch[0], 1)]
    half = len(stretch) // 2
    return _lumps(stretch[:half], reach, tolerance) + _lumps(stretch[half:], reach, tolerance)


def _matrices(stretch: Sequence[Step], delta: Array) -> tuple[Array, Array]:
    """Of each plane, as [row, column, δ]."""
    x, px, y, py = (np.outer(start, np.ones_like(delta)) for start in np.tile(np.eye(2), (2, 1)))
    state = State(x, px, y, py, 0.0, delta, 0.0, 1 / (1 + delta), 1.0, 0.0)
    for step in stretch:
        step(state)
    return np.array([state.x, state.px]), np.array([state.y, state.py])


def _fitted(matrix: Array, reach: float, tolerance: float) -> Shears | None:
    """The shears of lowest degree that give this matrix, if any do."""
    (a, b), (c, d) = matrix
    with np.errstate(all="ignore"):
        options = {True: ((a - 1) / b, b, (d - 1) / b), False: ((d - 1) / c, c, (a - 1) / c)}
    delta = reach * _NODES
    for degree in range(1, _HIGHEST_DEGREE + 1):
        for is_kick, strengths in options.items():
            if not np.abs(strengths).max() < _STRONGEST:
                continue
            terms = tuple(_series(strength, reach, degree) for strength in strengths)
            x, px, _ = _sheared(np.eye(2)[0, :, None], np.eye(2)[1, :, None], delta, is_kick, terms)
            if np.abs(np.array([x, px]) - matrix).max() < tolerance:
                return is_kick, terms
    return None


def _series(strength: Array, reach: float, degree: int) -> tuple[float, ...]:
    scaled = polyfit(_NODES, strength - strength[0], list(range(1, degree + 1)))
    scaled[0] = strength[0]
    return tuple(float(term / reach**n) for n, term in enumerate(scaled))
