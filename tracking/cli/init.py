"""`stripline init`."""

from pathlib import Path
from typing import Annotated

import typer

from tracking.cli.shell import ForceOption, JsonOption, SetOption, answering, read_settings


def init(
    file: Annotated[Path, typer.Argument(help="The study file to write.")] = Path("study.toml"),
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Write the example study, with comments."""
    with answering(as_json) as answer:
        import shlex

        from tracking.study.example import write_example

        write_example(file, read_settings(settings), overwrite=force)
        answer.data = {"file": str(file)}
        answer.say(f"Wrote {file}. Next: stripline echo {shlex.quote(str(file))}")
