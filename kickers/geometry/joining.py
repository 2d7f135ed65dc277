"""A drawing's separate lines and arcs, joined end to end."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from kickers.geometry.curve import Curve, Outline, xy
from kickers.geometry.dxf import Stroke

# A share of the tolerance, within which two points are one.
_SAME = 1e-4


def joined(strokes: Sequence[Stroke], tolerance: float) -> Iterator[tuple[Stroke, float | None]]:
    """Each whole curve, and the widest gap that it had. That is None if it does not close.

    The nearest ends are joined first, so a stroke may be shorter than the `tolerance`.
    """
    strokes = _distinct(strokes, _SAME * tolerance)
    ends = np.array([(each.curves[0].at(-1), each.curves[-1].at(1)) for each in strokes]).ravel()
    gaps, near = KDTree(xy(ends)).query(xy(ends), 8, distance_upper_bound=tolerance)
    lengths = [sum(curve.length for curve in stroke.curves) for stroke in strokes]
    partners: dict[int, int] = {}
    for gap, one, other in sorted(
        zip(gaps.flat, np.arange(ends.size).repeat(8), near.flat, strict=True)
    ):
        is_free = other < ends.size and one != other and not {one, other} & partners.keys()
        if is_free and (one // 2 != other // 2 or lengths[one // 2] > 4 * gap):
            partners |= {int(one): int(other), int(other): int(one)}
    left = set(range(len(strokes)))
    # Open curves come first, so that each is followed from one of its ends.
    for first in sorted(range(ends.size), key=lambda end: end in partners):
        end, curves, widest = first, list[Curve](), 0.0
        while end is not None and end // 2 in left:
            left.remove(end // 2)
            own = strokes[end // 2].curves
            curves += [curve.reversed() for curve in own[::-1]] if end % 2 else own
            last, end = end ^ 1, partners.get(end ^ 1)  # type: ignore[assignment]
            widest = max(widest, 0.0 if end is None else abs(ends[end] - ends[last]))
        if curves:
            whole = tuple(curves) if end is None else _closed(curves, _SAME * tolerance)
            yield Stroke(whole, strokes[first // 2].layer), None if end is None else widest


def _distinct(strokes: Sequence[Stroke], same: float) -> list[Stroke]:
    """Without specks, and without the copies that lie on top of each other."""
    strokes = [each for each in strokes if sum(curve.length for curve in each.curves) > same]
    marks = []
    for stroke in strokes:
        lengths = np.array([curve.length for curve in stroke.curves])
        middles = np.array([curve.middle for curve in stroke.curves])
        centre, ends = (
            np.average(middles, weights=lengths),
            [stroke.curves[0].at(-1), stroke.curves[-1].at(1)],
        )
        marks.append([*xy(centre), lengths.sum(), *np.abs(xy(ends[0] - ends[1]))])
    tree = KDTree(marks)
    firsts = (min(near) for near in tree.query_ball_point(marks, same))
    return [
        stroke
        for index, (stroke, first) in enumerate(zip(strokes, firsts, strict=True))
        if first == index
    ]


def _closed(curves: list[Curve], same: float) -> Outline:
    """Neighbours meet half-way across their gap, and keep the angles that they turn by."""
    curves = [curve for curve in curves if curve.length > same]
    pairs = itertools.pairwise([curves[-1], *curves, curves[0]])
    joints = [complex(before.at(1) + after.at(-1)) / 2 for before, after in pairs]
    return tuple(map(Curve.through, joints, joints[1:], (curve.bend for curve in curves)))
