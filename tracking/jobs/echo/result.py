"""An echo run as its user holds it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from tracking.jobs.echo.findings import EchoFindings
from tracking.jobs.echo.wording import headline
from tracking.output.wording import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EchoResult(EchoFindings):
    def __repr__(self) -> str:
        return brief(self, headline(self), self.warnings)

    def plot(self) -> "Figure":
        """The centroid and its envelope, turn by turn."""
        from tracking.jobs.echo.picture import echo_figure

        return echo_figure(self)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write result.nc, centroid.tfs, echo.png and report.html: all of them, or none."""
        from tracking.jobs.echo.files import save_run

        save_run(self, Path(folder), overwrite)


def load_result(path: str | os.PathLike[str]) -> EchoResult:
    """Open a run's folder, or its result.nc."""
    from tracking.jobs.echo.result_file import read_result

    return EchoResult(**vars(read_result(Path(path))))
