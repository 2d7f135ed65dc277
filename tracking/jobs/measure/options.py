"""The options that say how to read turn-by-turn files, for `measure` and `fit`."""

from pathlib import Path
from typing import Annotated, TypeVar

import typer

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
LensOption = Annotated[
    list[float] | None,
    typer.Option("--q", metavar="Q", help="The lens β/f, given as --delay is; 0 for none."),
]
Value = TypeVar("Value")


def only(values: list[Value] | None, flag: str) -> Value | None:
    from kickers.errors import InputError

    if values and len(set(values)) > 1:
        raise InputError(
            f"{flag} is given as {' and '.join(map(str, values))}, but one serves all the "
            "files. Give it once."
        )
    return values[0] if values else None
