"""`stripline fit`."""

from pathlib import Path
from typing import Annotated, TypeVar

import typer

from tracking.output.call import Call, Folder, Force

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


def fit(
    call: Call,
    data: DataArgument,
    delays: DelayOption = None,
    bpm: BpmOption = None,
    bunch: BunchOption = None,
    unit: UnitOption = None,
    kick_turn: KickTurnOption = None,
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
    result = fit_data(
        call.study,
        data,
        delays=delays,
        bpm=_only(bpm, "--bpm"),
        bunch=_only(bunch, "--bunch"),
        unit=_only(unit, "--unit"),
        kick_turn=_only(kick_turn, "--kick-turn"),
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
