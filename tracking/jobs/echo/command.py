"""`stripline echo`."""

from tracking.output.call import Call, Folder, Force
from tracking.output.terminal import shown_progress


def echo(call: Call, output: Folder = None, force: Force = False) -> None:
    """Run the experiment, and find its echo."""
    from tracking.jobs.echo.files import run_files
    from tracking.jobs.echo.run import run_echo
    from tracking.jobs.echo.wording import describe
    from tracking.output.folder import check_folder

    if output:
        check_folder(output, run_files(call.study), force)
    with shown_progress() as progress:
        result = run_echo(call.study, progress=progress, snapshots=True)
    folder = output or call.new_folder("run")
    result.save(folder, overwrite=force)
    call.data = result.as_json() | {"output": str(folder)}
    describe(result, call)
    call.say(f"Wrote {', '.join(run_files(call.study))} to {folder}")
