"""The `stripline` command. Each module here imports the physics late, so that it starts fast."""

import errno
import logging
import signal
from typing import Annotated

import typer

from tracking.cli import echo, fit, init, kicker, plan, ring, scan
from tracking.cli.limits import run_watched, spare_the_bytecode
from tracking.cli.streams import open_missing_streams, output_failed, print_answer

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


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """The options that stand before a command."""


# In the order of a design's life: init, kicker, match, ring, export, echo, scan, plan, fit.
for command in (
    init.init,
    kicker.kicker,
    kicker.match,
    ring.ring,
    ring.export,
    echo.echo,
    scan.scan,
    plan.plan,
    fit.fit,
):
    app.command()(command)


def main() -> None:
    open_missing_streams()
    spare_the_bytecode()
    # A batch system's SIGTERM then cleans up just as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Matplotlib complains of a cache that it cannot write, and then does well without.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    run_watched(_run)


def _run() -> None:
    try:
        app(prog_name="stripline")
    except OSError as error:
        # Typer prints the help itself.
        if error.errno != errno.ENOSPC:
            raise
        output_failed(error)
