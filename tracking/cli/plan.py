"""`stripline plan`."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Annotated

import typer

from tracking.cli.shell import (
    ForceOption,
    JsonOption,
    PlotOption,
    SetOption,
    StudyArgument,
    answering,
    progress_bar,
    read_study,
)

PlanFileOption = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The new study; by default a new file, here."
    ),
]


def plan(
    study_file: StudyArgument,
    output: PlanFileOption = None,
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Find the voltages and delay for the best echo within limits, and write them as a study."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.outputs.folder import check_folder
        from tracking.outputs.plan_files import plan_files
        from tracking.pictures.plan import plan_figure
        from tracking.pictures.style import check_picture_path, save_figure
        from tracking.plan.run import plan_echo
        from tracking.plan.wording import TOLERANCE_NOTE, outlook_rows, plan_sentence, setting_rows

        if plot:
            check_picture_path(plot, force)
        for path in filter(None, (*plan_files(output or _new_file(study_file.stem)), plot)):
            check_folder(path.parent, [path.name], force)
        with progress_bar() as progress:
            result = plan_echo(study, progress=progress)
        path = output or _new_file(study_file.stem)
        result.save(path, overwrite=force)
        if plot:
            save_figure(plan_figure(result), plot, force)
        report = plan_files(path)[1]
        answer.data = result.as_json() | {"output": str(path), "report": str(report)}
        answer.say(f"{plan_sentence(result)}.", "")
        answer.table(setting_rows(result), indent="  ")
        answer.say("")
        answer.table(outlook_rows(result), indent="  ")
        answer.say("", TOLERANCE_NOTE, f"Wrote {path}{f', {plot}' if plot else ''} and {report}")


def _new_file(stem: str) -> Path:
    from tracking.outputs.plan_files import plan_files

    paths = (Path(f"{stem}_plan{f'-{n}' if n > 1 else ''}.toml") for n in itertools.count(1))
    return next(path for path in paths if not any(file.exists() for file in plan_files(path)))
