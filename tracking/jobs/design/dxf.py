"""A kicker's cross-section as a DXF drawing in mm, with true arcs."""

import cmath
import math
from io import StringIO
from typing import Any

from kickers.geometry.dxf import THIN_LAYER
from tracking.jobs.design.drawing import MM, Angle, dimensions, legend
from tracking.jobs.design.findings import Specification


def dxf_text(kicker: Specification) -> str:
    from ezdxf import units
    from ezdxf.filemanagement import new

    section, document = kicker.stripline.section, new("R2010", setup=["styles"], units=units.MM)
    sheet, scale, letter = document.modelspace(), MM * section.unit, MM * section.reach / 16
    for layer in ("PIPE", THIN_LAYER, "DIMENSIONS"):
        document.layers.add(layer)
    outlines = [(THIN_LAYER, outline) for outline in section.outlines]
    if not section.is_round:
        outlines.append(("PIPE", section.wall))
    else:
        sheet.add_circle((0, 0), scale, dxfattribs={"layer": "PIPE"})
    for layer, outline in outlines:
        # A curve's bend is what DXF calls its bulge.
        points = [(*_xy(scale * complex(curve.at(-1))), curve.bend) for curve in outline]
        if is_open := len(outline) == 1:
            points.append((*_xy(scale * complex(outline[0].at(1))), 0.0))
        sheet.add_lwpolyline(points, "xyb", close=not is_open, dxfattribs={"layer": layer})
    style = {"dimtxt": letter, "dimasz": letter, "dimgap": letter / 3, "dimtad": 1, "dimlfac": 1}
    on_layer = {"layer": "DIMENSIONS"}
    look: dict[str, Any] = {"dimstyle": "Standard", "override": style, "dxfattribs": on_layer}
    for each in dimensions(section):
        if isinstance(each, Angle):
            half, distance = math.degrees(each.half), each.line - each.start
            drawn = sheet.add_angular_dim_cra(
                (0, 0), each.start, -half, half, distance, text=each.text, **look
            )
        else:
            angle = math.degrees(cmath.phase(each.direction))
            drawn = sheet.add_linear_dim(
                _xy(each.line), _xy(each.start), _xy(each.end), angle=angle, text=each.text, **look
            )
        drawn.render()
    for row, line in enumerate(legend(kicker)):
        place = (-16 * letter, -(26 + 2 * row) * letter)
        sheet.add_text(line, height=letter, dxfattribs=on_layer).set_placement(place)
    document.write(text := StringIO())
    return text.getvalue()


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
