"""`stripline design`."""

from tracking.output.call import Call, Force, NewStudy, Plot


def design(call: Call, output: NewStudy = None, plot: Plot = None, force: Force = False) -> None:
    """Choose what the study leaves out of its kickers, and write their specification."""
    from tracking.jobs.design.files import design_files
    from tracking.jobs.design.run import design_kickers
    from tracking.jobs.design.wording import describe
    from tracking.jobs.plan.command import write_study_of

    result, (path, report, *drawings) = write_study_of(
        call, "design", design_kickers, design_files, output, plot, force
    )
    names = {"output": str(path), "report": str(report), "drawings": list(map(str, drawings))}
    call.data = result.as_json() | names
    describe(result, call)
    call.say(f"Wrote {', '.join(map(str, filter(None, (path, *drawings, plot))))} and {report}")
