"""`stripline plan`."""

from pathlib import Path
from typing import Annotated

import typer

from tracking.output.call import Call, Force, Plot, check_plot
from tracking.output.terminal import shown_progress

PlanFileOption = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The new study; by default a new file, here."
    ),
]


def plan(
    call: Call, output: PlanFileOption = None, plot: Plot = None, force: Force = False
) -> None:
    """Find the voltages and delay for the best echo within limits, and write them as a study."""
    from tracking.jobs.plan.files import plan_files
    from tracking.jobs.plan.run import plan_echo
    from tracking.jobs.plan.wording import describe
    from tracking.output.folder import check_folder
    from tracking.pictures.style import save_figure

    def chosen_files() -> tuple[Path, Path]:
        pairs = (plan_files(Path(f"{name}.toml")) for name in call.default_names("plan"))
        free = (pair for pair in pairs if not any(map(Path.exists, pair)))
        return plan_files(output) if output else next(free)

    check_plot(plot, force)
    for path in filter(None, (*chosen_files(), plot)):
        check_folder(path.parent, [path.name], force)
    with shown_progress() as progress:
        result = plan_echo(call.study, progress=progress)
    # Another plan may have taken the default name meanwhile.
    path, report = chosen_files()
    result.save(path, overwrite=force)
    if plot:
        save_figure(result.plot(), plot, force)
    call.data = result.as_json() | {"output": str(path), "report": str(report)}
    describe(result, call)
    call.say(f"Wrote {path}{f', {plot}' if plot else ''} and {report}")
