"""Any smooth curve as a chain of circular arcs."""

import cmath
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from kickers.geometry.curve import Curve, Points, Reals

# A curve's points at these parameters, and its derivatives there.
Smooth = Callable[[Reals], tuple[Points, Points]]

# The arcs keep within this share of the curve's size. Each has the area of its piece, so an
# ellipse's impedance is right to 4e-7.
TOLERANCE = 1e-5
# In rad, between an arc and the curve at their ends. An ellipse's peak field is then right to 0.1%.
_KINK = 2e-3
# A share of the size, within which a curve is one true arc.
_EXACT = 1e-9
_DEEPEST = 14
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def arcs_of(smooth: Smooth, corners: Sequence[float], spans: int) -> Iterator[Curve]:
    """Between the parameters of its `corners`, which include its ends; it has so many `spans`."""
    outline = smooth(np.linspace(corners[0], corners[-1], _NODES.size * spans))[0]
    size = math.hypot(np.ptp(outline.real), np.ptp(outline.imag))

    def fitted(start: float, end: float, depth: int) -> Iterator[Curve]:
        count = math.ceil(spans * (end - start) / (corners[-1] - corners[0]))
        shares = np.add.outer(np.arange(count), (_NODES + 1) / 2).ravel() / count
        # The tangents are taken just inside, since they jump at a corner.
        points, slopes = smooth(start + (end - start) * np.append(shares, [0, 1e-10, 1 - 1e-10, 1]))
        first, last, tangents = complex(points[-4]), complex(points[-1]), slopes[-3:-1]
        if np.abs(points - first).max() <= _EXACT * size:
            return
        if abs(last - first) > _EXACT * size:
            leaving, arriving = (cmath.phase(each / (last - first)) for each in tangents)
            arc = Curve.through(first, last, math.tan((arriving - leaving) / 4))
            if abs(arc.bend) < 2 and arc.distance(points).max() <= _EXACT * size:
                yield arc
                return
            is_near = abs(arc.bend) < 0.2 and abs(leaving + arriving) <= 2 * _KINK
            if is_near or depth == _DEEPEST:
                area = _area(points[:-4] - first, slopes[:-4]) * (end - start) / 2 / count
                arc = _with_area(arc, first, last, area) if is_near else Curve.line(first, last)
                if arc.distance(points).max() <= TOLERANCE * size or depth == _DEEPEST:
                    yield arc
                    return
        if depth < _DEEPEST:
            yield from fitted(start, (start + end) / 2, depth + 1)
            yield from fitted((start + end) / 2, end, depth + 1)

    for start, end in itertools.pairwise(corners):
        yield from fitted(start, end, 0)


def _area(points: Points, slopes: Points) -> float:
    """That which a curve sweeps out about 0, from its Gauss nodes."""
    return float(((points.conj() * slopes).imag.reshape(-1, _NODES.size) @ _WEIGHTS).sum()) / 2


def _with_area(arc: Curve, first: complex, last: complex, area: float) -> Curve:
    """A flat arc has a third of its bend times its chord squared over that chord."""
    for _ in range(2):
        own = _area(arc.at(_NODES) - first, arc.tangent / (1 - 1j * arc.bend * _NODES) ** 2)
        arc = Curve.through(first, last, arc.bend + 3 * (area - own) / abs(last - first) ** 2)
    return arc
