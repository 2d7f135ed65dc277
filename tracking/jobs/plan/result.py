"""A plan as its user holds it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from tracking.jobs.plan.findings import PlanFindings
from tracking.jobs.plan.wording import plan_sentence
from tracking.output.wording import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlanResult(PlanFindings):
    def __repr__(self) -> str:
        return brief(self, plan_sentence(self), self.warnings)

    def plot(self) -> "Figure":
        """The echo's size against each setting, with its tolerance."""
        from tracking.jobs.plan.picture import plan_figure

        return plan_figure(self)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the planned study, in the original's words, and its report as STEM.html."""
        from tracking.jobs.plan.files import save_plan

        save_plan(self, Path(path), overwrite)
