"""The search over plates and places. Each pair of kickers is judged at its hardest allowed kick."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kickers.errors import InputError
from lattices.placement import ROLES, Role
from tracking.jobs.design.plates import MatchedPlates, Plates
from tracking.jobs.design.requirements import Requirements
from tracking.jobs.design.sites import Site, Sites
from tracking.jobs.plan.guess import Guess
from tracking.jobs.plan.limits import limits_of
from tracking.jobs.plan.run import no_plan
from tracking.jobs.plan.search import VoltageSearch
from tracking.jobs.plan.start import (
    best_start,
    first_delay,
    foresee,
    room_for_losses,
    warn_of_own_losses,
)
from tracking.jobs.plan.trials import Evaluator, Trial
from tracking.output.wording import volts
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.study.study import Study

_FIRST = {"dipole": 3.0, "quadrupole": 0.1}
_FIRST_PLATES = 2
# The search's kickers can give so much more than the best strengths so far, and the finished ones
# so much more than they need. The best lens is less well known than the hardest kick.
_SEARCH_RESERVE = {"dipole": 1.3, "quadrupole": 1.5}
_RESERVE = {"dipole": 1.1, "quadrupole": 1.4}
_PLACES = 3
# A design takes as long as so many plans.
_PLANS = 4
# The hardest kick is found with the first number, and its echo is measured with the second.
_PARTICLES, _MEASURING = 2**14, 2**16
# A change must gain the first share, or it is the noise of the sample. One that loses the second
# ends a walk.
_BETTER, _WORSE = 0.004, 0.01
# Unless the lens is too weak, a delay much longer than that of the search gains nothing.
_LONGEST_DELAY = 1.1

Layout = Mapping[Role, Site]


@dataclass(frozen=True)
class Candidate:
    """`strengths` are the trial's kick in σ and its q. A `fault` rules the candidate out."""

    layout: Layout
    trial: Trial
    strengths: Mapping[Role, float]
    merit: float
    fault: InputError | None = None


def values_of(needs: Requirements, layout: Layout) -> dict[str, Any]:
    """The keys that the study leaves out, but for the voltages."""
    values: dict[str, Any] = {}
    for role, site in layout.items():
        sizes = {"length": site.length, "at": site.at}
        chosen = {
            key: f"{size:.12g} m"
            for key, size in sizes.items()
            if size and needs.gives(role, key) is None
        }
        values |= {f"{role}.{key}": text for key, text in {**site.plates.values, **chosen}.items()}
    return values


class Designer:
    """It changes one kicker's plates or place at a time, and keeps what makes the echo gain."""

    def __init__(self, needs: Requirements, progress: Progress) -> None:
        self._needs, self._progress = needs, progress
        self._matched = {role: MatchedPlates(needs, role) for role in ROLES}
        self._index = {role: self._first_index(role) for role in ROLES}
        self._sites = Sites(needs, self._plates("dipole"))
        self._strengths = {role: needs.strength(role) or _FIRST[role] for role in ROLES}
        self._study = needs.for_plan(needs.study)
        self._delay = needs.study.echo.delay
        self._lens_sign = math.copysign(1, needs.gives("quadrupole", "voltage") or 1)
        self._evaluated: dict[str, Candidate] = {}

    def best_layout(self) -> tuple[Layout, dict[str, Any]]:
        """And the keys that start a plan well: the lens's sign, and limits."""
        best = self._start()
        steps = [(role, step) for role in ROLES for step in (self._best_place, self._best_plates)]
        for done, (role, step) in enumerate(steps):
            self._progress("Trying plates and places", done, len(steps))
            before, best = best, step(role, best)
        if best is not before:
            # The quadrupole's aperture changes what the dipole's may be.
            best = self._best_plates("dipole", best)
        self._progress("Trying plates and places", len(steps), len(steps))
        if best.fault:
            with self._needs.study.blame():
                raise best.fault
        layout, setting = {role: self._trimmed(role, best) for role in ROLES}, best.trial.setting
        warn_of_own_losses(self._needs.study, self._study)
        hints: dict[str, Any] = {"limits.losses": self._study.limits.losses}
        if self._needs.voltages(self._study_of(layout)).quadrupole:
            return layout, hints
        hints["quadrupole.voltage"] = setting.quadrupole_voltage
        longest = round(_LONGEST_DELAY * setting.delay)
        is_weak = abs(setting.quadrupole_voltage) >= self._needs.pulser("quadrupole")
        if not is_weak and longest < (self._study.limits.delay or math.inf):
            hints["limits.delay"] = longest
        return layout, hints

    def _first_index(self, role: Role) -> int:
        matched = self._matched[role]
        first = min(_FIRST_PLATES, matched.size - 1)
        indices = (*range(first, -1, -1), *range(first + 1, matched.size))
        for index in indices:
            if matched[index]:
                return index
        with self._needs.study.blame():
            raise InputError(
                f"= {self._needs.impedance:g} Ω cannot be reached by the {role} kicker with plates "
                "that keep their gaps. Change it, or the pipe or the thickness.",
                key="limits.impedance",
            )

    def _plates(self, role: Role) -> Plates:
        plates = self._matched[role][self._index[role]]
        assert plates
        return plates

    def _ranked(
        self, role: Role, plates: Plates, layout: Layout, near: float | None = None
    ) -> list[Site]:
        beside = [site for other, site in layout.items() if other != role]
        reserve = 1.01 if self._needs.strength(role) else _SEARCH_RESERVE[role]
        strength, kick = reserve * self._strengths[role], self._strengths["dipole"]
        return self._sites.ranked(role, plates, strength, kick, beside, near)

    def _first_layout(self) -> Layout:
        layout: dict[Role, Site] = {}
        for role in sorted(ROLES, key=lambda role: self._needs.gives(role, "at") is None):
            layout[role] = self._ranked(role, self._plates(role), layout)[0]
        return layout

    def _start(self) -> Candidate:
        """The strengths that are needed are not known at first, so the kickers are sized anew."""
        if self._study.limits.detuning:
            study = self._study_of(self._first_layout())
            with gathered():
                ring = best_start(study, self._needs.voltages(study), silent)[0].study.ring
            detunings = ("detuning", "vertical_detuning")
            self._study = self._study.with_values(
                {f"ring.{key}": getattr(ring, key) for key in detunings}
            )
        self._progress("Sizing the kickers", 0, 1)
        for _ in range(6):
            assumed = dict(self._strengths)
            best = self._adopt(self._evaluate(self._first_layout()))
            if all(self._strengths[role] < 1.2 * assumed[role] for role in ROLES):
                break
            self._delay = self._needs.study.echo.delay
        self._progress("Sizing the kickers", 1, 1)
        return best

    def _best_place(self, role: Role, best: Candidate) -> Candidate:
        present = best.layout[role]
        for site in self._ranked(role, self._plates(role), best.layout)[:_PLACES]:
            if not (site.overlaps(present) and site.length < 1.2 * present.length):
                best = self._better(best, self._evaluate({**best.layout, role: site}))
        return best

    def _best_plates(self, role: Role, best: Candidate) -> Candidate:
        """Walk outwards, or else inwards, until a step loses, or two in a row gain nothing."""
        first, at = self._index[role], best.layout[role].at
        for direction in (-1, 1):
            index = first
            while abs((index := index + direction) - self._index[role]) <= 2:
                if (plates := self._matched[role][index]) is None:
                    break
                site = self._ranked(role, plates, best.layout, at)[0]
                keeps_places = site.overlaps(best.layout[role])
                other = self._evaluate({**best.layout, role: site}, keeps_places)
                if self._better(best, other) is other:
                    best, self._index[role] = other, index
                elif other.merit < best.merit - _WORSE * abs(best.merit):
                    break
            if self._index[role] != first:
                break
        return best

    def _better(self, best: Candidate, other: Candidate) -> Candidate:
        is_better = other.merit > best.merit + _BETTER * abs(best.merit)
        return self._adopt(other) if is_better else best

    def _adopt(self, candidate: Candidate) -> Candidate:
        if not candidate.fault:
            self._strengths = dict(candidate.strengths)
            self._lens_sign = math.copysign(1, candidate.trial.setting.quadrupole_voltage)
        return candidate

    def _study_of(self, layout: Layout) -> Study:
        endless = {f"{role}.ends": False for role in ROLES}
        return self._study.with_values(values_of(self._needs, layout) | endless)

    def _evaluate(self, layout: Layout, keeps_places: bool = False) -> Candidate:
        name = repr((values_of(self._needs, layout), self._delay))
        if name not in self._evaluated:
            with gathered():
                self._evaluated[name] = self._try(layout, keeps_places)
        return self._evaluated[name]

    def _try(self, layout: Layout, keeps_places: bool = False) -> Candidate:
        study, kick = self._study_of(layout), self._strengths["dipole"]
        guess, given = Guess(study), self._needs.voltages(study)
        limits = limits_of(study, guess, kick)
        self._delay = self._delay or first_delay(guess, limits, kick)
        search = VoltageSearch(
            Evaluator(study, _PARTICLES, study.simulation.seed + 1), guess, limits, given
        )
        sign = self._needs.gives("dipole", "voltage") or 1
        voltage = math.copysign(kick / guess.kick_per_volt, sign)
        first = search.first_setting(voltage, self._lens_sign, self._delay)
        for role, needed in zip(ROLES, (given.dipole, given.quadrupole), strict=True):
            if abs(needed or 0) > (pulser := self._needs.pulser(role)):
                fault = InputError(
                    f"= {volts(pulser)} is too low for the strength that the {role} kicker is "
                    f"given: the best one that fits needs {volts(abs(needed or 0))}.",
                    key=f"limits.{role}_voltage",
                )
                return Candidate(layout, Trial(first), {}, -1 - abs(needed or 0) / pulser, fault)
        if not self._evaluated:
            foresee(search, first, self._progress, _PLANS)
        trial, _ = search.hardest_kick(first)
        if not self._evaluated and (losses := room_for_losses(search, trial)):
            self._study = self._study.with_values({"limits.losses": losses})
            return self._try(layout)
        trial, size = self._with_best_sign(study, search, trial, keeps_places)
        voltage = abs(trial.setting.dipole_voltage)
        lens = abs(given.quadrupole or guess.quadrupole_voltage(voltage, self._delay))
        strengths: dict[Role, float] = {
            "dipole": self._needs.strength("dipole") or voltage * guess.kick_per_volt,
            "quadrupole": self._needs.strength("quadrupole") or lens * guess.lens_per_volt,
        }
        if search.allows(trial) and trial.size:
            return Candidate(layout, trial, strengths, size or trial.size)
        return Candidate(layout, trial, strengths, -trial.losses, no_plan(trial, search))

    def _with_best_sign(
        self, study: Study, search: VoltageSearch, trial: Trial, keeps_places: bool
    ) -> tuple[Trial, float]:
        """And its echo's size. Which sign of the lens is better depends on the kickers' places."""
        if not search.allows(trial):
            return trial, 0.0
        measuring, own = Evaluator(study, _MEASURING, study.simulation.seed + 1), trial.setting
        flipped = replace(own, quadrupole_voltage=-own.quadrupole_voltage)
        if (
            not (keeps_places or search.given.quadrupole or search.given.keeps_sign)
            and search.evaluator(flipped).size > trial.size
        ):
            other, _ = search.hardest_kick(flipped)
            trial = other if search.allows(other) and other.size > trial.size else trial
        return trial, measuring(trial.setting).size

    def _trimmed(self, role: Role, best: Candidate) -> Site:
        site = best.layout[role]
        reserve = 1.01 if self._needs.strength(role) else _RESERVE[role]
        length = self._sites.length_for(role, site.plates, site.at, reserve * best.strengths[role])
        return replace(site, length=min(length, site.length))
