"""`stripline ring` and `stripline export`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tracking.cli.shell import (
    Answer,
    ForceOption,
    JsonOption,
    PlotOption,
    SetOption,
    StudyArgument,
    answering,
    read_study,
)

if TYPE_CHECKING:
    from tracking.study.study import Study
    from tracking.summaries.ring import RingSummary

_LISTED_SLOTS = 12


class Code(StrEnum):
    MADX = "madx"
    XSUITE = "xsuite"


def ring(
    study_file: StudyArgument,
    plot: PlotOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Show the ring's optics, detuning and free slots."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.summaries.ring import describe_ring

        if plot:
            from tracking.pictures.ring import ring_figure
            from tracking.pictures.style import check_picture_path, save_figure

            check_picture_path(plot, force)
        summary = describe_ring(study)
        answer.data = summary.as_json()
        _describe_optics(summary, answer)
        _describe_kickers(study, summary, answer)
        _describe_slots(summary, answer)
        if plot:
            save_figure(ring_figure(summary.ring, summary.kickers), plot, force)
            answer.data["plot"] = str(plot)
            answer.say("", f"Wrote {plot}")


def export(
    study_file: StudyArgument,
    to: Annotated[Code, typer.Option(case_sensitive=False, help="The code that will read it.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The new file.")],
    elements_only: Annotated[
        bool, typer.Option("--elements-only", help="Just the kickers, and how to install them.")
    ] = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Write the ring with its timed kickers for MAD-X or Xsuite."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.summaries.ring import export_study
        from tracking.wording import signed

        summary = export_study(
            study, to.value, output, elements_only=elements_only, overwrite=force
        )
        answer.data = {"output": str(output), "to": to.value} | summary.as_json()
        answer.say(
            f"Wrote {'the kickers of ' if elements_only else ''}{summary.ring.name} to {output}"
        )
        _describe_kickers(study, summary, answer)
        optics = summary.ring.optics
        if to is Code.MADX:
            answer.say("", "Under TRACK, UPDATE the dipole kicker fires on MAD-X's turn 1.")
        if to is Code.MADX and optics.drift_detuning:
            answer.say(
                f"TRACK's exact drifts add {optics.drift_detuning:.3g} /m to the detuning of "
                f"{signed(optics.detuning, 4)} /m."
            )


def _describe_optics(summary: "RingSummary", answer: Answer) -> None:
    from tracking.wording import signed

    ring, optics = summary.ring, summary.ring.optics
    answer.say(
        f"{ring.name}: {optics.circumference:.6g} m, {optics.revolution_time * 1e6:.4g} µs a turn",
        "",
    )
    detuning = {
        "dνx/dJx": optics.detuning,
        "dνx/dJy": optics.cross_detuning,
        "dνy/dJy": optics.vertical_detuning,
    }
    rows = [
        ("tunes", ", ".join(f"{tune:.4f}" for tune in optics.tunes)),
        ("chromaticity", ", ".join(signed(round(value, 3), 4) for value in optics.chromaticity)),
        (
            "detuning",
            ", ".join(f"{key} = {signed(value, 4)} /m" for key, value in detuning.items()),
        ),
    ]
    if optics.drift_detuning:
        rows.append(("", f"exact drifts would add {optics.drift_detuning:.3g} /m to dνx/dJx"))
    rows.append(("momentum compaction", signed(optics.momentum_compaction, 4)))
    rows.append(("slip factor", signed(optics.slip_factor, 4)))
    if rf := optics.rf:
        source = f" from {rf.voltage:.4g} V at harmonic {rf.harmonic}" if rf.harmonic else ""
        rows.append(("synchrotron tune", f"{rf.synchrotron_tune:.4g}{source}"))
    if ring.bend_model:
        rows.append(("bend model", ring.bend_model))
    knobs = [f"{name} = {signed(value, 7)}" for name, value in ring.knobs]
    for first in range(0, len(knobs), 3):
        rows.append(("" if first else "knobs", ", ".join(knobs[first : first + 3])))
    answer.table(rows, indent="  ")


def _describe_kickers(study: "Study", summary: "RingSummary", answer: Answer) -> None:
    from tracking.wording import volts

    rows = []
    for role, kicker in summary.kickers.items():
        chosen = getattr(study, role).at is None and summary.ring.spans
        place = f"at s = {kicker.at:.4f} m{' (the best free slot)' if chosen else ''}"
        beta = "βx = {:.3g} m, βy = {:.3g} m".format(*summary.beta_at(kicker.at))
        slices = f"{kicker.slices} slice{'s' if kicker.slices > 1 else ''}"
        rows.append((role, volts(kicker.kick.voltage), place, beta, slices))
    if rows:
        answer.say("", "Kickers")
        answer.table(rows, indent="  ")


def _describe_slots(summary: "RingSummary", answer: Answer) -> None:
    slots = summary.ring.slots
    if not slots:
        return
    longest = sorted(slots, key=lambda slot: -round(slot.length, 6))[:_LISTED_SLOTS]
    title = f"The {len(longest)} longest of {len(slots)} free slots (--json lists all)"
    answer.say("", title if len(longest) < len(slots) else "Free slots")
    rows = [("from (m)", "to (m)", "length (m)", "βx (m)", "βy (m)", "between")]
    for slot in sorted(longest, key=lambda slot: slot.start):
        start, end, length = (f"{value:7.3f}" for value in (slot.start, slot.end, slot.length))
        beta_x, beta_y = (f"{value:6.2f}" for value in summary.beta_at(slot.centre))
        rows.append((start, end, length, beta_x, beta_y, f"{slot.after} and {slot.before}"))
    answer.table(rows, indent="  ")
