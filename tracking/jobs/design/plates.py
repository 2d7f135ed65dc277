"""The matched cross-sections that a kicker may be given."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from kickers.design import match_coverage, match_plate_radius
from kickers.errors import InputError, warn
from kickers.stripline import Stripline
from lattices.placement import Role
from tracking.experiment.kicks import stripline_of
from tracking.jobs.design.requirements import Requirements
from tracking.output.wording import millimetres

# In Ω.
MATCHED_WITHIN = 0.1
# The plates that stand farthest out are the narrowest that are worth making, at this half-angle.
_NARROWEST = math.radians(5)
# The others stand at these shares of their radius.
_RADII = (1.0, 0.975, 0.94, 0.9, 0.85, 0.8, 0.74, 0.67, 0.59, 0.5, 0.4, 0.3)
# A share of the pipe's radius.
_LEAST_GAP = 0.04


@dataclass(frozen=True, eq=False)
class Plates:
    """`values` are the keys that were chosen, as a study spells them."""

    stripline: Stripline
    values: Mapping[str, str]


class MatchedPlates:
    """A kicker's matched plates, from the widest aperture inwards. Each is solved on demand."""

    def __init__(self, needs: Requirements, role: Role) -> None:
        self._needs, self._role, table = needs, role, needs.study.require(role)
        self._key = "width" if table.shape == "flat" else "half_angle"
        has_radius, has_coverage = (
            needs.gives(role, key) is not None for key in ("plate_radius", self._key)
        )
        self._found: dict[int, Plates | None] = {}
        self.size = 1
        if table.drawing or table.shape == "outline" or (has_radius and has_coverage):
            self._found[0] = self._as_given()
        elif has_radius:
            self._found[0] = self._matched({}, self._key)
        elif has_coverage:
            self._found[0] = self._matched({}, "plate_radius")
        else:
            self._outermost, self.size = self._largest_radius(), len(_RADII)

    def __getitem__(self, index: int) -> Plates | None:
        """None where no plates that keep their gaps are matched."""
        if index not in self._found and 0 <= index < self.size:
            self._found[index] = None
            radius = millimetres(_RADII[index] * self._outermost * (1 - 1e-3), 4)
            with suppress(InputError):
                plates = self._matched({"plate_radius": radius}, self._key)
                section = plates.stripline.section
                widest = section.coverage_range(_LEAST_GAP * section.reach)[1]
                if not index or getattr(section, self._key) <= widest:
                    self._found[index] = plates
        return self._found.get(index)

    def _stripline(self, values: Mapping[str, str | float]) -> Stripline:
        plain = {"length": 1.0, "ends": False, **values}
        keys = {f"{self._role}.{key}": value for key, value in plain.items()}
        return stripline_of(self._needs.study.with_values(keys), self._role)

    def _as_given(self) -> Plates:
        kicker, wanted = self._stripline({}), self._needs.impedance
        if abs((found := kicker.impedance(kicker.modes[0])) - wanted) > MATCHED_WITHIN:
            remedy = "Run match" if kicker.section.is_free else "Leave out one of their sizes"
            warn(
                f"The {self._role} kicker's plates are given, and have {found:.2f} Ω where "
                f"limits.impedance is {wanted:g} Ω. {remedy} to match them."
            )
        return Plates(kicker, {})

    def _matched(self, values: dict[str, str], key: str) -> Plates:
        """With the `key` that matches them, to the digits that a drawing carries."""
        if key == "plate_radius":
            size = self._solved(match_plate_radius, self._at_any_radius({})).plate_radius
        else:
            slim = 0.005 if key == "half_angle" else self._reach / 500
            size = getattr(
                self._solved(match_coverage, self._stripline({**values, key: slim})), key
            )
        assert size is not None
        text = f"{math.degrees(size):.5g} deg" if key == "half_angle" else millimetres(size, 5)
        return Plates(self._stripline(values | {key: text}), values | {key: text})

    def _largest_radius(self) -> float:
        narrow = _NARROWEST if self._key == "half_angle" else 1.6 * _NARROWEST * self._reach
        kicker = self._solved(match_plate_radius, self._at_any_radius({self._key: narrow}))
        return kicker.section.radius

    @property
    def _reach(self) -> float:
        table = self._needs.study.require(self._role)
        return table.pipe_radius or max(math.hypot(*corner) for corner in table.pipe)

    def _at_any_radius(self, values: dict[str, float]) -> Stripline:
        """At any radius that can be built."""
        errors = []
        for share in (0.6, 0.45, 0.75, 0.3, 0.85, 0.15):
            try:
                return self._stripline(values | {"plate_radius": share * self._reach})
            except InputError as error:
                errors.append(error)
        raise errors[-1]

    def _solved(
        self, match: Callable[[Stripline, str, float], Stripline], start: Stripline
    ) -> Stripline:
        try:
            return match(replace(start, offset=(0, 0)), start.modes[0], self._needs.impedance)
        except InputError as error:
            if error.key != "impedance":
                raise
            cause = error.cause.replace("reached:", f"reached by the {self._role} kicker:")
            with self._needs.study.blame():
                raise InputError(cause, "limits.impedance") from None
