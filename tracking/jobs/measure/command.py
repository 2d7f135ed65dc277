"""`stripline measure`."""

from typing import Annotated

import typer

from tracking.jobs.measure import options
from tracking.output.call import Call, Folder, Force, Plot, check_plot

PlaneOption = Annotated[
    str | None, typer.Option("--plane", metavar="x|y", help="By default x, if the files have it.")
]
TuneOption = Annotated[
    float | None,
    typer.Option("--tune", metavar="TUNE", help="A rough one, for the side of the half-integer."),
]


def measure(
    call: Call,
    data: options.DataArgument,
    delays: options.DelayOption = None,
    q: options.LensOption = None,
    bpm: options.BpmOption = None,
    bunch: options.BunchOption = None,
    unit: options.UnitOption = None,
    kick_turn: options.KickTurnOption = None,
    plane: PlaneOption = None,
    tune: TuneOption = None,
    plot: Plot = None,
    output: Folder = None,
    force: Force = False,
) -> None:
    """Read the tune, the decoherence and the echo off turn-by-turn data, with no study."""
    from tracking.jobs.measure import run
    from tracking.jobs.measure.files import MEASURE_FILES
    from tracking.jobs.measure.wording import headline, lacks, shot_rows
    from tracking.output.folder import check_folder

    check_plot(plot, force)
    if output:
        check_folder(output, MEASURE_FILES, force)
    result = run.measure(
        data,
        delays=delays,
        q=q,
        bpm=bpm or "all",
        bunch=options.only(bunch, "--bunch"),
        unit=options.only(unit, "--unit"),
        kick_turn=options.only(kick_turn, "--kick-turn"),
        plane=plane,
        tune=tune,
    )
    call.data, first = result.as_json(), result.shots[0]
    call.say(f"{headline(result)}.")
    call.tables(shot_rows(result))
    whose = f"The amplitude is that at {first.monitor}, of {len(first.monitors)} monitors."
    call.say("", *lacks(result), *[whose] * (len(first.monitors) > 1), *result.notes)
    if plot:
        call.write_plot(result.plot(), plot, force)
    if output or not plot:
        call.study_file = data[0]
        result.save(folder := output or call.new_folder("measure"), overwrite=force)
        call.data["output"] = str(folder)
        call.say("", f"Wrote {', '.join(MEASURE_FILES)} to {folder}")
