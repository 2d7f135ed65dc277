"""What the jobs' results share: a `repr` of one line, and the way to their figure and files."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from tracking.output.wording import one_line_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The job's folder has `wording.headline`, `picture.JOB_figure` and `files.save_JOB`.

    Each takes the result. They are found by name when first used, as the commands are, so that a
    run that only wants the figures never loads Matplotlib.
    """

    _job: ClassVar[str]

    def __repr__(self) -> str:
        return one_line_repr(self, self._call("wording", "headline"), self.warnings)  # type: ignore[attr-defined]

    def _figure(self) -> "Figure":
        figure: Figure = self._call("picture", f"{self._job}_figure")
        return figure

    def _save(self, place: str | os.PathLike[str], overwrite: bool) -> None:
        self._call("files", f"save_{self._job}", Path(place), overwrite)

    def _call(self, file: str, function: str, *arguments: Any) -> Any:
        return getattr(import_module(f"tracking.jobs.{self._job}.{file}"), function)(
            self, *arguments
        )
