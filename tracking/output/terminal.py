"""A long job's progress, on a terminal or in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tracking.output.streams import print_remark
from tracking.output.wording import duration
from tracking.runtime.progress import EXPECTED, Progress

# A first estimate needs a second or two of work to go by, and must come within ten of the start.
_FIRST_LINE_SECONDS, _LEAST_SAMPLE_SECONDS = 4.0, 1.0


@contextmanager
def shown_progress(quiet_seconds: float = _FIRST_LINE_SECONDS) -> Iterator[Progress]:
    """Bars on a terminal, and lines in a batch job's log once that time has passed."""
    if sys.stderr.isatty():
        with _bars() as progress:
            yield progress
    else:
        yield ProgressLog(quiet_seconds)


@dataclass
class _Stage:
    """When a stage first reported, how far it was then, and its last line's tenth and time."""

    began: float
    first_done: int
    tenth: int | None = None
    next_line: float = 0.0


class ProgressLog:
    """A line with the time left: at each tenth of a stage, and whenever its age has trebled."""

    def __init__(self, quiet_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._quiet_until = clock, clock() + quiet_seconds
        self._stages: dict[str, _Stage] = {}

    def __call__(self, name: str, done: int, total: int) -> None:
        if name.startswith(EXPECTED):
            print_remark(name)
            return
        now, stage = self._clock(), self._stages.get(name)
        if stage is None or done < stage.first_done:
            stage = self._stages[name] = _Stage(now, done)
        age, tenth = now - stage.began, 10 * done // total
        can_tell = age >= _LEAST_SAMPLE_SECONDS and stage.first_done < done < total
        is_due = tenth != stage.tenth or (can_tell and age >= stage.next_line)
        if now < self._quiet_until or not is_due:
            return
        stage.tenth, left = tenth, ""
        if can_tell:
            stage.next_line = 3 * age
            left = f", about {duration(age * (total - done) / (done - stage.first_done))} left"
        print_remark(f"{name}: {done:,} of {total:,}{left}")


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
            if stage.startswith(EXPECTED):
                console.print(stage, highlight=False)
                return
            if stage not in stages:
                stages[stage] = bars.add_task(stage)
            bars.update(stages[stage], completed=done, total=total)

        yield show
