"""A long job's progress, on a terminal or in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tracking.output.streams import print_remark
from tracking.runtime.progress import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error for each stage that reports; it leaves no trace."""
    from rich.console import Console
    from rich.progress import Progress as Bars

    console = Console(stderr=True)
    stages = {}
    with Bars(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage)
            bars.update(stages[stage], completed=done, total=total)

        yield show


@contextmanager
def progress_bar_or_log() -> Iterator[Progress]:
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
