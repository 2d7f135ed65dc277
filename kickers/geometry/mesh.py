"""Triangles that fill the pipe, plates included, and grow with the distance from the plates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from kickers.arrays import Indices
from kickers.errors import InputError
from kickers.geometry import polygon
from kickers.geometry.curve import Outline, Points, Reals, xy
from kickers.geometry.section import CrossSection

PIPE, VACUUM = -1, -2
# At a fineness of 1, so many triangles stand round a plate.
_ROUND_A_PLATE = 100
_MOST_ROUNDS = 16


@dataclass(frozen=True, eq=False)
class Mesh:
    """`owners` gives each of the `nodes` its plate, or PIPE, or VACUUM."""

    nodes: Points
    triangles: Indices
    owners: Indices


def mesh_of(section: CrossSection, fineness: float) -> Mesh:
    """Twice the `fineness` halves every side."""
    around = sum(curve.length for curve in section.outlines[0]) * (1 + section.is_thin)
    least = min(around, 3.0) / _ROUND_A_PLATE
    conductors = {PIPE: section.wall, **dict(enumerate(section.outlines))}
    chords = {key: _chords(each, least / 20 / fineness**2) for key, each in conductors.items()}
    on_plates = np.concatenate([chords[plate] for plate in range(section.plates)])
    dense = _cut(on_plates, lambda z: least / 4 / fineness).ravel()
    # The field peaks at the tips of fins too.
    wall = chords[PIPE][:, 0]
    hull = shapely.MultiPoint(xy(wall)).convex_hull.buffer(-least)
    near = KDTree(xy(np.append(dense, wall[shapely.contains_xy(hull, wall.real, wall.imag)])))

    def size(z: Points) -> Reals:
        return (least + near.query(xy(z))[0]) / fineness

    chords = {key: _cut(each, size) for key, each in chords.items()}
    inner, pipe = _inner_points(size), polygon.region(section.wall)
    edges = shapely.STRtree(shapely.linestrings(xy(np.concatenate(list(chords.values())))))
    crowding = edges.query(shapely.points(xy(inner)), "dwithin", 0.55 * size(inner))[0]
    inner = np.delete(inner, crowding)
    mesh = _conforming(chords, inner[shapely.contains_xy(pipe, inner.real, inner.imag)])
    for plate in range(0 if section.is_thin else section.plates):
        mesh.owners[_inside(chords[plate], mesh.nodes) & (mesh.owners == VACUUM)] = plate
    return mesh


def _chords(outline: Outline, tolerance: float) -> Points:
    """Starts and ends, with no more corners than the tolerance needs."""
    points = polygon.polyline(outline)[0]
    points[-1] = points[0 if len(outline) > 1 else -1]
    x, y = shapely.get_coordinates(shapely.simplify(shapely.LineString(xy(points)), tolerance)).T
    return np.lib.stride_tricks.sliding_window_view(x + 1j * y, 2)


def _halved(chords: Points, marked: NDArray[np.bool_]) -> Points:
    """They stay in their order along the outline."""
    halves, first = np.repeat(chords, 1 + marked, axis=0), (np.cumsum(1 + marked) - 2)[marked]
    halves[first, 1] = halves[first + 1, 0] = chords[marked].mean(axis=1)
    return halves


def _cut(chords: Points, size: Callable[[Points], Reals | float]) -> Points:
    while (long := np.abs(chords[:, 1] - chords[:, 0]) > size(chords.mean(axis=1))).any():
        chords = _halved(chords, long)
    return chords


def _inner_points(size: Callable[[Points], Reals]) -> Points:
    """The centres of squares, each quartered until it is small enough."""
    centres, side, found = np.zeros(1, complex), 2.0, []
    while centres.size:
        is_small = side <= size(centres)
        found.append(centres[is_small])
        side /= 2
        centres = np.add.outer(centres[~is_small], side / 2 * (1 + 1j) * 1j ** np.arange(4)).ravel()
    return np.concatenate(found)


def _inside(chords: Points, z: Points) -> NDArray[np.bool_]:
    return shapely.contains_xy(shapely.Polygon(xy(chords[:, 0])), z.real, z.imag)


def _conforming(chords: dict[int, Points], inner: Points) -> Mesh:
    """Delaunay's triangles, once every chord is short enough to be a side of one."""
    for _ in range(_MOST_ROUNDS):
        ends = np.concatenate(list(chords.values()))
        outer, pairs = np.unique(ends.ravel(), return_inverse=True)
        nodes, pairs = np.concatenate([outer, inner]), pairs.reshape(-1, 2)
        # Points all round keep the straight sides of the pipe off the hull, where slivers form.
        far = 3 * 1j ** np.arange(4)
        triangles = Delaunay(xy(np.append(nodes, far))).simplices.astype(np.int64)
        triangles = triangles[triangles.max(axis=1) < nodes.size]
        sides = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1)
        missing = ~np.isin(np.sort(pairs) @ (nodes.size, 1), np.sort(sides) @ (nodes.size, 1))
        keys = np.repeat(list(chords), [len(each) for each in chords.values()])
        if not missing.any():
            owners = np.full(nodes.size, VACUUM)
            owners[pairs] = keys[:, None]
            in_pipe = _inside(chords[PIPE], nodes[triangles].mean(axis=1))
            return Mesh(nodes, triangles[in_pipe], owners)
        chords = {key: _halved(each, missing[keys == key]) for key, each in chords.items()}
    raise InputError(
        "= true cannot be solved: the cross-section has too fine a detail.", key="ends"
    )
