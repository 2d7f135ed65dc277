"""A fit as its user holds it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from tracking.jobs.fit.findings import FitFindings
from tracking.jobs.fit.wording import fit_sentence
from tracking.output.wording import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(FitFindings):
    def __repr__(self) -> str:
        return brief(self, fit_sentence(self), self.warnings)

    def plot(self) -> "Figure":
        """The measured positions against the fitted model."""
        from tracking.jobs.fit.picture import fit_figure

        return fit_figure(self)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write fit.json, fit.png and report.html: all of them, or none."""
        from tracking.jobs.fit.files import save_fit

        save_fit(self, Path(folder), overwrite)
