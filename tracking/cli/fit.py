"""`stripline fit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from tracking.cli.shell import (
    Answer,
    FolderOption,
    ForceOption,
    JsonOption,
    SetOption,
    StudyArgument,
    answering,
    new_folder,
    read_study,
)

if TYPE_CHECKING:
    from tracking.fit.result import FitResult

DataArgument = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Turn-by-turn files, one for each shot.")
]
DelayOption = Annotated[
    list[int] | None,
    typer.Option(
        "--delay",
        metavar="TURNS",
        help="Once for each file, or once for all. By default from the files' headers.",
    ),
]
# These are lists only so that a second value is noticed, where it would replace the first.
BpmOption = Annotated[
    list[str] | None,
    typer.Option("--bpm", metavar="NAME", help="The monitor or column: its name, or its place."),
]
BunchOption = Annotated[
    list[int] | None,
    typer.Option("--bunch", metavar="ID", help="The bunch, if a file has several."),
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option("--unit", metavar="UNIT", help="Of positions that name none: m, mm or um."),
]
KickTurnOption = Annotated[
    list[int] | None,
    typer.Option("--kick-turn", metavar="TURN", help="The dipole's turn in the files' own count."),
]
Value = TypeVar("Value")
_DELAY_SOURCES = {"option": "from --delay", "header": "from its header", "study": "from the study"}


def fit(
    study_file: StudyArgument,
    data: DataArgument,
    delays: DelayOption = None,
    bpm: BpmOption = None,
    bunch: BunchOption = None,
    unit: UnitOption = None,
    kick_turn: KickTurnOption = None,
    output: FolderOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Find the detuning, the emittance and the diffusion in turn-by-turn data."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.fit.run import fit_data
        from tracking.outputs.fit_folder import FIT_FILES
        from tracking.outputs.folder import check_folder

        if output:
            check_folder(output, FIT_FILES, force)
        result = fit_data(
            study,
            data,
            delays=delays,
            bpm=_only(bpm, "--bpm"),
            bunch=_only(bunch, "--bunch"),
            unit=_only(unit, "--unit"),
            kick_turn=_only(kick_turn, "--kick-turn"),
        )
        folder = output or new_folder(f"{study_file.stem}_fit")
        result.save(folder, overwrite=force)
        answer.data = result.as_json() | {"output": str(folder)}
        _describe(result, answer)
        answer.say(f"Wrote {', '.join(FIT_FILES)} to {folder}")


def _only(values: list[Value] | None, flag: str) -> Value | None:
    from kickers.errors import InputError

    if values and len(set(values)) > 1:
        raise InputError(
            f"{flag} is given as {' and '.join(map(str, values))}, but a fit takes one for all "
            "its files. Give it once."
        )
    return values[0] if values else None


def _describe(result: FitResult, answer: Answer) -> None:
    from tracking.fit.wording import estimate_rows, fit_sentence, measured

    answer.say(f"{fit_sentence(result)}.", "")
    answer.table(estimate_rows(result), indent="  ")
    answer.say("")
    rows = [
        (
            shot.source,
            f"delay {shot.delay} {_DELAY_SOURCES[shot.delay_source]}",
            f"echo {measured(shot.echo)}"
            + (f" on turn {shot.echo_turn}" if shot.echo_turn else ""),
        )
        for shot in result.shots
    ]
    answer.table(rows, indent="  ")
    answer.say("", *result.notes, "")
