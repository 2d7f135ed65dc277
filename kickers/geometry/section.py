"""The plates in their pipe, and the dimensions that can be built."""

import cmath
import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

from kickers import checks
from kickers.errors import InputError
from kickers.geometry.curve import Curve

Shape = Literal["arc", "flat"]
Edge = Literal["square", "round"]
Outline = tuple[Curve, ...]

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


@dataclass(frozen=True)
class CrossSection:
    """Equal plates in a round pipe, plate k of n centred at the angle 2πk/n. Lengths in m."""

    plates: int
    pipe_radius: float
    plate_radius: float
    half_angle: float | None = None
    shape: Shape = "arc"
    width: float | None = None
    thickness: float = 0.0
    edge: Edge = "square"
    plate_offsets: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        self._keep("plates", checks.whole(self.plates, "plates", 1, MAX_PLATES))
        checks.one_of(self.shape, "shape", ("arc", "flat"))
        checks.one_of(self.edge, "edge", ("square", "round"))
        self._keep("pipe_radius", checks.within(self.pipe_radius, "pipe_radius", *PIPE_RADII, "m"))
        self._check_radial_sizes()
        if self.shape == "arc":
            self._check_half_angle()
        else:
            self._check_width()
        if self.plate_offsets is not None:
            self._check_plate_offsets()

    @property
    def is_regular(self) -> bool:
        """Whether turning by one plate leaves the cross-section as it was."""
        return not any(x or y for x, y in self.plate_offsets or ())

    @property
    def is_thin_arcs(self) -> bool:
        """Whether this is the ideal kicker: thin arcs, centred in the pipe."""
        return self.shape == "arc" and not self.thickness and self.is_regular

    @property
    def main_order(self) -> int:
        """The lowest harmonic of the driving mode."""
        return max(self.plates // 2, 1)

    @property
    def radius_ratio(self) -> float:
        """b/a."""
        return self.plate_radius / self.pipe_radius

    @property
    def covered_angle(self) -> float:
        """Half the angle that a plate's face, without round edges, takes up seen from the axis."""
        if self.width is not None:
            return math.atan2(self.width / 2, self.plate_radius)
        assert self.half_angle is not None
        return self.half_angle

    @property
    def coverage_key(self) -> str:
        """The key that says how much of the pipe a plate covers."""
        return "half_angle" if self.shape == "arc" else "width"

    def coverage_range(self, gap: float | None = None) -> tuple[float, float]:
        """The least `half_angle` or `width`, and the most that leaves `gap` in m beside a plate."""
        gap = MIN_GAP * self.pipe_radius if gap is None else gap
        least, sector = MIN_SIZE * self.pipe_radius, math.pi / self.plates
        rounding = self.thickness / 2 if self.edge == "round" else 0.0
        # The corner, or the centre of the round edge, that comes nearest the neighbour.
        radius, margin = self.plate_radius + rounding, gap / 2 + rounding
        if self.shape == "arc":
            widest = sector - math.asin(min(margin / radius, 1.0))
            return least / self.plate_radius / 2, min(widest, MAX_HALF_ANGLE)
        reach, back = self.pipe_radius - gap - rounding, self.plate_radius + self.thickness
        half = math.sqrt(max(reach**2 - (back - rounding) ** 2, 0))
        if self.plates > 2:
            half = min(half, (radius * math.sin(sector) - margin) / math.cos(sector))
        return least, 2 * half

    @property
    def face(self) -> Curve:
        """The side of plate 0 that the beam sees, before any offset, in pipe radii."""
        return self._side(self.radius_ratio, 1)

    @cached_property
    def outlines(self) -> tuple[Outline, ...]:
        """Each plate as one curve, or if thick as a loop of four, in units of the pipe's radius."""
        first = self._outline()
        offsets = self.plate_offsets or ((0.0, 0.0),) * self.plates
        return tuple(
            tuple(curve.moved(turn, complex(*offset) / self.pipe_radius) for curve in first)
            for turn, offset in zip(self.turns, offsets, strict=True)
        )

    @property
    def turns(self) -> list[complex]:
        """The direction of each plate from the axis."""
        return [cmath.exp(2j * math.pi * k / self.plates) for k in range(self.plates)]

    @cached_property
    def aperture(self) -> float:
        """The radius in m of the largest circle about the pipe's centre that clears the plates."""
        if self.is_regular:
            return self.plate_radius
        curves = itertools.chain.from_iterable(self.outlines)
        return self.pipe_radius * min(float(curve.distance(0)) for curve in curves)

    def _side(self, radius: float, direction: int) -> Curve:
        if self.width is None:
            angle = direction * self.covered_angle
            return Curve.arc(0, radius, -angle, angle)
        up = direction * 0.5j * self.width / self.pipe_radius
        return Curve.line(radius - up, radius + up)

    def _outline(self) -> Outline:
        face = self.face
        if not self.thickness:
            return (face,)
        back = self._side(self.radius_ratio + self.thickness / self.pipe_radius, -1)
        return face, self._edge(face, back), back, self._edge(back, face)

    def _edge(self, before: Curve, after: Curve) -> Curve:
        start, end = complex(before.at(1)), complex(after.at(-1))
        if self.edge == "square":
            return Curve.line(start, end)
        angle = cmath.phase(start - end)
        return Curve.arc((start + end) / 2, abs(end - start) / 2, angle, angle - math.pi)

    def _keep(self, key: str, value: object) -> None:
        object.__setattr__(self, key, value)

    def _check_radial_sizes(self) -> None:
        pipe = self.pipe_radius
        reach, why = pipe * (1 - MIN_GAP), f"to fit inside pipe_radius = {pipe:g} m"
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
        limit = MAX_PLATE_OFFSET * self.plate_radius
        for plate, offset in enumerate(offsets):
            if math.hypot(*offset) > limit:
                raise InputError(
                    f"moves plate {plate} by {math.hypot(*offset):g} m, and the limit is "
                    f"{limit:g} m, half of plate_radius.",
                    key=key,
                )
        self._keep(key, offsets)
        if not self.is_regular and (contact := _contact(self)):
            raise InputError(
                f"makes {contact}. Keep a gap of {MIN_GAP * self.pipe_radius:g} m or more.", key=key
            )


@lru_cache(maxsize=256)
def _contact(section: CrossSection) -> str | None:
    """What touches what, if anything does."""
    for plate, outline in enumerate(section.outlines):
        if any(curve.comes_within(MIN_GAP, lambda z: 1 - abs(z)) for curve in outline):
            return f"plate {plate} touch the pipe"
    for (plate, one), (other, two) in itertools.combinations(enumerate(section.outlines), 2):
        if any(a.comes_within(MIN_GAP, b.distance) for a, b in itertools.product(one, two)):
            return f"plates {plate} and {other} touch"
    return None
