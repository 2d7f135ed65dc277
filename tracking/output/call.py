"""One use of a command: what it is given, what it answers, and the options that recur."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tracking.study.study import Study

Force = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a PNG, PDF or SVG file.")
]
Folder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="By default a new folder, here."),
]
NewStudy = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The new study; by default a new file, here."
    ),
]


@dataclass
class Call:
    """`values` are those of --set. The answer is `data` with --json, and else `lines`."""

    study_file: Path
    values: dict[str, Any] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def say(self, *lines: str) -> None:
        self.lines.extend(lines)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """Rows of equal length, in left-aligned columns."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            self.say("  " + "  ".join(cells).rstrip())

    def tables(self, *tables: Sequence[Sequence[str]]) -> None:
        """Each after an empty line."""
        for rows in tables:
            self.say("")
            self.table(rows)

    @cached_property
    def study(self) -> "Study":
        from tracking.study.study import load_study

        return load_study(self.study_file, self.values)

    def default_names(self, ending: str) -> Iterator[str]:
        """STEM_ending for the study's file, then STEM_ending-2 and so on."""
        name = f"{self.study_file.stem}_{ending}"
        return itertools.chain([name], (f"{name}-{count}" for count in itertools.count(2)))

    def new_folder(self, ending: str) -> Path:
        return next(path for path in map(Path, self.default_names(ending)) if not path.exists())

    def write_plot(self, figure: "Figure", path: Path, force: bool) -> None:
        from tracking.pictures.style import save_figure

        save_figure(figure, path, force)
        self.data["plot"] = str(path)
        self.say("", f"Wrote {path}")


def check_plot(path: Path | None, force: bool) -> None:
    if path:
        from tracking.pictures.style import check_picture_path

        check_picture_path(path, force)
