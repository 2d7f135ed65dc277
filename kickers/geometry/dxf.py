"""The curves of a DXF file, each as lines and arcs in the file's own unit."""

import itertools
import logging
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
from ezdxf import recover
from scipy.interpolate import BSpline, CubicSpline

from kickers.errors import InputError, warn
from kickers.geometry.arcs import arcs_of
from kickers.geometry.curve import Curve, Outline, Points, Reals

# The layer on which a lone open line or arc is a thin plate.
THIN_LAYER = "PLATES"
MAX_BYTES = 4_000_000
MAX_ENTITIES = 20_000
# In the whole file, once ellipses and splines have become arcs.
MAX_CURVES = 4000
_DEEPEST_BLOCK = 16
# In m, by the codes of $INSUNITS.
_UNITS = {1: 0.0254, 2: 0.3048, 4: 1e-3, 5: 0.01, 6: 1.0, 8: 2.54e-8, 9: 2.54e-5, 13: 1e-6, 14: 0.1}
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
# They may be metal, and hold no curves that can be read. All other kinds are annotation.
_BODIES = {"REGION", "BODY", "3DSOLID", "SURFACE", "PLANESURFACE", "MESH", "3DFACE", "MLINE"}
# Layers of dimensions and their like that have been exploded into lines, and dashed lines.
_ANNOTATION = re.compile(
    r"(?<![a-z])(dim|dimension|text|anno|annotation|hatch|defpoint|cent(er|re)[ _]?line)s?(?![a-z])"
)
_DASHED = re.compile(r"cent|dash|dot|hidden|phantom|divide|border|chain|iso\d")
_SPLINE_FRAME = 16


@dataclass(frozen=True)
class Stroke:
    """One entity's `curves`, each of which begins where the last one ends."""

    curves: Outline
    layer: str


def read_strokes(path: Path) -> tuple[list[Stroke], float]:
    """And the file's unit in m."""
    with _as_bad_input():
        document, strokes, room = _document(path), [], MAX_CURVES
        drawn = _drawn(document, document.modelspace(), "0", 0, itertools.count(1))
        entities = list(drawn)
        for entity, layer in entities:
            curves = tuple(itertools.islice(_curves(entity), room + 1))
            if (room := room - len(curves)) < 0:
                raise InputError(f"has more than the limit of {MAX_CURVES:,} lines and arcs.")
            if not all(math.isfinite(curve.length + abs(curve.middle)) for curve in curves):
                raise InputError(f"has a {entity.dxftype()} whose numbers are not finite.")
            strokes += [Stroke(curves, layer)] * bool(curves)
        code = document.header.get("$INSUNITS", 0)
    if code and code not in _UNITS:
        raise InputError(f"has the unit $INSUNITS = {code}, which no kicker is drawn in.")
    return strokes, _UNITS.get(code, 0.0)


def place_words(point: complex) -> str:
    x, y = (f"{round(each, 6) + 0.0:.6g}".replace("-", "−") for each in (point.real, point.imag))
    return f"({x}, {y})"


@contextmanager
def _as_bad_input() -> Iterator[None]:
    """On a damaged file ezdxf raises errors of any kind, and it logs what it mends."""
    logger = logging.getLogger("ezdxf")
    logger.addHandler(silence := logging.NullHandler())
    try:
        with np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError, Warning):
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    except Exception as error:
        cause = str(error).strip().rstrip(".") or type(error).__name__
        raise InputError(f"is no sound DXF file: {cause:.200}. Export it again.") from None
    finally:
        logger.removeHandler(silence)


def _document(path: Path) -> Any:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(
            f"has {size / 1e6:.3g} MB, past the limit of {MAX_BYTES / 1e6:g} MB. Export the "
            "cross-section alone."
        )
    if not path.is_file():
        raise InputError("is not a plain file.")
    content = path.read_bytes()
    if content.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.filemanagement.readfile(path)
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16").encode()
    if not re.search(rb"\bSECTION\b", content):
        raise InputError(f"is {'a DWG' if content[:3] == b'AC1' else 'no DXF'} file. Export a DXF.")
    if not re.search(rb"\bEOF\b", content[-1000:]):
        raise InputError("is cut short: it lacks the EOF that ends a DXF file. Export it again.")
    lines = content.removeprefix(b"\xef\xbb\xbf").strip().splitlines()
    document = recover.read(BytesIO(b"\n".join([*lines, b""])))[0]
    # For a file with no header, ezdxf makes up one in metres.
    if b"$INSUNITS" not in content:
        document.header["$INSUNITS"] = 0
    return document


def _drawn(
    document: Any, entities: Iterable[Any], outer: str, depth: int, count: Iterator[int]
) -> Iterator[tuple[Any, str]]:
    """The curves that show as full lines, with their layers. Blocks are put in their places."""
    for entity in entities:
        if next(count) > MAX_ENTITIES or depth > _DEEPEST_BLOCK:
            raise InputError(
                f"has more than the limit of {MAX_ENTITIES:,} entities, or of {_DEEPEST_BLOCK} "
                "blocks within each other. Export the cross-section alone."
            )
        if (kind := entity.dxftype()) not in (*_CURVES, *_BODIES, "INSERT"):
            continue
        name = outer if entity.dxf.layer == "0" else entity.dxf.layer
        layer = document.layers.get(name) if document.layers.has_entry(name) else None
        is_hidden = entity.dxf.invisible or (layer and (layer.is_off() or layer.is_frozen()))
        pattern = entity.dxf.linetype.lower()
        pattern = layer.dxf.linetype.lower() if layer and pattern == "bylayer" else pattern
        if is_hidden or _ANNOTATION.search(name.lower()) or _DASHED.search(pattern):
            continue
        if kind in _CURVES:
            yield entity, name
        elif kind in _BODIES:
            raise InputError(f"has a {kind} on layer {name}. Explode it into lines and arcs.")
        elif not entity.dxf.name.upper().startswith("*D"):
            inner = entity.multi_insert() if entity.mcount > 1 else entity.virtual_entities()
            yield from _drawn(document, inner, name, depth + 1, count)


def _curves(entity: Any) -> Iterator[Curve]:
    data = entity.dxf
    match entity.dxftype():
        case "LINE":
            return _polyline(_flat(entity, [data.start, data.end]), [0.0])
        case "ARC" | "CIRCLE" as kind:
            start = data.start_angle if kind == "ARC" else 0.0
            turn = (data.end_angle - start) % 360 if kind == "ARC" else 0.0
            turn = turn if turn > 1e-9 or (kind == "ARC" and data.end_angle == start) else 360.0
            count = 4 if turn > 180 else 1
            points = _flat(entity, list(entity.vertices(start + np.linspace(0, turn, count + 1))))
            return _polyline(points, [_side(entity) * math.tan(math.radians(turn / count / 4))] * 4)
        case "ELLIPSE":
            return _ellipse(entity)
        case "SPLINE":
            return _spline(entity)
    return _with_bulges(entity)


def _with_bulges(entity: Any) -> Iterator[Curve]:
    if entity.dxftype() == "LWPOLYLINE":
        rows = [((x, y, 0), bulge) for x, y, bulge in entity.get_points("xyb")]
    elif entity.is_2d_polyline or entity.is_3d_polyline:
        vertices = [each.dxf for each in entity.vertices if not each.dxf.flags & _SPLINE_FRAME]
        rows = [(each.location, each.bulge) for each in vertices]
    else:
        raise InputError(f"has a mesh on layer {entity.dxf.layer}. Export its edges as lines.")
    if entity.has_width:
        warn("A polyline of the drawing has a width. Its centre line is taken as the metal's edge.")
    rows += rows[:1] * entity.is_closed
    points = _flat(entity, list(entity.ocs().points_to_wcs(row[0] for row in rows)))
    return _polyline(points, [_side(entity) * float(row[1]) for row in rows])


def _ellipse(entity: Any) -> Iterator[Curve]:
    tool = entity.construction_tool()
    _, major, minor = _flat(entity, [(0, 0, 0), tool.major_axis, tool.minor_axis])
    centre, turn = complex(tool.center.x, tool.center.y), tool.param_span

    def smooth(t: Reals) -> tuple[Points, Points]:
        cos, sin = np.cos(t), np.sin(t)
        return centre + major * cos + minor * sin, minor * cos - major * sin

    corners = tool.start_param + np.linspace(0, turn, 5 if turn > math.pi else 3)
    return arcs_of(smooth, corners.tolist(), 4) if turn else iter(())


def _spline(entity: Any) -> Iterator[Curve]:
    if max(entity.control_point_count(), entity.fit_point_count()) > MAX_CURVES:
        raise InputError(f"has a SPLINE of more than the limit of {MAX_CURVES:,} points.")
    if entity.closed and not entity.control_point_count():
        # ezdxf would leave it open. CAD programs space a spline's knots by its chords.
        points = _flat(entity, entity.fit_points)
        points = np.append(points[np.abs(points - np.roll(points, -1)) > 0], points[0])
        knots = np.append(0, np.cumsum(np.abs(np.diff(points))))
        cubic = CubicSpline(knots, points, bc_type="periodic")
        return arcs_of(lambda t: (cubic(t), cubic(t, 1)), knots[[0, -1]].tolist(), points.size)
    tool = entity.construction_tool()
    points, knots, degree = _flat(entity, tool.control_points), np.array(tool.knots()), tool.degree
    weights = np.array(tool.weights() or np.ones(points.size))
    spline = BSpline(knots, np.column_stack([weights * points, weights]), degree)

    def smooth(t: Reals) -> tuple[Points, Points]:
        (above, below), (rising, falling) = spline(t).T, spline(t, 1).T
        return above / below, (rising * below - above * falling) / below**2

    inner, repeats = np.unique(knots[degree : points.size + 1], return_counts=True)
    corners = np.union1d(inner[[0, -1]], inner[repeats >= degree])
    return arcs_of(smooth, corners.tolist(), inner.size - 1)


def _polyline(points: Points, bulges: list[float]) -> Iterator[Curve]:
    for (start, end), bulge in zip(itertools.pairwise(points.tolist()), bulges, strict=False):
        if start != end:
            curve = Curve.through(start, end, bulge)
            yield from (curve.part(0, 0.5), curve.part(0.5, 1)) if abs(bulge) > 5 else (curve,)


def _side(entity: Any) -> float:
    """−1 for an entity that is seen from behind, as a mirrored one is."""
    _flat(entity, [(0, 0, 0), entity.ocs().ux, entity.ocs().uy])
    return math.copysign(1, entity.ocs().uz.z)


def _flat(entity: Any, points: Iterable[Any]) -> Points:
    x, y, z = np.array([tuple(point) for point in points], dtype=float).reshape(-1, 3).T
    if x.size and np.ptp(z) > 1e-6 * math.hypot(np.ptp(x), np.ptp(y)):
        raise InputError(
            f"has a {entity.dxftype()} on layer {entity.dxf.layer} that does not lie in the xy "
            "plane. Export the cross-section as a flat sketch."
        )
    return x + 1j * y
