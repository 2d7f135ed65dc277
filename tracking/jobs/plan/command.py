"""`stripline plan`."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from tracking.output.call import Call, Force, NewStudy, Plot, check_plot
from tracking.output.streams import print_remark
from tracking.output.terminal import shown_progress

ShotsOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Also write so many shots that measure the diffusion best."),
]
BpmOption = Annotated[
    list[str] | None,
    typer.Option(
        "--bpm", metavar="NAME", help="A monitor that reads them; again for more, or all."
    ),
]


def plan(
    call: Call,
    output: NewStudy = None,
    plot: Plot = None,
    shots: ShotsOption = None,
    bpm: BpmOption = None,
    force: Force = False,
) -> None:
    """Find the voltages and delay for the best echo within limits, and write them as a study."""
    from tracking.jobs.plan.files import plan_files, shot_files
    from tracking.jobs.plan.run import plan_echo
    from tracking.jobs.plan.wording import describe
    from tracking.measurements.shots import MAX_SHOTS

    def files_of(path: Path) -> list[Path]:
        return [*plan_files(path), *shot_files(path, min(shots or 0, MAX_SHOTS))]

    result, (path, report, *rest) = write_study_of(
        call, "plan", partial(plan_echo, shots=shots, bpm=bpm), files_of, output, plot, force
    )
    written = list(map(str, rest)) if result.series else []
    call.data = result.as_json() | {"output": str(path), "report": str(report), "shots": written}
    describe(result, call)
    call.say(f"Wrote {path}{f', {plot}' if plot else ''} and {report}")
    if written:
        call.say(f"To rehearse the series, run echo on each of {written[0]} to {written[-1]}.")


def write_study_of(
    call: Call,
    ending: str,
    job: Callable[..., Any],
    files_of: Callable[[Path], Sequence[Path]],
    output: Path | None,
    plot: Path | None,
    force: bool,
) -> tuple[Any, Sequence[Path]]:
    """Run a job whose result is a new study, and save that; give the result and its files."""
    from lattices.files.atomic import write_text
    from tracking.jobs.plan.interruption import InterruptedSearch
    from tracking.output.folder import check_folder
    from tracking.pictures.style import save_figure

    def chosen_files() -> Sequence[Path]:
        sets = (files_of(Path(f"{name}.toml")) for name in call.default_names(ending))
        free = (files for files in sets if not any(map(Path.exists, files)))
        return files_of(output) if output else next(free)

    check_plot(plot, force)
    for path in filter(None, (*chosen_files(), plot)):
        check_folder(path.parent, [path.name], force)
    try:
        with shown_progress() as progress:
            result = job(call.study, progress=progress)
    except InterruptedSearch as search:
        path, note = chosen_files()[0], "The best so far of an interrupted search"
        write_text(path, f"# {note}.\n{search.study.to_toml(path.absolute().parent)}", force)
        print_remark(f"{note}, an echo of about {search.trial.amplitude:.2f}, is in {path}")
        raise
    # Another run may have taken the default name meanwhile.
    files = chosen_files()
    result.save(files[0], overwrite=force)
    if plot:
        save_figure(result.plot(), plot, force)
    return result, files
