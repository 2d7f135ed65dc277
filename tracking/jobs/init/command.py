"""`stripline init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from tracking.output.call import Call, Force


def init(
    call: Call,
    file: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    force: Force = False,
) -> None:
    """Write the example study, with comments."""
    from tracking.study.example import write_example

    write_example(file, call.values, overwrite=force)
    call.data = {"file": str(file)}
    call.say(f"Wrote {file}. Next: stripline echo {shlex.quote(str(file))}")
