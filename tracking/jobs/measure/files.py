"""The folder that a measurement leaves."""

import json
from pathlib import Path

from tracking.jobs.measure.findings import MeasureResult
from tracking.jobs.measure.picture import measure_figure
from tracking.output.folder import staged
from tracking.pictures.style import save_figure

MEASURE_FILES = ("measure.json", "measure.png")


def save_measure(result: MeasureResult, folder: Path, overwrite: bool) -> None:
    with staged(folder, MEASURE_FILES, overwrite) as scratch:
        text = json.dumps(result.as_json(), indent=2, allow_nan=False)
        (scratch / "measure.json").write_text(text + "\n", encoding="utf-8")
        save_figure(measure_figure(result), scratch / "measure.png", dpi=110)
