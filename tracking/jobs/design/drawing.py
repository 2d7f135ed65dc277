"""The dimensions of a cross-section's drawing, in mm, for the picture and the DXF file alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kickers.geometry.polygon import polyline
from kickers.geometry.section import CrossSection
from tracking.jobs.design.findings import Specification

MM = 1e3


@dataclass(frozen=True)
class Distance:
    """Between two points, measured along `direction`, on a line through `line`."""

    start: complex
    end: complex
    direction: complex
    line: complex
    prefix: str = ""

    @property
    def text(self) -> str:
        return f"{self.prefix}{abs(((self.end - self.start) / self.direction).real):.2f}"


@dataclass(frozen=True)
class Angle:
    """± `half` about the x axis, from the radius `start`, on an arc of the radius `line`."""

    half: float
    start: float
    line: float

    @property
    def text(self) -> str:
        return f"{2 * math.degrees(self.half):.2f}°"


def dimensions(section: CrossSection) -> Iterator[Distance | Angle]:
    reach, inner = MM * section.reach, MM * section.radius
    wall, plate = (
        MM * section.unit * polyline(each)[0] for each in (section.wall, section.outlines[0])
    )
    if not section.is_round:
        yield _extent(wall, 1, -1.4j * reach)
        yield _extent(wall, 1j, -1.2 * reach)
    else:
        yield Distance(-reach, reach, 1, -1.4j * reach, "Ø")
    if section.drawing:
        yield _extent(plate, 1, 1.2j * reach)
    elif section.outline:
        left, right = (complex(plate[pick(plate.real)]) for pick in (np.argmin, np.argmax))
        yield Distance(-left, left, 1, -1.2j * reach)
        yield Distance(-right, right, 1, 1.2j * reach)
    else:
        prefix, outer = "Ø" * (section.shape == "arc"), inner + MM * section.thickness
        yield Distance(-inner, inner, 1, -1.2j * reach, prefix)
        if section.thickness:
            yield Distance(-outer, outer, 1, 1.2j * reach, prefix)
    if section.half_angle:
        yield Angle(section.half_angle, inner, 1.2 * reach)
    else:
        yield _extent(plate, 1j, 1.2 * reach)


def _extent(points: np.ndarray, direction: complex, line: complex) -> Distance:
    along = (points / direction).real
    return Distance(
        complex(points[along.argmin()]), complex(points[along.argmax()]), direction, line
    )


def legend(kicker: Specification) -> list[str]:
    """What the cross-section does not show."""
    stripline = kicker.stripline
    lines = [
        f"{kicker.summary.role.capitalize()} kicker: {stripline.plates} plates, "
        f"{MM * stripline.length:.5g} mm long",
        f"{kicker.impedance:.2f} ohm in the {stripline.modes[0]} mode; dimensions in mm",
    ]
    if stripline.edge == "round" and stripline.half_angle:
        lines.append("The angle reaches the centres of the round edges")
    if stripline.roll:
        lines.append(f"Install it turned by {math.degrees(stripline.roll):.4g}°, from x towards y")
    return lines
