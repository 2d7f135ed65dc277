"""Outlines given by their corners, and the places where conductors touch."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kickers import checks
from kickers.errors import InputError
from kickers.geometry.curve import Curve, Outline, Points, xy

Corners = tuple[tuple[float, float], ...]

MAX_CORNERS = 1200
_FARTHEST = 100.0
# Shares of a polygon's size: corners this near are one, and a side this near to another touches it.
_SAME, _TOUCHING = 1e-9, 1e-6


def checked_corners(value: Any, key: str) -> Corners:
    """The corners of a polygon that neither crosses nor touches itself."""
    if not checks.is_list(value):
        raise InputError(f"= {value!r:.60} must be a list of corners, each [x, y].", key=key)
    if len(value) > MAX_CORNERS:
        raise InputError(f"has {len(value):,} corners, past the limit of {MAX_CORNERS:,}.", key=key)
    corners = []
    for number, corner in enumerate(value, start=1):
        try:
            x, y = (
                checks.within(u, key, -_FARTHEST, _FARTHEST, "m") for u in checks.pair(corner, key)
            )
        except InputError as error:
            raise InputError(f"corner {number} {error.cause}", key=key) from None
        corners.append((x, y))
    _check_is_simple(tuple(corners), key)
    return tuple(corners)


def distinct(corners: Corners) -> tuple[Points, list[int]]:
    """The corners, and their numbers from 1, less repeats: a drawing often ends where it began."""
    points = np.array([complex(*corner) for corner in corners])
    same = _SAME * np.abs(points).max(initial=0)
    numbers = np.flatnonzero(np.abs(np.diff(points, prepend=np.inf)) > same)
    if numbers.size > 1 and abs(points[numbers[-1]] - points[0]) <= same:
        numbers = numbers[:-1]
    return points[numbers], (numbers + 1).tolist()


def side_name(corners: Corners, side: int) -> str:
    numbers = distinct(corners)[1]
    return f"the side from corner {numbers[side]} to corner {numbers[(side + 1) % len(numbers)]}"


def sides_of(corners: Corners, unit: float) -> Outline:
    """In the order given, in this unit of length."""
    points = (distinct(corners)[0] / unit).tolist()
    return tuple(map(Curve.line, points, [*points[1:], points[0]]))


def moved(outline: Outline, turn: complex, shift: complex) -> Outline:
    return tuple(curve.moved(turn, shift) for curve in outline)


def marks(curves: Sequence[Curve]) -> Points:
    """Three points of each curve, which fix it."""
    return np.concatenate([curve.at([-1, 0, 1]) for curve in curves])


def size(curves: Sequence[Curve]) -> float:
    """About half of the longer side of their box."""
    return float(np.ptp(xy(marks(curves)), axis=0).max()) / 2


def centre(outline: Outline) -> complex:
    """The centre of mass of a wire that follows it."""
    t, weights = np.polynomial.legendre.leggauss(24)
    lengths = np.array([weights * curve.speed(t) for curve in outline])
    return complex(np.average([curve.at(t) for curve in outline], weights=lengths))


def jutting_angles(outline: Outline) -> list[float]:
    """By how much it turns where each curve begins; above 0, the corner points outwards."""
    pairs = zip((outline[-1], *outline[:-1]), outline, strict=True)
    turns = [cmath.phase(after.direction(-1) / before.direction(1)) for before, after in pairs]
    whole_turn = sum(turns) + sum(4 * math.atan(curve.bend) for curve in outline)
    return [math.copysign(1, whole_turn) * turn for turn in turns]


def nearest_side(outline: Outline, point: complex = 0j) -> tuple[int, float]:
    """Its index, and its distance."""
    distances = [float(side.distance(point)) for side in outline]
    return int(np.argmin(distances)), min(distances)


def encloses(outline: Outline, point: complex) -> bool:
    spokes = polyline(outline)[0] - point
    return abs(np.angle(spokes[1:] * spokes[:-1].conj()).sum()) > math.pi


def region(outline: Outline) -> Any:
    """What a loop encloses, as a polygon of shapely's."""
    import shapely

    return shapely.Polygon(xy(polyline(outline)[0][:-1]))


def repeats(outline: Outline, times: int) -> bool:
    """Whether the sides fall into so many equal runs, each the one before it turned."""
    step, rest = divmod(len(outline), times)
    points = marks(outline)
    turned = points * cmath.exp(2j * math.pi / times)
    return not rest and any(
        np.abs(np.roll(points, 3 * shift) - turned).max() < 1e-13 for shift in (step, -step)
    )


def polyline(outline: Outline, sagitta: float = 2e-6) -> tuple[Points, list[int]]:
    """Points along the curves, from the first's start to the last's end, and each chord's curve."""
    points, owners = [], []
    for index, curve in enumerate(outline):
        turn = 4 * abs(math.atan(curve.bend))
        chords = max(1, math.ceil(math.sqrt(curve.length * turn / (8 * sagitta))))
        points.append(curve.at(np.linspace(-1, 1, chords, endpoint=False)))
        owners += [index] * chords
    return np.append(np.concatenate(points), outline[-1].at(1)), owners


def first_contact(one: Outline, other: Outline, gap: float) -> tuple[int, int] | None:
    """The first two curves, one of each, that come within `gap` of each other."""
    (ours, our_curves), (theirs, their_curves) = polyline(one), polyline(other)
    pairs = _near_chords(ours, theirs, gap)
    return (our_curves[pairs[0][0]], their_curves[pairs[0][1]]) if pairs else None


def _near_chords(one: Points, other: Points, gap: float) -> Sequence[tuple[int, int]]:
    import shapely

    ours, theirs = (shapely.linestrings(xy(sliding_window_view(z, 2))) for z in (one, other))
    found = shapely.STRtree(theirs).query(ours, "dwithin", gap)
    return sorted(zip(*found.tolist(), strict=True))


def _check_is_simple(corners: Corners, key: str) -> None:
    points, numbers = distinct(corners)
    if (count := points.size) < 3:
        raise InputError(f"has {count} distinct corners, and needs 3 or more.", key=key)
    steps = np.roll(points, -1) - points
    for corner in np.flatnonzero(np.abs(np.angle(steps / np.roll(steps, 1))) > math.pi - _TOUCHING):
        raise InputError(
            f"touches itself: it turns right back at corner {numbers[corner]}. "
            "Give the metal a thickness there.",
            key=key,
        )
    loop, gap = np.append(points, points[0]), _TOUCHING * np.abs(points - points[0]).max()
    for one, other in _near_chords(loop, loop, min(gap, np.abs(steps).min() / 2)):
        if 1 < other - one < count - 1:
            raise InputError(
                f"crosses or touches itself: {side_name(corners, one)} meets "
                f"{side_name(corners, other)}. List the corners in their order round the edge.",
                key=key,
            )
