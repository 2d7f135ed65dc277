"""An upright ellipse or rectangle inside each of a line's apertures."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xtrack as xt

from lattices.xsuite.lines import base_element, boundaries


def openings_of(line: xt.Line) -> list[list[float]]:
    """Rows of s, the half-width and half-height, the centre's x and y, and 1 if it is round."""
    rows = []
    for name, s in zip(line.element_names, boundaries(line).tolist(), strict=False):
        element = base_element(line, name)
        for a, b, x, y, is_round in _within(element):
            if element.rot_s_rad or element.rot_s_rad_no_frame:
                a = b = min(a, b) - math.hypot(x, y)
                x, y, is_round = 0.0, 0.0, True
            sizes = max(a, 1e-9), max(b, 1e-9)
            rows.append([s, *sizes, x + element.shift_x, y + element.shift_y, float(is_round)])
    return rows


def _within(e: Any) -> Iterator[tuple[float, float, float, float, bool]]:
    if isinstance(e, xt.LimitEllipse | xt.LimitRectEllipse):
        yield math.sqrt(e.a_squ), math.sqrt(e.b_squ), 0.0, 0.0, True
    if isinstance(e, xt.LimitRectEllipse):
        yield e.max_x, e.max_y, 0.0, 0.0, False
    if isinstance(e, xt.LimitRect | xt.LimitRacetrack):
        centre = (e.max_x + e.min_x) / 2, (e.max_y + e.min_y) / 2
        yield e.max_x - centre[0], e.max_y - centre[1], *centre, isinstance(e, xt.LimitRacetrack)
    if isinstance(e, xt.LimitPolygon):
        # The closed orbit clears every aperture, so the axis is inside, or near a side.
        corners = np.array(e.x_vertices) + 1j * np.array(e.y_vertices)
        sides = np.roll(corners, -1) - corners + 1e-30
        nearest = corners + np.clip(-(corners / sides).real, 0, 1) * sides
        yield (radius := float(np.abs(nearest).min())), radius, 0.0, 0.0, True
