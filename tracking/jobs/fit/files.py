"""The folder that a fit leaves."""

import json
from pathlib import Path

from tracking.jobs.fit.findings import FitResult
from tracking.jobs.fit.picture import fit_figure
from tracking.jobs.fit.report import fit_report
from tracking.output.folder import staged
from tracking.pictures.style import save_figure

FIT_FILES = ("fit.json", "fit.png", "report.html")


def save_fit(result: FitResult, folder: Path, overwrite: bool) -> None:
    with staged(folder, FIT_FILES, overwrite) as scratch:
        text = json.dumps(result.as_json(), indent=2, allow_nan=False)
        (scratch / "fit.json").write_text(text + "\n", encoding="utf-8")
        save_figure(fit_figure(result), scratch / "fit.png")
        fit_report(result).write(scratch / "report.html")
