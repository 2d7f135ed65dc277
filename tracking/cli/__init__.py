"""The `stripline` command. Each module here imports the physics late, so that it starts fast."""

import signal

import typer

from tracking.cli import echo, fit, init, kicker, plan, ring, scan

app = typer.Typer(
    help="Stripline kickers, and the beam echoes that they give in a ring.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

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
    # A batch system's SIGTERM then cleans up just as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app(prog_name="stripline")
