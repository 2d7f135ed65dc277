"""The folder that a scan leaves, and the points that an earlier start has left in it."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from kickers.arguments import typed
from kickers.errors import InputError
from tracking.jobs.scan.axes import Axis
from tracking.jobs.scan.findings import ScanResult
from tracking.jobs.scan.grid import Grid
from tracking.jobs.scan.journal import Journal
from tracking.jobs.scan.picture import scan_figure
from tracking.jobs.scan.point import Point
from tracking.jobs.scan.report import scan_report
from tracking.output.folder import check_folder, staged
from tracking.output.netcdf import read_dataset, write_dataset
from tracking.pictures.style import save_figure
from tracking.study.study import parse_study

SCAN_NAME = "scan.nc"
SCAN_FILES = (SCAN_NAME, "scan.png", "report.html")


@typed
def load_scan(path: str | os.PathLike[str]) -> ScanResult:
    """The result that was saved at `path`: a scan's folder, or its scan.nc."""
    path = Path(path) / SCAN_NAME if Path(path).is_dir() else Path(path)
    dataset = read_dataset(path)
    try:
        axes = json.loads(dataset.attrs["axes"]).items()
        study = parse_study(dataset.attrs["study"], path)
        # The first release kept only the peaks that were echoes.
        if "peak" not in dataset:
            dataset["peak"] = dataset["amplitude"].where(dataset["amplitude"] > 0)
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError("is not the result of a scan.", source=str(path)) from None
    return ScanResult(study, tuple(Axis(key, tuple(values)) for key, values in axes), dataset)


def save_scan(result: ScanResult, folder: Path) -> None:
    """Write all the files or none. The right to replace any was settled when the scan began."""
    with staged(folder, SCAN_FILES, overwrite=True) as scratch:
        write_dataset(result.dataset, result.study.resolved(), scratch / SCAN_NAME)
        save_figure(scan_figure(result), scratch / "scan.png")
        scan_report(result).write(scratch / "report.html")


def finished_scan(grid: Grid, folder: Path) -> ScanResult | None:
    """The result of this very scan, if the folder holds it."""
    with suppress(InputError):
        earlier = load_scan(folder / SCAN_NAME)
        if earlier.dataset.attrs.get("scan") == grid.identity:
            return ScanResult(grid.study, grid.axes, earlier.dataset)
    return None


def resume_or_start(
    grid: Grid, folder: Path, journal: Journal, overwrite: bool
) -> dict[int, Point]:
    """The points that are done already. Another scan's files give way only to `overwrite`."""
    points = journal.read(grid.identity)
    if points is not None:
        # A kill in the midst of saving leaves its scratch folder.
        for scratch in folder.glob(".partial-*"):
            shutil.rmtree(scratch, ignore_errors=True)
        # Whatever made a point fail may have been mended since.
        return {n: points[n] for n in range(grid.size) if n in points and not points[n].failure}
    if not overwrite and (not journal.is_empty or (folder / SCAN_NAME).exists()):
        raise InputError(
            "holds another scan: its study, its files or its axes differ. Choose another folder, "
            "or replace it with --force (overwrite=True).",
            source=str(folder),
        )
    check_folder(folder, SCAN_FILES, overwrite)
    journal.start(grid.identity)
    return {}
