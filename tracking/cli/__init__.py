"""The `stripline` command. Each job's command imports the physics late, so that it starts fast."""

import atexit
import errno
import gc
import logging
import signal
from importlib import import_module
from typing import Annotated

import typer

from tracking.cli.limits import run_watched, spare_the_bytecode
from tracking.cli.shell import command_of
from tracking.output.streams import output_failed, prepare_streams, print_answer

# Each command, and the job whose command.py has a function of that name; in a design's order.
COMMANDS = {
    "init": "init",
    "kicker": "kicker",
    "match": "kicker",
    "ring": "ring",
    "export": "ring",
    "echo": "echo",
    "scan": "scan",
    "plan": "plan",
    "design": "design",
    "measure": "measure",
    "fit": "fit",
}

app = typer.Typer(
    help="Stripline kickers, and the beam echoes that they give in a ring.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print_answer(f"stripline {version('stripline-echo')}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
)


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """The options that stand before a command."""


for name, job in COMMANDS.items():
    body = getattr(import_module(f"tracking.jobs.{job}.command"), name)
    app.command(name)(
        command_of(
            body, reads_study=name not in ("init", "measure"), has_settings=name != "measure"
        )
    )


def main() -> None:
    prepare_streams()
    spare_the_bytecode()
    # A batch system's SIGTERM then cleans up just as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Matplotlib complains of a cache that it cannot write, and then does well without.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # Imports make very many lasting objects. Searching them for garbage, as they come and again at
    # the exit, would take much of a short run.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    run_watched(_run)


def _run() -> None:
    try:
        app(prog_name="stripline")
    except OSError as error:
        # Typer prints the help itself.
        if error.errno != errno.ENOSPC:
            raise
        output_failed(error)
