"""Which of a drawing's curves are the pipe and the plates, and where the beam runs."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import shapely

from kickers.errors import InputError
from kickers.geometry import polygon
from kickers.geometry.curve import Outline, xy
from kickers.geometry.dxf import THIN_LAYER, Stroke, place_words
from kickers.geometry.joining import joined

MAX_SHAPES = 500
# Shares of the drawing's size: ends that are joined, a gap whose closing may show in a result, and
# an axis that is off the centre.
_LOOSE, _WIDE_GAP, _OFF_CENTRE = 1e-3, 1e-4, 0.02


def conductors_of(
    strokes: Sequence[Stroke], count: int, size: float = 0.0
) -> tuple[Outline, list[Outline], complex, list[str]]:
    """The pipe, `count` plates and the beam axis as drawn, and what is to be said of them.

    The tolerances follow the pipe's `size`, which at first is taken for that of the whole sheet.
    """
    if not strokes:
        raise InputError("has no curves in its model space, on a layer that is shown.")
    size = size or polygon.size([curve for stroke in strokes for curve in stroke.curves])
    found = list(joined(strokes, _LOOSE * size))
    if len(found) > MAX_SHAPES:
        raise InputError(f"has {len(found):,} separate curves, past the limit of {MAX_SHAPES}.")
    shapes = [_Shape(stroke, gap, size) for stroke, gap in found]
    for shape in shapes:
        shape.find_parent(shapes)
    pipe = _pipe(shapes, count)
    if pipe and pipe.size < size / 1.5:
        return conductors_of(strokes, count, pipe.size)
    plates = pipe.children if pipe else []
    inside = [each for each in shapes if pipe is None or pipe.area.intersects(each.line)]
    are_thin = all(each.is_thin for each in plates)
    for shape in inside:
        if shape.gap is None and not (shape.is_thin and are_thin):
            ends = (place_words(complex(*shape.line.coords[end])) for end in (0, -1))
            raise InputError(
                f"has an open curve on layer {shape.layer}, which ends at {' and at '.join(ends)}. "
                "Close it, or remove it if it is no metal or is drawn twice."
            )
    _refuse_crossings([each.line for each in inside])
    if pipe is None or len(plates) != count:
        places = ", ".join(place_words(each.centre) for each in plates[:13])
        raise InputError(
            f"has {len(plates)} closed curves inside its pipe{f', about {places}' * bool(places)}, "
            f"and this kicker has {count} plates. Each needs one, and the pipe one around them. "
            "Dashed lines and hidden layers do not count."
        )
    axis, remarks = 0j, []
    if others := [each for each in shapes if each is not pipe and each not in plates]:
        remarks.append(
            f"has curves outside its pipe or inside a plate, which are left out: {len(others)} in "
            f"all, the first at {place_words(complex(*others[0].line.coords[0]))}."
        )
    if (widest := max(each.gap or 0.0 for each in (pipe, *plates))) > _WIDE_GAP * pipe.size:
        remarks.append(f"has loose ends up to {widest:.2g} apart, in its unit. They are joined.")
    between = sum(each.centre for each in plates) / count
    if not pipe.has_beam_at_origin:
        axis = pipe.centre
        remarks.append(f"has its origin off the beam, so the axis is put at {place_words(axis)}.")
    elif min(abs(pipe.centre), abs(between)) > _OFF_CENTRE * pipe.size:
        remarks.append(
            f"has its pipe's centre at {place_words(pipe.centre)}. The beam is at (0, 0)."
        )
    return pipe.curves, [each.curves for each in plates], axis, remarks


class _Shape:
    """A whole curve, closed unless its `gap` is None. Its `children` lie directly inside it."""

    def __init__(self, stroke: Stroke, gap: float | None, sheet: float) -> None:
        self.curves, self.layer, self.gap = stroke.curves, stroke.layer, gap
        self.size, self.centre = polygon.size(self.curves), polygon.centre(self.curves)
        self.is_thin = gap is None and len(self.curves) == 1 and self.layer.upper() == THIN_LAYER
        self.line = shapely.LineString(xy(polygon.polyline(self.curves, 1e-6 * sheet)[0]))
        self.area = shapely.Polygon() if gap is None else _area(self.line)
        shapely.prepare(self.area)
        self.children: list[_Shape] = []

    def find_parent(self, shapes: Sequence["_Shape"]) -> None:
        if self.gap is not None or self.is_thin:
            covers = shapely.covers([each.area for each in shapes], self.line)
            around = [each for each in itertools.compress(shapes, covers) if each.size > self.size]
            if around:
                min(around, key=lambda each: each.area.area).children.append(self)

    @property
    def has_beam_at_origin(self) -> bool:
        """Whether that lies in the vacuum of this pipe, and not in a corner of it."""
        room = self.area.buffer(-_OFF_CENTRE * self.size)
        inside = shapely.contains_xy([room, *(each.area for each in self.children)], 0, 0)
        return bool(inside[0] and not inside[1:].any())

    def holds(self, count: int) -> bool:
        """Whether it, or a curve within it, has so many children."""
        return len(self.children) == count or any(each.holds(count) for each in self.children)


def _pipe(shapes: Sequence[_Shape], count: int) -> _Shape | None:
    """The outermost curve, but for a frame or the pipe's outer wall, which hold it and no more."""
    loops = sorted((each for each in shapes if each.children), key=lambda each: -each.area.area)
    pipe = next((each for each in loops if each.holds(count)), loops[0] if loops else None)
    while pipe and len(inner := [each for each in pipe.children if each.holds(count)]) == 1:
        # Plates stand round the pipe's centre. Then the inner curve is a plate with holes.
        between = sum(each.centre for each in pipe.children) / count
        if len(pipe.children) == count > 1 and abs(between - pipe.centre) < pipe.size / 4:
            break
        pipe = inner[0]
    return pipe


def _area(line: Any) -> Any:
    """What a closed line encloses, if it does not cross itself."""
    area = shapely.Polygon([*line.coords[:-1], *[line.coords[0]] * 3])
    if not area.is_valid:
        found = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(area)) or [line.coords[0]]
        place = place_words(complex(*map(float, found[0])))
        raise InputError(
            f"has a curve that crosses or touches itself, or is drawn twice, at {place}."
        )
    return area


def _refuse_crossings(lines: list[Any]) -> None:
    for one, other in shapely.STRtree(lines).query(lines, "intersects").T:
        if one != other:
            point = shapely.get_coordinates(lines[one].intersection(lines[other]))[0]
            raise InputError(
                f"has two curves that cross or touch at {place_words(complex(*point))}."
            )
