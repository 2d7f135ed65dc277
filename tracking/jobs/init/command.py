"""`stripline init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from tracking.output.call import Call, Force

_DEFAULT = Path("study.toml")
LatticeOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="DECK...", help="Write a study for the ring in these files instead."),
]


def init(
    call: Call,
    file: Annotated[Path, typer.Argument(help="The study file to write.")] = _DEFAULT,
    force: Force = False,
    lattice: LatticeOption = None,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True)] = None,
) -> None:
    """Write the example study, or a first one for your own ring, with comments."""
    from kickers.errors import InputError
    from tracking.study.example import write_example

    if lattice:
        from tracking.jobs.init.run import write_study

        # An option takes one word, so the further decks come as arguments.
        words = [file, *(more or ())]
        file = next(
            (word for word in words if word.suffix == ".toml" or not word.exists()), _DEFAULT
        )
        write_study(file, [*lattice, *(w for w in words if w != file)], call.values, force)
    elif more:
        raise InputError(f"{more[0]} is one name too many. Put --lattice ahead of a ring's files.")
    else:
        write_example(file, call.values, overwrite=force)
    call.data = {"file": str(file)}
    call.say(f"Wrote {file}. Next: stripline echo {shlex.quote(str(file))}")
