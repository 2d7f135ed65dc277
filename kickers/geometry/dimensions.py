"""The sizes of a cross-section, each checked against those that can be built."""

import cmath
import math
import os
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Literal

from kickers import checks
from kickers.errors import InputError
from kickers.geometry import polygon
from kickers.geometry.drawing import Drawing, read_drawing
from kickers.geometry.polygon import Corners

Shape = Literal["arc", "flat", "outline"]
Edge = Literal["square", "round"]

MAX_PLATES = 12
# Only a lone plate can reach this. A `Curve` cannot follow a nearly closed circle.
MAX_HALF_ANGLE = math.radians(160)
PIPE_RADII = (1e-6, 100.0)
# These three are fractions of the pipe's radius.
MIN_GAP = 1e-4
MIN_SIZE = 1e-5
MIN_PLATE_RADIUS = 0.01


@dataclass(frozen=True)
class Dimensions:
    """Lengths in m."""

    plates: int
    pipe_radius: float | None
    plate_radius: float | None
    half_angle: float | None = None
    shape: Shape = "arc"
    width: float | None = None
    thickness: float = 0.0
    edge: Edge = "square"
    plate_offsets: tuple[tuple[float, float], ...] | None = None
    outline: Corners | None = None
    pipe: Corners | None = None
    drawing: Drawing | None = None

    def __post_init__(self) -> None:
        checks.store(self, plates=checks.whole(self.plates, "plates", 1, MAX_PLATES))
        checks.one_of(self.shape, "shape", ("arc", "flat", "outline"))
        checks.one_of(self.edge, "edge", ("square", "round"))
        if self.drawing is not None:
            self._check_drawing()
            return
        self._check_pipe()
        if self.shape == "outline":
            self._check_outline()
        else:
            self._check_radial_sizes()
            (self._check_half_angle if self.shape == "arc" else self._check_width)()

    @cached_property
    def reach(self) -> float:
        """a: the pipe's radius in m, or the distance of its farthest corner."""
        if self.drawing:
            return self.drawing.reach
        return self.pipe_radius or max(math.hypot(*corner) for corner in self.pipe or ())

    @property
    def is_round(self) -> bool:
        """Whether the pipe is a circle about the axis."""
        return not (self.drawing.wall if self.drawing else self.pipe)

    @property
    def is_free(self) -> bool:
        """Whether the plates have a shape of the user's own."""
        return bool(self.outline or self.drawing)

    @property
    def covered_angle(self) -> float:
        """Half the angle that a plate's face, without round edges, takes up seen from the axis."""
        if self.drawing:
            return cmath.phase(complex(self.drawing.plates[0][0].at(1)))
        if self.width is not None:
            return math.atan2(self.width / 2, self._face_radius)
        assert self.half_angle is not None
        return self.half_angle

    @property
    def coverage_key(self) -> str:
        """The key that says how much of the pipe a plate covers."""
        if self.drawing:
            raise InputError("has no one size to adjust. Its plates can only move.", "drawing")
        if self.outline:
            raise InputError(
                '= "outline" has no one size to adjust. Move its corners, or take "arc" or "flat".',
                key="shape",
            )
        return "half_angle" if self.shape == "arc" else "width"

    def coverage_range(self, gap: float | None = None) -> tuple[float, float]:
        """The least `half_angle` or `width`, and the most that leaves `gap` in m beside a plate."""
        gap = MIN_GAP * self.reach if gap is None else gap
        least, sector = MIN_SIZE * self.reach, math.pi / self.plates
        rounding = self.thickness / 2 if self.edge == "round" else 0.0
        # The corner, or the centre of the round edge, that comes nearest the neighbour.
        radius, margin = self._face_radius + rounding, gap / 2 + rounding
        if self.shape == "arc":
            widest = sector - math.asin(min(margin / radius, 1.0))
            return least / self._face_radius / 2, min(widest, MAX_HALF_ANGLE)
        reach, back = self.reach - gap - rounding, self._face_radius + self.thickness
        half = math.sqrt(max(reach**2 - (back - rounding) ** 2, 0))
        if self.plates > 2:
            half = min(half, (radius * math.sin(sector) - margin) / math.cos(sector))
        return least, 2 * half

    def _check_drawing(self) -> None:
        for key in fields(Dimensions)[1:]:
            is_given = getattr(self, key.name) not in (None, key.default)
            if key.name not in ("plate_offsets", "drawing") and is_given:
                raise InputError(f"contradicts {key.name}. Keep one of the two.", key="drawing")
        if not isinstance(self.drawing, Drawing):
            if not isinstance(self.drawing, str | os.PathLike):
                raise InputError(f"= {self.drawing!r:.60} must be a DXF file's path.", "drawing")
            checks.store(self, drawing=read_drawing(Path(self.drawing), self.plates))
        elif len(self.drawing.plates) != self.plates:
            raise InputError(
                f"has {len(self.drawing.plates)} plates, not {self.plates}.", "drawing"
            )

    def _check_pipe(self) -> None:
        if self.pipe is None and self.pipe_radius is None:
            raise InputError(
                "is missing. Give it, the corners of a pipe, or a drawing.", key="pipe_radius"
            )
        if self.pipe is None:
            radius = checks.within(self.pipe_radius, "pipe_radius", *PIPE_RADII, "m")
            checks.store(self, pipe_radius=radius)
        elif self.pipe_radius is not None:
            raise InputError("contradicts pipe_radius. Keep one of the two.", key="pipe")
        else:
            checks.store(self, pipe=polygon.checked_corners(self.pipe, "pipe"))

    def _check_outline(self) -> None:
        for key in ("plate_radius", "half_angle", "width", "thickness", "edge"):
            if getattr(self, key) not in (None, 0, "square"):
                raise InputError(
                    'has no meaning for shape = "outline", whose corners say it all. Leave it out.',
                    key=key,
                )
        if self.outline is None:
            raise InputError("is missing. List the corners of plate 0, each [x, y].", key="outline")
        checks.store(self, outline=polygon.checked_corners(self.outline, "outline"))

    def _check_radial_sizes(self) -> None:
        if self.outline is not None:
            raise InputError('is for shape = "outline". Set that, or leave it out.', key="outline")
        if self.plate_radius is None:
            raise InputError('is missing. Give one, such as "20 mm".', key="plate_radius")
        pipe = self.reach
        reach = pipe * (1 - MIN_GAP)
        why = "to fit inside the pipe" if self.pipe else f"to fit inside pipe_radius = {pipe:g} m"
        least = MIN_PLATE_RADIUS * pipe
        radius = checks.within(self.plate_radius, "plate_radius", least, reach, "m", why)
        why = "since plates grow outwards from plate_radius and must clear the pipe"
        thickness = checks.within(self.thickness, "thickness", 0, reach - radius, "m", why)
        if 0 < thickness < MIN_SIZE * pipe:
            raise InputError(
                f"= {thickness:g} m must be 0, for a thin plate, or {MIN_SIZE * pipe:g} m or more.",
                key="thickness",
            )
        checks.store(self, plate_radius=radius, thickness=thickness)

    def _check_half_angle(self) -> None:
        if self.width is not None:
            raise InputError(
                'is for flat plates. Set shape = "flat", or give arcs only a half_angle.',
                key="width",
            )
        if self.half_angle is None:
            raise InputError('is missing: arcs need one, such as "30 deg".', key="half_angle")
        angle, sector = checks.finite(self.half_angle, "half_angle"), math.pi / self.plates
        if angle >= math.pi and math.radians(angle) < sector:
            plates = {1: "one plate allows", 2: "two plates allow", 4: "four plates allow"}
            raise InputError(
                f"= {angle:g} is read as radians, and "
                f"{plates.get(self.plates, f'{self.plates} plates allow')} less than "
                f'{sector:.3f}. Write "{angle:g} deg".',
                key="half_angle",
            )
        low, high = self._checked_range()
        if not low <= angle <= high:
            why = "; wider plates would touch" if high < min(angle, MAX_HALF_ANGLE) else ""
            raise InputError(
                f"= {angle:g} rad ({math.degrees(angle):g} deg) must be from {low:.3g} to "
                f"{high:.6g} rad ({math.degrees(high):.6g} deg){why}.",
                key="half_angle",
            )
        checks.store(self, half_angle=angle)

    def _check_width(self) -> None:
        if self.half_angle is not None:
            raise InputError(
                'is for arcs. Leave it out, or set shape = "arc" and leave out width.',
                key="half_angle",
            )
        if self.width is None:
            raise InputError('is missing: flat plates need one, such as "20 mm".', key="width")
        low, high = self._checked_range()
        why = "so that the plates touch neither the pipe nor each other"
        checks.store(self, width=checks.within(self.width, "width", low, high, "m", why))

    def _checked_range(self) -> tuple[float, float]:
        narrowest, widest = self.coverage_range()
        if widest < narrowest:
            raise InputError(
                f"= {self.thickness:g} m leaves no room for {self.plates} plates with "
                f"{self.edge} edges at this plate_radius. Make the plates thinner.",
                key="thickness",
            )
        return narrowest, widest

    @property
    def _face_radius(self) -> float:
        assert self.plate_radius, "an outline has no face"
        return self.plate_radius
