"""The pipe and the plates of a drawing."""

import cmath
import hashlib
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kickers.errors import InputError, warn
from kickers.geometry import polygon
from kickers.geometry.curve import Outline

# In m. Beyond these, a pipe's size is a wrong unit.
REACHES = (5e-4, 1.0)
# A share of the pipe's size, within which two curves are the same. Inches to six places need it.
_SAME = 2e-6


@dataclass(frozen=True)
class Drawing:
    """In m from the beam axis. A pipe that is a circle about that has no `wall`, only a `reach`.

    If it `is_regular`, the `plates` are turned copies of the first.
    """

    name: str = field(compare=False)
    digest: str
    plates: tuple[Outline, ...] = field(compare=False, repr=False)
    wall: Outline = field(compare=False, repr=False)
    reach: float = field(compare=False, repr=False)
    is_regular: bool = field(compare=False, repr=False)


def read_drawing(path: Path, plates: int) -> Drawing:
    """A DXF file of a pipe with so many `plates`."""
    from kickers.geometry.conductors import conductors_of
    from kickers.geometry.dxf import read_strokes

    try:
        strokes, unit = read_strokes(path)
        return _drawing(path.name, unit, *conductors_of(strokes, plates))
    except InputError as error:
        raise InputError(f'= "{path}" {error.cause}', key="drawing") from None


def _drawing(
    name: str, unit: float, pipe: Outline, plates: list[Outline], axis: complex, remarks: list[str]
) -> Drawing:
    count = len(plates)
    distances = np.abs(np.array([curve.at(np.linspace(-1, 1, 65)) for curve in pipe]) - axis)
    reach = float(distances.max()) * (unit or 1e-3)
    if not unit:
        remarks.append(f"gives no unit. It is read in mm, so its pipe reaches {1e3 * reach:g} mm.")
    if not REACHES[0] <= reach <= REACHES[1]:
        raise InputError(
            f"has a pipe that reaches {reach:.4g} m from the axis, past the limits of "
            f"{REACHES[0]:g} to {REACHES[1]:g} m. Check the file's unit, $INSUNITS."
        )
    warn(*(f"The drawing {name} {remark}" for remark in remarks))
    unit = unit or 1e-3
    wall, *found = (polygon.moved(each, unit, -axis * unit) for each in (pipe, *plates))
    if np.ptp(distances) <= _SAME * distances.max():
        wall, reach = (), float(f"{distances.mean() * unit:.12g}")
    # The first plate may lie a little below +x.
    found.sort(
        key=lambda plate: (cmath.phase(polygon.centre(plate)) + math.pi / 2 / count) % math.tau
    )
    found = [_anticlockwise(plate) if len(plate) == 1 else plate for plate in found]
    turned = [polygon.moved(found[0], cmath.rect(1, math.tau * k / count), 0) for k in range(count)]
    if is_regular := all(_gap(*pair) <= _SAME * reach for pair in zip(found, turned, strict=True)):
        found = turned
    digest = hashlib.sha256(repr((found, wall, reach)).encode()).hexdigest()[:16]
    return Drawing(name, digest, tuple(found), wall, reach, is_regular)


def _gap(one: Outline, other: Outline) -> float:
    """How far the two are from being the same curve."""
    pairs = (one, polygon.marks(other)), (other, polygon.marks(one))
    return max(np.min([c.distance(z) for c in outline], axis=0).max() for outline, z in pairs)


def _anticlockwise(plate: Outline) -> Outline:
    return plate if (plate[0].tangent / plate[0].middle).imag >= 0 else (plate[0].reversed(),)
