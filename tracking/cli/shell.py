"""What all commands share: their options, and how they report results, warnings and errors."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from tracking.cli.limits import claim_algebra_memory
from tracking.cli.streams import fail, print_answer, print_remark
from tracking.machine import explained

if TYPE_CHECKING:
    from tracking.progress import Progress
    from tracking.study.study import Study

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="TABLE.KEY=VALUE", help="Replace a key of the study; none removes it."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, in SI units.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a PNG, PDF or SVG file.")
]
FolderOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="By default a new folder, here."),
]


@dataclass
class Answer:
    """What a command has to say: `data` with --json, else `lines`."""

    data: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def say(self, *lines: str) -> None:
        self.lines.extend(lines)

    def table(self, rows: Sequence[Sequence[str]], indent: str = "") -> None:
        """Rows of equal length, in left-aligned columns."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            self.say(indent + "  ".join(cells).rstrip())


@contextmanager
def answering(as_json: bool) -> Iterator[Answer]:
    """Run a command's body; print its warnings, and its answer or its one error with status 2."""
    answer, warnings = Answer(), list[str]()
    failure: BaseException | None = None
    with ExitStack() as stack:
        try:
            claim_algebra_memory()
            from tracking.caveats import gathered

            warnings = stack.enter_context(gathered())
            # Libraries that chatter must not spoil the JSON.
            with redirect_stdout(sys.stderr):
                yield answer
        except (Exception, KeyboardInterrupt) as error:
            failure = error
    for warning in warnings:
        print_remark(f"warning: {warning}")
    if failure is not None:
        _end_with(failure)
    if as_json:
        print_answer(json.dumps(answer.data | {"warnings": warnings}, indent=2, allow_nan=False))
    else:
        print_answer("\n".join(answer.lines))


def _end_with(failure: BaseException) -> NoReturn:
    """Only a fault of this program keeps its traceback."""
    if isinstance(failure, KeyboardInterrupt):
        print_remark("interrupted")
        raise typer.Exit(130)
    if reason := explained(failure):
        fail(reason)
    raise failure


def read_study(path: Path, settings: Sequence[str] | None) -> Study:
    """The study in `path`, with the changes of --set."""
    from tracking.study.study import load_study

    return load_study(path, read_settings(settings))


def read_settings(settings: Sequence[str] | None) -> dict[str, Any]:
    from kickers.errors import InputError
    from tracking.study.syntax import parse_value

    values = {}
    for setting in settings or ():
        key, _, text = setting.partition("=")
        if not key.strip() or not text.strip():
            raise InputError(f"--set {setting} needs the form table.key=value.")
        values[key] = None if text.strip().lower() == "none" else parse_value(text)
    return values


def new_folder(stem: str) -> Path:
    """`stem` in the working folder, or `stem-2` and so on where that is taken."""
    folder, count = Path(stem), 1
    while folder.exists():
        count += 1
        folder = Path(f"{stem}-{count}")
    return folder


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error for each stage that reports; it leaves no trace."""
    from rich.console import Console
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    console = Console(stderr=True)
    stages: dict[str, TaskID] = {}
    with Bars(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage)
            bars.update(stages[stage], completed=done, total=total)

        yield show
