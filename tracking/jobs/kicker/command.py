"""`stripline kicker` and `stripline match`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from tracking.output.call import Call, Force, Plot, check_plot

if TYPE_CHECKING:
    from tracking.study.units import Dimension

FrequencyOption = Annotated[
    str | None, typer.Option(metavar="F", help="Add the shunt and beam impedances there.")
]
TableOption = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write those over frequency as TFS, or S-parameters as .s4p or .s8p.",
    ),
]
LoadOption = Annotated[
    str, typer.Option(metavar="Z", help="The load on each plate, for the reflections.")
]
RoleOption = Annotated[str, typer.Option("--kicker", metavar="K", help="dipole or quadrupole.")]
ModeOption = Annotated[
    str | None,
    typer.Option(
        metavar="M",
        help="odd or even; quadrupole, dipole or sum; or geometric. Default: the driving mode.",
    ),
]
ImpedanceOption = Annotated[str, typer.Option(metavar="Z", help="The impedance wanted.")]


def kicker(
    call: Call,
    plot: Plot = None,
    load: LoadOption = "50 ohm",
    frequency: FrequencyOption = None,
    output: TableOption = None,
    force: Force = False,
) -> None:
    """Show the kickers' fields, impedances, terminations and kicks."""
    from lattices.files.atomic import check_free
    from tracking.jobs.kicker.run import describe_kickers
    from tracking.jobs.kicker.touchstone import ports_of
    from tracking.jobs.kicker.wording import describe
    from tracking.study.units import FREQUENCY, IMPEDANCE

    check_plot(plot, force)
    if output:
        check_free(output, force)
    with _naming_options("load", "frequency"):
        hertz = None if frequency is None else _quantity(frequency, FREQUENCY, "frequency")
        summary = describe_kickers(call.study, _quantity(load, IMPEDANCE, "load"), hertz)
    call.data = summary.as_json()
    for each in summary.kickers:
        if call.lines:
            call.say("")
        describe(each, call)
    if output:
        summary.save_response(output, force)
        call.data["output"] = str(output)
        call.say("", f"Wrote {output}")
    if plot:
        call.write_plot(summary.plot(bool(output and ports_of(output))), plot, force)


def match(
    call: Call, role: RoleOption, mode: ModeOption = None, impedance: ImpedanceOption = "50 ohm"
) -> None:
    """Find the plates' half-angle, width or distance for an impedance."""
    from lattices.placement import Role
    from tracking.jobs.kicker.run import match_kicker
    from tracking.jobs.kicker.wording import match_sentence, moved_line
    from tracking.study.units import IMPEDANCE

    with _naming_options("kicker", "mode", "impedance"):
        ohms = _quantity(impedance, IMPEDANCE, "impedance")
        found = match_kicker(
            call.study, cast(Role, role.strip().lower()), mode and mode.strip().lower(), ohms
        )
    call.data = found.as_json()
    call.say(f"{match_sentence(found.role, found.stripline, found.mode, ohms, found.shift)}.", "")
    if found.shift is not None:
        call.say(moved_line(found.stripline), "")
    rows = [(name, f"{value:.3f} Ω") for name, value in found.impedances.items()]
    call.table([*rows, (f"|X{found.stripline.main_order}|", f"{found.main_harmonic:.6f}")])


@contextmanager
def _naming_options(*names: str) -> Iterator[None]:
    """Spell an argument of the Python call as the option that gave it."""
    from kickers.errors import InputError

    try:
        yield
    except InputError as error:
        if error.key not in names:
            raise
        raise InputError(error.cause, f"--{error.key}") from None


def _quantity(text: str, dimension: "Dimension", key: str) -> float:
    from kickers.errors import InputError
    from tracking.study.units import parse_quantity

    try:
        return parse_quantity(text, dimension)
    except ValueError as error:
        raise InputError(f"= {text!r} {error}", key) from None
