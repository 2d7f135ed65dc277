"""A design: the kickers to build, how exactly, and their predicted echo."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kickers.arguments import typed
from kickers.stripline import Stripline
from lattices.placement import Role
from tracking.analysis.echoes import Echo
from tracking.jobs.design.loads import OtherLoad
from tracking.jobs.design.tolerances import Margin
from tracking.jobs.echo.harmonics import HarmonicCosts
from tracking.jobs.kicker.findings import KickerSummary, finite_or_none
from tracking.jobs.plan.findings import PlanResult
from tracking.output.result import Result
from tracking.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Specification:
    """One kicker. `chosen` are the keys that the study left out, and `at` is its centre in m.

    `rounded_peak_field`, in V/m, is what square edges would have if they were made round.
    `end_share` is what the end fields add to the kick. `length_bound` is what holds the length, if
    the pulser is at its limit. `other_loads` say what an "open" or a "short" would change.
    """

    summary: KickerSummary
    at: float
    chosen: tuple[str, ...]
    rounded_peak_field: float | None
    end_share: float | None
    length_bound: str | None
    tolerances: Mapping[str, tuple[Margin, Margin]]
    other_loads: Mapping[str, OtherLoad] = field(default_factory=dict)

    @property
    def stripline(self) -> Stripline:
        return self.summary.stripline

    @property
    def impedance(self) -> float:
        """Of the driven mode, in Ω."""
        return self.stripline.impedance(self.stripline.modes[0])

    @property
    def pulser_current(self) -> float:
        """The largest on any one plate, in A."""
        currents = self.stripline.circuit.admittance @ self.stripline.drive
        if circuit := self.summary.circuit:
            currents = circuit.wiring.burden(self.impedance)[1] * np.array(self.stripline.drive)
        return float(np.abs(self.summary.kick.voltage * currents).max())

    def as_json(self) -> dict[str, Any]:
        """The figures for JSON, in SI units."""
        kicker, summary = self.stripline, self.summary
        sizes = ("pipe_radius", "half_angle", "width", "thickness", "length")
        return {
            "plate_radius": kicker.section.radius,
            **{key: getattr(kicker, key) for key in sizes},
            "at": self.at,
            "voltage": summary.kick.voltage,
            "chosen": list(self.chosen),
            "impedance": self.impedance,
            "impedances": {mode.name: mode.impedance for mode in summary.modes},
            "termination": summary.as_json()["termination"],
            "peak_field": finite_or_none(summary.peak_field),
            "rounded_peak_field": self.rounded_peak_field,
            "pulser_current": self.pulser_current,
            "pulse_power": summary.pulse_power,
            "end_share": self.end_share,
            "circuit": summary.circuit and summary.circuit.as_json(),
            "other_loads": {load: asdict(each) for load, each in self.other_loads.items()},
            "tolerances": {
                name: {"below": asdict(below), "above": asdict(above)}
                for name, (below, above) in self.tolerances.items()
            },
        }


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult(Result):
    """`study` is complete, and `plan` has its settings and the run that predicted its echo.

    `costs` say what the kickers' harmonics do to the echo, where the fast engine can tell.
    """

    _job = "design"

    study: Study
    dipole: Specification
    quadrupole: Specification
    plan: PlanResult
    costs: HarmonicCosts | None
    warnings: tuple[str, ...]

    @property
    def kickers(self) -> dict[Role, Specification]:
        return {"dipole": self.dipole, "quadrupole": self.quadrupole}

    @property
    def echo(self) -> Echo:
        """As tracked on particles that the search has not seen."""
        return self.plan.echo

    def plot(self) -> "Figure":
        """A figure of both cross-sections, with their dimensions."""
        return self._figure()

    @typed
    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the study to `path`, its report as STEM.html, and each kicker as STEM_KICKER.dxf.

        Files that are there already are replaced only with `overwrite`.
        """
        self._save(path, overwrite)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline design --json` prints them."""
        plan = self.plan.as_json()
        shared = ("delay", "detuning", "kick_sigma", "q", "echo", "model_error", "size", "lost")
        lengths = {f"{role}_length": each.length_bound for role, each in self.kickers.items()}
        return {
            **{role: each.as_json() for role, each in self.kickers.items()},
            **{key: plan[key] for key in (*shared, "pipe_lost")},
            "binding": plan["binding"] | lengths,
            "harmonics": self.costs and asdict(self.costs),
            "warnings": list(self.warnings),
        }
