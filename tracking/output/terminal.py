"""A long job's progress, on a terminal or in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tracking.output.streams import print_remark
from tracking.runtime.progress import Progress


@contextmanager
def shown_progress(quiet_seconds: float = 10.0) -> Iterator[Progress]:
    """Bars on a terminal. In a batch job's log, a line for each tenth once that time has passed."""
    if sys.stderr.isatty():
        with _bars() as progress:
            yield progress
        return
    tenths: dict[str, int] = {}
    first = time.monotonic() + quiet_seconds

    def log(stage: str, done: int, total: int) -> None:
        if tenths.get(stage) != 10 * done // total and time.monotonic() >= first:
            tenths[stage] = 10 * done // total
            print_remark(f"{stage}: {done:,} of {total:,}")

    yield log


@contextmanager
def _bars() -> Iterator[Progress]:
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
