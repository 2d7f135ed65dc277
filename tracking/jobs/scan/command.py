"""`stripline scan`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from tracking.output.call import Call, Force
from tracking.output.terminal import shown_progress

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
    call: Call,
    vary: VaryOption,
    output: ScanFolderOption = None,
    scheduler: SchedulerOption = None,
    force: Force = False,
) -> None:
    """Run the experiment over a grid of keys. The same command resumes an interrupted scan."""
    from tracking.jobs.scan.grid import Grid

    grid = Grid.of(call.study, _axes(vary))
    from tracking.jobs.scan.files import SCAN_FILES
    from tracking.jobs.scan.journal import JOURNAL_NAME
    from tracking.jobs.scan.run import run_grid
    from tracking.jobs.scan.wording import describe

    folder = output or Path(f"{call.study_file.stem}_scan_{grid.identity[:6]}")
    with shown_progress(0) as progress:
        result = run_grid(grid, folder, scheduler, force, progress)
    call.data = result.as_json() | {"output": str(folder)}
    describe(result, call)
    call.say(f"{', '.join(SCAN_FILES)} are in {folder}")
    if (folder / JOURNAL_NAME).exists():
        call.say("The same command tries the failed points again.")


def _axes(varied: Sequence[str]) -> dict[str, str]:
    from kickers.errors import InputError

    axes: dict[str, str] = {}
    for option in varied:
        key, _, text = option.partition("=")
        if not key.strip() or not text.strip():
            raise InputError(
                f"--vary {option} needs the form table.key=START:STOP:COUNT, or table.key=A,B,C."
            )
        if key in axes:
            raise InputError("is varied twice. Give all its values in one --vary.", key=key)
        axes[key] = text
    return axes
