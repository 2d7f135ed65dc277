"""What a study asks of its kickers' design: what it gives, and what it leaves open."""

import math
from dataclasses import dataclass
from typing import Any

from kickers.errors import InputError
from lattices.placement import ROLES, Role
from tracking.experiment.installation import place_untimed
from tracking.experiment.kicks import STRENGTH_KEYS
from tracking.experiment.rings import ring_of
from tracking.jobs.plan.search import Given
from tracking.output.wording import volts
from tracking.study.study import Study
from tracking.study.tables import PULSER_VOLTAGE

IMPEDANCE = 50.0
LONGEST = 2.0
_MODES = {"dipole": "odd", "quadrupole": "quadrupole"}


@dataclass(frozen=True)
class Requirements:
    study: Study

    def __post_init__(self) -> None:
        with self.study.blame():
            for role in ROLES:
                self._check_kicker(role)
            limits, delay = self.study.limits, self.study.echo.delay
            if delay and delay > (limits.delay or delay):
                raise _past("limits.delay", f"{limits.delay:,}", "echo.delay", f"{delay:,}")
            if delay and delay < (limits.shortest_delay or delay):
                shortest = f"{limits.shortest_delay:,}"
                raise _past("limits.shortest_delay", shortest, "echo.delay", f"{delay:,}")

    @property
    def impedance(self) -> float:
        return self.study.limits.impedance or IMPEDANCE

    @property
    def longest(self) -> float:
        return self.study.limits.length or LONGEST

    def gives(self, role: Role, key: str) -> Any:
        return getattr(self.study.require(role), key)

    def strength(self, role: Role) -> float | None:
        """The size of the `kick_sigma` or `q`, if the study gives it."""
        given = self.gives(role, STRENGTH_KEYS[role])
        return given and abs(given)

    def pulser(self, role: Role) -> float:
        """The most voltage that the kicker may need."""
        limit = getattr(self.study.limits, f"{role}_voltage")
        return abs(self.gives(role, "voltage") or limit or PULSER_VOLTAGE)

    def length_serves_voltage(self, role: Role) -> bool:
        """Whether the voltage is given, and the length is left to set the kick."""
        return bool(self.gives(role, "voltage")) and self.gives(role, "length") is None

    def for_plan(self, study: Study) -> Study:
        """With limits that make a plan keep the delay, and stay under any given voltage."""
        values = {f"limits.{role}_voltage": self.pulser(role) for role in ROLES}
        if delay := self.study.echo.delay:
            values |= {"limits.delay": delay, "limits.shortest_delay": delay}
        return study.with_values(values)

    def voltages(self, study: Study) -> Given:
        """Those that follow from what is given, for the kickers of this `study`."""
        found = {role: self.gives(role, "voltage") for role in ROLES}
        if any(map(self.strength, ROLES)):
            idle = {f"{role}.voltage": 1.0 for role in ROLES if not self.strength(role)}
            placed = place_untimed(study.with_values(idle), ring_of(study))
            found |= {role: placed[role].kick.voltage for role in ROLES if self.strength(role)}
        dipole, quadrupole = (None if self.length_serves_voltage(r) else found[r] for r in ROLES)
        return Given(dipole, quadrupole, bool(self.gives("quadrupole", "voltage")))

    def _check_kicker(self, role: Role) -> None:
        table, limits = self.study.require(role), self.study.limits
        if table.pipe is None and table.drawing is None:
            self.study.require(f"{role}.pipe_radius")
        if table.mode not in (None, _MODES[role]):
            raise InputError(
                f'must be "{_MODES[role]}" or left out: that is the mode which design matches.',
                key=f"{role}.mode",
            )
        for key in ("voltage", STRENGTH_KEYS[role]):
            if getattr(table, key) == 0:
                raise InputError("= 0 leaves nothing to design. Leave it out.", f"{role}.{key}")
        pairs = (
            (f"{role}_voltage", "voltage", volts),
            ("length", "length", "{:g} m".format),
            *([("kick_sigma", "kick_sigma", "{:g}".format)] if role == "dipole" else []),
        )
        for limit, key, shown in pairs:
            most, given = getattr(limits, limit), getattr(table, key)
            if abs(given or 0) > (most or math.inf):
                raise _past(f"limits.{limit}", shown(most), f"{role}.{key}", shown(given))


def _past(limit: str, most: str, key: str, given: str) -> InputError:
    return InputError(f"= {most} rules out {key} = {given}. Change one, or leave {key} out.", limit)
