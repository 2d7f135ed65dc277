"""The plates in their pipe, and the dimensions that can be built."""

import cmath
import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from kickers import checks
from kickers.errors import InputError
from kickers.geometry import polygon
from kickers.geometry.curve import Curve, Outline, Points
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
# A fraction of the plate radius.
MAX_PLATE_OFFSET = 0.5
# Of all plates and the pipe together, where they are not the same after a turn by one plate.
MAX_IRREGULAR_CORNERS = 2400
# The solvers put a pipe of corners into a round one, which is so much wider. It holds no field.
_SURROUNDING = 1.25


@dataclass(frozen=True)
class CrossSection:
    """Equal plates in a pipe: plate k of n is plate 0 turned by 2πk/n. Lengths in m."""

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

    def __post_init__(self) -> None:
        self._keep("plates", checks.whole(self.plates, "plates", 1, MAX_PLATES))
        checks.one_of(self.shape, "shape", ("arc", "flat", "outline"))
        checks.one_of(self.edge, "edge", ("square", "round"))
        self._check_pipe()
        if self.shape == "outline":
            self._check_outline()
        else:
            self._check_radial_sizes()
            (self._check_half_angle if self.shape == "arc" else self._check_width)()
        if self.plate_offsets is not None:
            self._check_plate_offsets()
        if (self.outline or self.pipe or not self.is_centred) and (fault := _fault(self)):
            raise InputError(*fault)

    @cached_property
    def reach(self) -> float:
        """a: the pipe's radius in m, or the distance of its farthest corner."""
        return self.pipe_radius or max(math.hypot(*corner) for corner in self.pipe or ())

    @property
    def unit(self) -> float:
        """The solvers' unit of length, in m."""
        return self.reach * (_SURROUNDING if self.pipe else 1)

    @cached_property
    def radius(self) -> float:
        """b: the distance in m of the plates, before any offset, to which the harmonics refer."""
        return self.plate_radius or self.unit * polygon.nearest_side(self._first_plate)[1]

    @property
    def is_centred(self) -> bool:
        return not any(x or y for x, y in self.plate_offsets or ())

    @cached_property
    def is_regular(self) -> bool:
        """Whether turning by one plate leaves the cross-section as it was."""
        return self.is_centred and (not self.pipe or polygon.repeats(self.wall, self.plates))

    @property
    def is_thin(self) -> bool:
        return not (self.thickness or self.outline)

    @property
    def is_thin_arcs(self) -> bool:
        """Whether this is the ideal kicker: thin arcs, centred in a round pipe."""
        return self.shape == "arc" and self.is_thin and self.is_centred and not self.pipe

    @property
    def main_order(self) -> int:
        """The lowest harmonic of the driving mode."""
        return max(self.plates // 2, 1)

    @property
    def radius_ratio(self) -> float:
        """b, in the solvers' unit."""
        return self.radius / self.unit

    @property
    def covered_angle(self) -> float:
        """Half the angle that a plate's face, without round edges, takes up seen from the axis."""
        if self.width is not None:
            return math.atan2(self.width / 2, self.radius)
        assert self.half_angle is not None
        return self.half_angle

    @property
    def coverage_key(self) -> str:
        """The key that says how much of the pipe a plate covers."""
        self.check_is_adjustable()
        return "half_angle" if self.shape == "arc" else "width"

    def check_is_adjustable(self) -> None:
        if self.outline:
            raise InputError(
                '= "outline" has no one size to adjust. Move its corners, or take "arc" or "flat".',
                key="shape",
            )

    def coverage_range(self, gap: float | None = None) -> tuple[float, float]:
        """The least `half_angle` or `width`, and the most that leaves `gap` in m beside a plate."""
        gap = MIN_GAP * self.reach if gap is None else gap
        least, sector = MIN_SIZE * self.reach, math.pi / self.plates
        rounding = self.thickness / 2 if self.edge == "round" else 0.0
        # The corner, or the centre of the round edge, that comes nearest the neighbour.
        radius, margin = self.radius + rounding, gap / 2 + rounding
        if self.shape == "arc":
            widest = sector - math.asin(min(margin / radius, 1.0))
            return least / self.radius / 2, min(widest, MAX_HALF_ANGLE)
        reach, back = self.reach - gap - rounding, self.radius + self.thickness
        half = math.sqrt(max(reach**2 - (back - rounding) ** 2, 0))
        if self.plates > 2:
            half = min(half, (radius * math.sin(sector) - margin) / math.cos(sector))
        return least, 2 * half

    @cached_property
    def outlines(self) -> tuple[Outline, ...]:
        """Each plate, in the solvers' unit. That of an arc or a flat plate begins with its face."""
        offsets = self.plate_offsets or ((0.0, 0.0),) * self.plates
        return tuple(
            tuple(curve.moved(turn, complex(*offset) / self.unit) for curve in self._first_plate)
            for turn, offset in zip(self.turns, offsets, strict=True)
        )

    @cached_property
    def wall(self) -> Outline:
        """The pipe, in the solvers' unit."""
        if self.pipe:
            return polygon.sides_of(self.pipe, self.unit)
        return tuple(Curve.arc(0, 1, k * math.pi / 2, (k + 1) * math.pi / 2) for k in range(4))

    @property
    def turns(self) -> list[complex]:
        """The direction of each plate from the axis."""
        return [cmath.exp(2j * math.pi * k / self.plates) for k in range(self.plates)]

    @property
    def mirrors(self) -> list[tuple[int, list[int]]]:
        """The signs for which z → ±z̄ changes nothing, with the plate that each plate becomes."""

        def marks(outline: Outline) -> Points:
            return np.concatenate([curve.at([-1, 0, 1]) for curve in outline])

        def same(one: Points, other: Points) -> bool:
            return all(np.abs(other - point).min() < 1e-12 for point in one)

        found, steps = [], range(self.plates)
        for sign, first in ((1, 0), (-1, self.plates // 2)):
            partners = [(first - plate) % self.plates for plate in steps]
            pairs = [(self.outlines[k], self.outlines[partners[k]]) for k in steps]
            pairs.append((self.wall, self.wall))
            if all(same(sign * marks(one).conj(), marks(other)) for one, other in pairs):
                found.append((sign, partners))
        return found

    @cached_property
    def aperture(self) -> float:
        """The radius in m of the largest circle about the pipe's centre that clears all metal."""
        near = [*(() if self.is_centred else self.outlines), *([self.wall] if self.pipe else ())]
        distances = [self.unit * polygon.nearest_side(outline)[1] for outline in near]
        return min([*distances, self.radius] if self.is_centred else distances)

    def holds(self, z: Points) -> NDArray[np.bool_]:
        """Whether each point, in the solvers' unit, lies in the pipe or on it."""
        if not self.pipe:
            return np.abs(z) <= 1 + 1e-12
        import shapely

        inside = polygon.region(self.wall).buffer(1e-12)
        return shapely.intersects_xy(inside, z.real, z.imag)

    def _side(self, radius: float, direction: int) -> Curve:
        if self.width is None:
            angle = direction * self.covered_angle
            return Curve.arc(0, radius, -angle, angle)
        up = direction * 0.5j * self.width / self.unit
        return Curve.line(radius - up, radius + up)

    @cached_property
    def _first_plate(self) -> Outline:
        if self.outline:
            return polygon.sides_of(self.outline, self.unit)
        face = self._side(self.radius_ratio, 1)
        if not self.thickness:
            return (face,)
        back = self._side(self.radius_ratio + self.thickness / self.unit, -1)
        return face, self._edge(face, back), back, self._edge(back, face)

    def _edge(self, before: Curve, after: Curve) -> Curve:
        start, end = complex(before.at(1)), complex(after.at(-1))
        if self.edge == "square":
            return Curve.line(start, end)
        angle = cmath.phase(start - end)
        return Curve.arc((start + end) / 2, abs(end - start) / 2, angle, angle - math.pi)

    def _keep(self, key: str, value: object) -> None:
        object.__setattr__(self, key, value)

    def _check_pipe(self) -> None:
        if self.pipe is None and self.pipe_radius is None:
            raise InputError("is missing. Give it, or the corners of a pipe.", key="pipe_radius")
        if self.pipe is None:
            radius = checks.within(self.pipe_radius, "pipe_radius", *PIPE_RADII, "m")
            self._keep("pipe_radius", radius)
        elif self.pipe_radius is not None:
            raise InputError("contradicts pipe_radius. Keep one of the two.", key="pipe")
        else:
            self._keep("pipe", polygon.checked_corners(self.pipe, "pipe"))

    def _check_outline(self) -> None:
        for key in ("plate_radius", "half_angle", "width", "thickness", "edge"):
            if getattr(self, key) not in (None, 0, "square"):
                raise InputError(
                    'has no meaning for shape = "outline", whose corners say it all. Leave it out.',
                    key=key,
                )
        if self.outline is None:
            raise InputError("is missing. List the corners of plate 0, each [x, y].", key="outline")
        self._keep("outline", polygon.checked_corners(self.outline, "outline"))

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
        self._keep("plate_radius", radius)
        why = "since plates grow outwards from plate_radius and must clear the pipe"
        thickness = checks.within(self.thickness, "thickness", 0, reach - radius, "m", why)
        if 0 < thickness < MIN_SIZE * pipe:
            raise InputError(
                f"= {thickness:g} m must be 0, for a thin plate, or {MIN_SIZE * pipe:g} m or more.",
                key="thickness",
            )
        self._keep("thickness", thickness)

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
        low, high = self.coverage_range()
        self._check_room(low, high)
        if not low <= angle <= high:
            why = "; wider plates would touch" if high < min(angle, MAX_HALF_ANGLE) else ""
            raise InputError(
                f"= {angle:g} rad ({math.degrees(angle):g} deg) must be from {low:.3g} to "
                f"{high:.6g} rad ({math.degrees(high):.6g} deg){why}.",
                key="half_angle",
            )
        self._keep("half_angle", angle)

    def _check_width(self) -> None:
        if self.half_angle is not None:
            raise InputError(
                'is for arcs. Leave it out, or set shape = "arc" and leave out width.',
                key="half_angle",
            )
        if self.width is None:
            raise InputError('is missing: flat plates need one, such as "20 mm".', key="width")
        low, high = self.coverage_range()
        self._check_room(low, high)
        why = "so that the plates touch neither the pipe nor each other"
        self._keep("width", checks.within(self.width, "width", low, high, "m", why))

    def _check_room(self, narrowest: float, widest: float) -> None:
        if widest < narrowest:
            raise InputError(
                f"= {self.thickness:g} m leaves no room for {self.plates} plates with "
                f"{self.edge} edges at this plate_radius. Make the plates thinner.",
                key="thickness",
            )

    def _check_plate_offsets(self) -> None:
        key = "plate_offsets"
        given = checks.entries(self.plate_offsets, key, self.plates, "one [x, y] a plate")
        offsets = tuple(checks.pair(offset, key) for offset in given)
        limit = MAX_PLATE_OFFSET * self.radius
        for plate, offset in enumerate(offsets):
            if math.hypot(*offset) > limit:
                raise InputError(
                    f"moves plate {plate} by {math.hypot(*offset):g} m, and the limit is "
                    f"{limit:g} m, half of plate_radius.",
                    key=key,
                )
        self._keep(key, offsets)


@lru_cache(maxsize=256)
def _fault(section: CrossSection) -> tuple[str, str] | None:
    """What is wrong with the places of the conductors, and the key to blame."""
    return _misplaced_axis(section) or _too_many_corners(section) or _contact(section)


def _misplaced_axis(section: CrossSection) -> tuple[str, str] | None:
    least = MIN_PLATE_RADIUS * section.reach
    for key, outline in (("pipe", section.wall), ("outline", section.outlines[0])):
        if corners := getattr(section, key):
            side, distance = polygon.nearest_side(outline)
            name, distance = polygon.side_name(corners, side), distance * section.unit
            if distance >= least and polygon.encloses(outline, 0j) == (key == "pipe"):
                continue
            fault = "does not enclose" if key == "pipe" else "encloses"
            fault = f"comes within {least:g} m of" if distance < least else fault
            advice = "Corners are measured from the axis."
            return f"{fault} the beam axis: {name} passes it at {distance:g} m. {advice}", key
    return None


def _too_many_corners(section: CrossSection) -> tuple[str, str] | None:
    count = sum(map(len, (*section.outlines, section.wall)))
    if section.is_regular or count <= MAX_IRREGULAR_CORNERS:
        return None
    return (
        f"makes {count:,} corners on all plates and the pipe. Where a turn by one plate changes "
        f"the cross-section, the limit is {MAX_IRREGULAR_CORNERS:,}."
    ), "outline" if section.outline else "pipe"


def _contact(section: CrossSection) -> tuple[str, str] | None:
    gap, wall = MIN_GAP * section.reach / section.unit, section.wall
    key = "outline" if section.outline else "pipe"
    key = key if section.is_centred else "plate_offsets"
    advice = f"Keep a gap of {MIN_GAP * section.reach:g} m or more."

    def place(corners: Corners | None, side: int, whose: str) -> str:
        return f", at {polygon.side_name(corners, side)} of {whose}" if corners else ""

    for plate, outline in enumerate(section.outlines):
        if sides := polygon.first_contact(outline, wall, gap):
            where = place(section.outline, sides[0], "the plate")
            where += place(section.pipe, sides[1], "the pipe")
            return f"makes plate {plate} touch the pipe{where}. {advice}", key
        if not polygon.encloses(wall, complex(outline[0].at(-1))):
            where = ", with its corner 1" if section.outline else ""
            return f"leaves plate {plate} outside the pipe{where}. Check the units.", key
    for (plate, one), (other, two) in itertools.combinations(enumerate(section.outlines), 2):
        if sides := polygon.first_contact(one, two, gap):
            where = place(section.outline, sides[0], f"plate {plate}")
            return f"makes plates {plate} and {other} touch{where}. {advice}", key
    return None
