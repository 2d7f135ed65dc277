"""The plates in their pipe, as outlines that touch nothing."""

import cmath
import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from kickers import checks
from kickers.errors import InputError
from kickers.geometry import polygon
from kickers.geometry.curve import Curve, Outline, Points
from kickers.geometry.dimensions import MIN_GAP, MIN_PLATE_RADIUS, Dimensions
from kickers.geometry.polygon import Corners

# A fraction of the plate radius.
MAX_PLATE_OFFSET = 0.5
# Of all plates and the pipe together, where they are not the same after a turn by one plate.
MAX_IRREGULAR_CORNERS = 2400
# In rad. A drawn corner that is flatter raises the field by a few per cent, a micrometre from it.
SMOOTH = math.radians(1)
# The solvers put a pipe of corners into a round one, which is so much wider. It holds no field.
_SURROUNDING = 1.25


@dataclass(frozen=True)
class CrossSection(Dimensions):
    """Plates in a pipe. Unless they are drawn, plate k of n is plate 0 turned by 2πk/n."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plate_offsets is not None:
            self._check_plate_offsets()
        if (self.is_free or self.pipe or not self.is_centred) and (fault := _fault(self)):
            raise InputError(*fault)

    @property
    def unit(self) -> float:
        """The solvers' unit of length, in m."""
        return self.reach * (1 if self.is_round else _SURROUNDING)

    @cached_property
    def radius(self) -> float:
        """b: the distance in m of the plates, before any offset, to which the harmonics refer."""
        if self.plate_radius:
            return self.plate_radius
        plates = self._plates if self.drawing else self._plates[:1]
        return self.unit * min(polygon.nearest_side(plate)[1] for plate in plates)

    @property
    def is_centred(self) -> bool:
        return not any(x or y for x, y in self.plate_offsets or ())

    @cached_property
    def is_regular(self) -> bool:
        """Whether turning by one plate leaves the cross-section as it was."""
        is_even = self.is_centred and (not self.drawing or self.drawing.is_regular)
        return is_even and (self.is_round or polygon.repeats(self.wall, self.plates))

    @property
    def is_thin(self) -> bool:
        return len(self._plates[0]) == 1

    @property
    def is_smooth(self) -> bool:
        """Whether no edge or corner of a plate or a fin makes the field unbounded."""
        if self.is_thin or self.outline:
            return False
        sharpest = max(max(polygon.jutting_angles(plate)) for plate in self._plates)
        return max(sharpest, -min(polygon.jutting_angles(self.wall))) < SMOOTH

    @property
    def is_thin_arcs(self) -> bool:
        """Whether this is the ideal kicker: thin arcs, centred in a round pipe."""
        if not (self.is_thin and self.is_round and self.is_regular):
            return False
        face = self._plates[0][0]
        return abs(face.middle * face.curvature - 1) < 1e-9

    @property
    def radius_ratio(self) -> float:
        """b, in the solvers' unit."""
        return self.radius / self.unit

    @cached_property
    def outlines(self) -> tuple[Outline, ...]:
        """Each plate, in the solvers' unit. That of an arc or a flat plate begins with its face."""
        offsets = self.plate_offsets or ((0.0, 0.0),) * self.plates
        return tuple(
            polygon.moved(plate, 1, complex(*offset) / self.unit)
            for plate, offset in zip(self._plates, offsets, strict=True)
        )

    @cached_property
    def wall(self) -> Outline:
        """The pipe, in the solvers' unit."""
        if self.pipe:
            return polygon.sides_of(self.pipe, self.unit)
        if self.drawing and self.drawing.wall:
            return polygon.moved(self.drawing.wall, 1 / self.unit, 0)
        return tuple(Curve.arc(0, 1, k * math.pi / 2, (k + 1) * math.pi / 2) for k in range(4))

    @property
    def turns(self) -> list[complex]:
        """What takes plate 0 of a regular cross-section to each plate."""
        return [cmath.exp(2j * math.pi * k / self.plates) for k in range(self.plates)]

    @property
    def directions(self) -> list[complex]:
        """From the axis to each plate's centre, before any offset."""
        return [centre / abs(centre) for centre in map(polygon.centre, self._plates)]

    @property
    def mirrors(self) -> list[tuple[int, list[int]]]:
        """The signs for which z → ±z̄ changes nothing, with the plate that each plate becomes."""

        def same(one: Points, other: Points) -> bool:
            return all(np.abs(other - point).min() < 1e-12 for point in one)

        found, steps = [], range(self.plates)
        for sign, first in ((1, 0), (-1, self.plates // 2)):
            partners = [(first - plate) % self.plates for plate in steps]
            pairs = [(self.outlines[k], self.outlines[partners[k]]) for k in steps]
            pairs.append((self.wall, self.wall))
            if all(
                same(sign * polygon.marks(one).conj(), polygon.marks(other)) for one, other in pairs
            ):
                found.append((sign, partners))
        return found

    @cached_property
    def aperture(self) -> float:
        """The radius in m of the largest circle about the pipe's centre that clears all metal."""
        near = [
            *(() if self.is_centred else self.outlines),
            *(() if self.is_round else [self.wall]),
        ]
        distances = [self.unit * polygon.nearest_side(outline)[1] for outline in near]
        return min([*distances, self.radius] if self.is_centred else distances)

    def holds(self, z: Points) -> NDArray[np.bool_]:
        """Whether each point, in the solvers' unit, lies in the pipe or on it."""
        if self.is_round:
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
    def _plates(self) -> list[Outline]:
        """Before any offset."""
        if self.drawing:
            return [polygon.moved(plate, 1 / self.unit, 0) for plate in self.drawing.plates]
        first = self._first_plate()
        return [polygon.moved(first, turn, 0) for turn in self.turns]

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

    def _check_plate_offsets(self) -> None:
        key = "plate_offsets"
        given = checks.entries(self.plate_offsets, key, self.plates, "one [x, y] a plate")
        offsets = tuple(checks.pair(offset, key) for offset in given)
        limit = self.reach if self.drawing else MAX_PLATE_OFFSET * self.radius
        for plate, offset in enumerate(offsets):
            if math.hypot(*offset) > limit:
                raise InputError(
                    f"moves plate {plate} by {math.hypot(*offset):g} m, and the limit is "
                    f"{limit:g} m{', half of plate_radius' * (not self.drawing)}.",
                    key=key,
                )
        checks.store(self, plate_offsets=offsets)


@lru_cache(maxsize=256)
def _fault(section: CrossSection) -> tuple[str, str] | None:
    """What is wrong with the places of the conductors, and the key to blame."""
    return _misplaced_axis(section) or _too_many_corners(section) or _contact(section)


def _misplaced_axis(section: CrossSection) -> tuple[str, str] | None:
    least = MIN_PLATE_RADIUS * section.reach
    for plate, outline in enumerate(section.outlines if section.drawing else ()):
        is_near = polygon.nearest_side(outline)[1] * section.unit < least
        if is_near or (not section.is_thin and polygon.encloses(outline, 0j)):
            return f"has plate {plate} on the beam axis, or within {least:g} m of it.", "drawing"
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
    if section.drawing and count > MAX_IRREGULAR_CORNERS:
        return (
            f"has {count:,} lines and arcs, past the limit of {MAX_IRREGULAR_CORNERS:,}.",
            "drawing",
        )
    if section.is_regular or count <= MAX_IRREGULAR_CORNERS:
        return None
    return (
        f"makes {count:,} corners on all plates and the pipe. Where a turn by one plate changes "
        f"the cross-section, the limit is {MAX_IRREGULAR_CORNERS:,}."
    ), "outline" if section.outline else "pipe"


def _contact(section: CrossSection) -> tuple[str, str] | None:
    gap, wall = MIN_GAP * section.reach / section.unit, section.wall
    key = "drawing" if section.drawing else "outline" if section.outline else "pipe"
    key = key if section.is_centred else "plate_offsets"
    advice = f"Keep a gap of {MIN_GAP * section.reach:g} m or more."

    def place(corners: Corners | None, side: int, whose: str) -> str:
        return f", at {polygon.side_name(corners, side)} of {whose}" if corners else ""

    def near(curve: Curve) -> str:
        point = 1e3 * section.unit * curve.middle
        return f", on its curve through ({point.real:.4g}, {point.imag:.4g}) mm" * bool(
            section.drawing
        )

    for plate, outline in enumerate(section.outlines):
        if sides := polygon.first_contact(outline, wall, gap):
            where = place(section.outline, sides[0], "the plate") + near(outline[sides[0]])
            where += place(section.pipe, sides[1], "the pipe")
            return f"makes plate {plate} touch the pipe{where}. {advice}", key
        if not polygon.encloses(wall, complex(outline[0].at(-1))):
            where = ", with its corner 1" if section.outline else ""
            return f"leaves plate {plate} outside the pipe{where}. Check the units.", key
    for (plate, one), (other, two) in itertools.combinations(enumerate(section.outlines), 2):
        if sides := polygon.first_contact(one, two, gap):
            where = place(section.outline, sides[0], f"plate {plate}") + near(one[sides[0]])
            return f"makes plates {plate} and {other} touch{where}. {advice}", key
    return None
