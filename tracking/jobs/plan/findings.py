"""A plan: its settings, its predicted echo, and what holds it back."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from kickers.arguments import typed
from tracking.analysis.current import CollectiveEstimate
from tracking.analysis.echoes import Echo
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.plan.budget import Budget
from tracking.jobs.plan.currents import CurrentSweep
from tracking.jobs.plan.limits import Limits
from tracking.jobs.plan.reach import Reach
from tracking.jobs.plan.series import Series
from tracking.jobs.plan.tolerances import Tolerance
from tracking.jobs.plan.trials import Setting, Trial
from tracking.output.result import Result
from tracking.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(Result):
    """`study` is the planned one. `run` is its echo, tracked on particles new to the search.

    `binding` names, for each setting, the limit that holds it, if one does. `delays` has the best
    trial at each delay that was considered, and `detunings` the first at each detuning, if the plan
    chose its `detuning`. `currents` is there when the study gives a current, and `series` when a
    number of shots was given. The `budget` says what fades the echo.
    """

    _job = "plan"

    study: Study
    promise: Trial
    binding: Mapping[str, str | None]
    limits: Limits
    reach: Reach
    synchrotron_periods: float | None
    negligible_current: float
    collective: CollectiveEstimate | None
    tolerances: Mapping[str, Tolerance]
    delays: tuple[Trial, ...]
    run: EchoResult
    warnings: tuple[str, ...]
    detuning: float = 0.0
    detunings: Mapping[float, Trial] = field(default_factory=dict)
    currents: CurrentSweep | None = None
    series: Series | None = None
    budget: Budget | None = None

    @property
    def setting(self) -> Setting:
        return self.promise.setting

    @property
    def echo(self) -> Echo:
        return self.run.echo

    @property
    def shots(self) -> tuple[Study, ...]:
        """A study for each shot of the `series`, with which `run_echo` rehearses it."""
        return self.series.studies(self.study, self.limits.noise) if self.series else ()

    def plot(self) -> "Figure":
        """A figure of the echo's size against each setting, with its tolerance."""
        return self._figure()

    @typed
    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the planned study to `path`, in the original's words, and its report as STEM.html.

        Its `shots` go to STEM_shot1.toml and on. Files that are there already are replaced only
        with `overwrite`.
        """
        self._save(path, overwrite)

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline plan --json` prints them."""
        reach = self.reach
        return {
            **asdict(self.setting),
            "detuning": self.detuning,
            "synchrotron_periods": self.synchrotron_periods,
            "kick_sigma": self.run.kick_sigma,
            "q": self.run.q,
            "echo": self.echo.as_json(),
            "model_error": self.run.signal.model_error,
            "size": self.promise.size,
            "size_error": reach.size_error,
            "signal_to_noise": reach.signal_to_noise,
            "lost": self.promise.lost,
            "pipe_lost": self.promise.pipe_lost,
            "limits": asdict(self.limits),
            "binding": dict(self.binding),
            "tolerances": {name: [t.low, t.high] for name, t in self.tolerances.items()},
            "diffusion": {"d0": reach.d0 and list(reach.d0), "d1": reach.d1 and list(reach.d1)},
            "delays": [trial.as_json() for trial in self.delays],
            "detunings": [{"detuning": key} | t.as_json() for key, t in self.detunings.items()],
            "currents": self.currents.as_json() if self.currents else [],
            "coherent_above": self.currents and self.currents.coherent_above,
            "series": self.series and self.series.as_json(),
            "budget": self.budget
            and self.budget.as_json() | {"series": self.series and self.series.budget_json()},
            "negligible_current": self.negligible_current,
            "collective": self.collective and self.collective.as_json(),
            "warnings": list(self.warnings),
        }
