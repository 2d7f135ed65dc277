"""`stripline fit`."""

from typing import Annotated

import typer

from tracking.jobs.measure import options
from tracking.output.call import Call, Folder, Force
from tracking.output.terminal import shown_progress

RefineOption = Annotated[
    bool, typer.Option("--refine", help="Fit through the study's own engine, after the theory.")
]
ActionOption = Annotated[
    str | None, typer.Option("--action", metavar="J", help='Where D is quoted, such as "20 um".')
]


def fit(
    call: Call,
    data: options.DataArgument,
    delays: options.DelayOption = None,
    q: options.LensOption = None,
    bpm: options.BpmOption = None,
    bunch: options.BunchOption = None,
    unit: options.UnitOption = None,
    kick_turn: options.KickTurnOption = None,
    action: ActionOption = None,
    refine: RefineOption = False,
    output: Folder = None,
    force: Force = False,
) -> None:
    """Find the detuning, the emittance and the diffusion in turn-by-turn data."""
    from tracking.jobs.fit.files import FIT_FILES
    from tracking.jobs.fit.run import fit_data
    from tracking.jobs.fit.wording import describe
    from tracking.output.folder import check_folder

    if output:
        check_folder(output, FIT_FILES, force)
    with shown_progress() as progress:
        result = fit_data(
            call.study,
            data,
            delays=delays,
            q=q,
            bpm=bpm or None,
            bunch=options.only(bunch, "--bunch"),
            unit=options.only(unit, "--unit"),
            kick_turn=options.only(kick_turn, "--kick-turn"),
            action=action,
            refine=refine,
            progress=progress,
        )
    folder = output or call.new_folder("fit")
    result.save(folder, overwrite=force)
    call.data = result.as_json() | {"output": str(folder)}
    describe(result, call)
    call.say(f"Wrote {', '.join(FIT_FILES)} to {folder}")
