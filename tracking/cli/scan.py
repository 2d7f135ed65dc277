"""`stripline scan`."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracking.cli.shell import (
    Answer,
    ForceOption,
    JsonOption,
    SetOption,
    StudyArgument,
    answering,
    progress_bar,
    read_study,
)
from tracking.cli.streams import print_remark

if TYPE_CHECKING:
    from tracking.progress import Progress
    from tracking.scan.result import ScanResult

_MOST_ROWS = 30

VaryOption = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="TABLE.KEY=START:STOP:COUNT",
        help="A key and its values: a range, or a list with commas. Repeat it for a grid.",
    ),
]
ScanFolderOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="By default a folder named for this scan."),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the dask cluster at this address.")
]


def scan(
    study_file: StudyArgument,
    vary: VaryOption,
    output: ScanFolderOption = None,
    scheduler: SchedulerOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Run the experiment over a grid of keys. The same command resumes an interrupted scan."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.scan.grid import Grid

        grid = Grid.of(study, _axes(vary))
        from tracking.scan.folder import SCAN_FILES
        from tracking.scan.journal import JOURNAL_NAME
        from tracking.scan.run import run_grid

        folder = output or Path(f"{study_file.stem}_scan_{grid.identity[:6]}")
        with _shown_progress() as progress:
            result = run_grid(grid, folder, scheduler, force, progress)
        answer.data = result.as_json() | {"output": str(folder)}
        _describe(result, answer)
        answer.say(f"{', '.join(SCAN_FILES)} are in {folder}")
        if (folder / JOURNAL_NAME).exists():
            answer.say("The same command tries the failed points again.")


def _axes(options: Sequence[str]) -> dict[str, str]:
    from kickers.errors import InputError

    axes: dict[str, str] = {}
    for option in options:
        key, _, text = option.partition("=")
        if not key.strip() or not text.strip():
            raise InputError(
                f"--vary {option} needs the form table.key=START:STOP:COUNT, or table.key=A,B,C."
            )
        if key in axes:
            raise InputError("is varied twice. Give all its values in one --vary.", key=key)
        axes[key] = text
    return axes


@contextmanager
def _shown_progress() -> Iterator[Progress]:
    """Bars on a terminal; in a batch job's log, a line for each tenth."""
    if sys.stderr.isatty():
        with progress_bar() as progress:
            yield progress
        return
    tenths: dict[str, int] = {}

    def log(stage: str, done: int, total: int) -> None:
        if tenths.get(stage) != 10 * done // total:
            tenths[stage] = 10 * done // total
            print_remark(f"{stage}: {done:,} of {total:,}")

    yield log


def _describe(result: ScanResult, answer: Answer) -> None:
    from tracking.scan.wording import scan_sentence
    from tracking.wording import with_error

    grid = result.grid
    answer.say(f"{scan_sentence(result)}.", "")
    if grid.size <= _MOST_ROWS:
        rows = [[*(axis.key for axis in grid.axes), "echo", "lost", "engine"]]
        for index in range(grid.size):
            point, labels = result.figures_at(index), grid.labels_at(index)
            if point["engine"] is None:
                rows.append([*labels, "failed", "", ""])
                continue
            echo = with_error(point["amplitude"], point["error"]) if point["turn"] else "none"
            rows.append([*labels, echo, f"{100 * point['lost']:.3g}%", point["engine"]])
        answer.table(rows, indent="  ")
    else:
        counts = Counter(engine or "failed" for engine in result.dataset["engine"].values.flat)
        answer.table([(name, f"{count:,} points") for name, count in counts.items()], indent="  ")
    answer.say("")
