"""`stripline fit`."""

from pathlib import Path
from typing import Annotated, TypeVar

import typer

from tracking.output.call import Call, Folder, Force
from tracking.output.terminal import shown_progress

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
BpmOption = Annotated[
    list[str] | None,
    typer.Option(
        "--bpm",
        metavar="NAME",
        help="A monitor or column, by name or place; again for more, or all.",
    ),
]
RefineOption = Annotated[
    bool, typer.Option("--refine", help="Fit through the study's own engine, after the theory.")
]
# These are lists only so that a second value is noticed, where it would replace the first.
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


def fit(
    call: Call,
    data: DataArgument,
    delays: DelayOption = None,
    bpm: BpmOption = None,
    bunch: BunchOption = None,
    unit: UnitOption = None,
    kick_turn: KickTurnOption = None,
    refine: RefineOption = False,
    output: Folder = None,
    force: Force = False,
) -> None:
    """Find the detuning, the emittance and the diffusion in turn-by-turn data."""
    from tracking.jobs.fit.files import FIT_FILES
    from tracking.jobs.fit.run import fit_data
    from tracking.jobs.fit.wording import describe
    from tracking.output.folder import check_folder

    if output:
        check_folder(output, FIT_FILES, force)
    with shown_progress() as progress:
        result = fit_data(
            call.study,
            data,
            delays=delays,
            bpm=bpm or None,
            bunch=_only(bunch, "--bunch"),
            unit=_only(unit, "--unit"),
            kick_turn=_only(kick_turn, "--kick-turn"),
            refine=refine,
            progress=progress,
        )
    folder = output or call.new_folder("fit")
    result.save(folder, overwrite=force)
    call.data = result.as_json() | {"output": str(folder)}
    describe(result, call)
    call.say(f"Wrote {', '.join(FIT_FILES)} to {folder}")


def _only(values: list[Value] | None, flag: str) -> Value | None:
    from kickers.errors import InputError

    if values and len(set(values)) > 1:
        raise InputError(
            f"{flag} is given as {' and '.join(map(str, values))}, but a fit takes one for all "
            "its files. Give it once."
        )
    return values[0] if values else None
