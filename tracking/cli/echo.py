"""`stripline echo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tracking.cli.shell import (
    Answer,
    FolderOption,
    ForceOption,
    JsonOption,
    SetOption,
    StudyArgument,
    answering,
    new_folder,
    progress_bar,
    read_study,
)

if TYPE_CHECKING:
    from tracking.result import EchoResult


def echo(
    study_file: StudyArgument,
    output: FolderOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Run the experiment, and find its echo."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.outputs.folder import check_folder
        from tracking.outputs.run_folder import RUN_FILES
        from tracking.run import run_echo

        if output:
            check_folder(output, RUN_FILES, force)
        with progress_bar() as progress:
            result = run_echo(study, progress=progress, snapshots=True)
        folder = output or new_folder(f"{study_file.stem}_run")
        result.save(folder, overwrite=force)
        answer.data = result.as_json() | {"output": str(folder)}
        _describe(result, answer)
        answer.say(f"Wrote {', '.join(RUN_FILES)} to {folder}")


def _describe(result: EchoResult, answer: Answer) -> None:
    from tracking.wording import echo_sentence, signed, volts

    answer.say(*(f"{echo_sentence(echo)}." for echo in (result.echo, *result.later_echoes)), "")
    strengths = {
        "dipole": f"a kick of {signed(result.kick_sigma)} σ",
        "quadrupole": f"q = {signed(result.q)}",
    }
    rows = []
    for role, strength in strengths.items():
        kicker = getattr(result, role)
        chosen = " (the best free slot)" if getattr(result.study, role).at is None else ""
        if result.study.ring.lattice == "smooth":
            chosen = ""
        rows.append((role, f"{volts(kicker.voltage)} at s = {kicker.at:.4g} m{chosen}: {strength}"))
    rows.append(("lost", f"{100 * result.lost:.3g}% of the beam"))
    rows.append(("engine", f"{result.engine}: {result.engine_reason}"))
    if result.signal.model_error:
        rows.append(("model error", f"up to {result.signal.model_error:.2g} of the kick"))
    rows += [("note", note) for note in result.signal.notes]
    answer.table(rows, indent="  ")
    answer.say("")
