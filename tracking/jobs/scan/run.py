"""The scan itself: the quick points first, then those that need tracking, each saved as it ends."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kickers.arguments import typed
from kickers.checks import instance
from kickers.errors import InputError, warn
from lattices.files.scratch import HostError
from tracking.jobs.scan.cluster import connected, run_on_cluster
from tracking.jobs.scan.files import SCAN_FILES, finished_scan, resume_or_start, save_scan
from tracking.jobs.scan.findings import ScanResult, gather, warnings_of
from tracking.jobs.scan.grid import Grid
from tracking.jobs.scan.journal import Journal, open_journal
from tracking.jobs.scan.local import run_locally
from tracking.jobs.scan.point import Job, Point
from tracking.output.folder import check_folder
from tracking.runtime.caveats import warn_before
from tracking.runtime.progress import Progress, silent
from tracking.runtime.threads import usable_cores
from tracking.study.study import Study


@typed
def run_scan(
    study: Study,
    axes: Mapping[str, str | Iterable[Any]],
    folder: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
) -> ScanResult:
    """Run `study` at each point of a grid, and return the echoes of all the points.

    `axes` is like `{"dipole.voltage": "1 kV:3 kV:5", "echo.delay": [200, 300]}`.
    With a `folder`, each point is saved as it ends, the same call resumes an interrupted scan, and
    the result is written there; `overwrite` replaces another scan in it. `scheduler` is the address
    of a dask cluster to run on. `progress(stage, done, total)` is called as the work goes on.
    """
    if scheduler is not None:
        instance(scheduler, "scheduler", str, '"tcp://host:8786"')
    grid = Grid.of(study, axes)
    return run_grid(grid, None if folder is None else Path(folder), scheduler, overwrite, progress)


def run_grid(
    grid: Grid, folder: Path | None, scheduler: str | None, overwrite: bool, progress: Progress
) -> ScanResult:
    if folder is None:
        scan = _Scan(grid, progress)
        with scan.warning_before_errors():
            result = scan.run(scheduler)
    else:
        result = _run_in_folder(grid, folder, scheduler, overwrite, progress)
    warn(*result.warnings)
    return result


def _run_in_folder(
    grid: Grid, folder: Path, scheduler: str | None, overwrite: bool, progress: Progress
) -> ScanResult:
    check_folder(folder, SCAN_FILES, overwrite=True)
    with open_journal(folder) as journal:
        if journal.is_empty and not overwrite and (finished := finished_scan(grid, folder)):
            return finished
        scan = _Scan(grid, progress, journal, resume_or_start(grid, folder, journal, overwrite))
        with scan.warning_before_errors():
            try:
                result = scan.run(scheduler)
            finally:
                if all(point.failure for point in scan.points.values()):
                    journal.discard()
            save_scan(result, folder)
        # While the journal stays, the scan is unfinished, and the same call tries those again.
        if not any(point.may_pass for point in scan.points.values()):
            journal.discard()
    return result


@dataclass
class _Scan:
    grid: Grid
    progress: Progress
    journal: Journal | None = None
    points: dict[int, Point] = field(default_factory=dict)

    def run(self, scheduler: str | None) -> ScanResult:
        order = self.grid.order()
        with ExitStack() as stack:
            client = None if scheduler is None else stack.enter_context(connected(scheduler))
            self._run_stage("Scanning", order, client, quick_only=True)
            slow = [index for index in order if self.points[index].put_off]
            if slow:
                reason = self.points[slow[0]].put_off
                stage = f"Tracking what the fast engine refused ({reason})"
                self._run_stage(stage, slow, client, quick_only=False)
        if all(point.failure for point in self.points.values()):
            kind = HostError if self.points[0].may_pass else InputError
            with self.grid.study.blame():
                raise kind(
                    f"Every point failed. At {self.grid.label_at(0)}: {self.points[0].failure}"
                )
        return ScanResult(self.grid.study, self.grid.axes, gather(self.grid, self.points))

    @contextmanager
    def warning_before_errors(self) -> Iterator[None]:
        """A scan that ends with no result still says what its points had to warn of."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            warn_before(error, warnings_of(self.grid, self.points))
            raise

    def _run_stage(self, stage: str, indices: list[int], client: Any, quick_only: bool) -> None:
        grid = self.grid
        waiting = [index for index in indices if not (quick_only and index in self.points)]
        done = len(indices) - len(waiting)
        cores = grid.study.simulation.cores or usable_cores()
        # Spare cores go into the points. Their number must not depend on where a scan was resumed,
        # because it changes the order of Xsuite's sums.
        tracked = sum(bool(p.put_off) or p.engine == "xsuite" for p in self.points.values())
        cores_each = 1 if client else max(1, cores // (grid.size if quick_only else tracked))

        def job_of(index: int) -> Job:
            return Job(index, grid.study, grid.values_at(index), cores_each, quick_only)

        def keep(point: Point) -> None:
            nonlocal done
            self.points[point.index] = point
            if self.journal:
                self.journal.add(point)
            done += 1
            self.progress(stage, done, len(indices))

        self.progress(stage, done, len(indices))
        if client:
            run_on_cluster(waiting, job_of, keep, client, self.progress)
        elif waiting:
            run_locally(waiting, job_of, keep, cores)
