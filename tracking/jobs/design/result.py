"""A design as its user holds it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from tracking.jobs.design.findings import DesignFindings
from tracking.jobs.design.wording import design_sentence
from tracking.output.wording import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DesignResult(DesignFindings):
    def __repr__(self) -> str:
        return brief(self, design_sentence(self), self.warnings)

    def plot(self) -> "Figure":
        """Both cross-sections, with their dimensions."""
        from tracking.jobs.design.picture import design_figure

        return design_figure(self)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the complete study, its report as STEM.html, and each kicker as STEM_KICKER.dxf."""
        from tracking.jobs.design.files import save_design

        save_design(self, Path(path), overwrite)
