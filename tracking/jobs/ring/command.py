"""`stripline ring` and `stripline export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tracking.output.call import Call, Force, Plot, check_plot


class ExportCode(StrEnum):
    MADX = "madx"
    XSUITE = "xsuite"


CodeOption = Annotated[
    ExportCode, typer.Option(case_sensitive=False, help="The code that will read it.")
]
FileOption = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The new file.")]
ElementsOption = Annotated[
    bool, typer.Option("--elements-only", help="Just the kickers, and how to install them.")
]


def ring(call: Call, plot: Plot = None, force: Force = False) -> None:
    """Show the ring's optics, detuning and free slots."""
    from tracking.jobs.ring import wording
    from tracking.jobs.ring.run import describe_ring

    check_plot(plot, force)
    summary = describe_ring(call.study)
    call.data = summary.as_json()
    call.say(wording.ring_sentence(summary.ring), "")
    call.table(wording.optics_rows(summary))
    wording.describe_kickers(summary, call)
    wording.describe_slots(summary, call)
    if plot:
        call.write_plot(summary.plot(), plot, force)


def export(
    call: Call,
    to: CodeOption,
    output: FileOption,
    elements_only: ElementsOption = False,
    force: Force = False,
) -> None:
    """Write the ring with its timed kickers for MAD-X or Xsuite."""
    from tracking.jobs.ring.run import export_study
    from tracking.jobs.ring.wording import describe_kickers
    from tracking.output.wording import signed

    summary = export_study(
        call.study, to.value, output, elements_only=elements_only, overwrite=force
    )
    call.data = {"output": str(output), "to": to.value} | summary.as_json()
    call.say(f"Wrote {'the kickers of ' if elements_only else ''}{summary.ring.name} to {output}")
    describe_kickers(summary, call)
    optics = summary.ring.optics
    if to is ExportCode.MADX:
        call.say("", "Under TRACK, UPDATE the dipole kicker fires on MAD-X's turn 1.")
    if to is ExportCode.MADX and optics.drift_detuning:
        call.say(
            f"TRACK's exact drifts add {optics.drift_detuning:.3g} /m to the detuning of "
            f"{signed(optics.detuning, 4)} /m."
        )
