"""The report of a fit."""

from tracking.analysis.estimate import worded
from tracking.jobs.fit.findings import FitResult
from tracking.jobs.fit.picture import fit_figure
from tracking.jobs.fit.wording import estimate_rows, headline, monitor_rows
from tracking.jobs.kicker.report import kickers_section
from tracking.jobs.measure.wording import shot_rows
from tracking.jobs.ring.report import optics_section
from tracking.output.report.page import Gallery, Report, ReportTable, Section
from tracking.output.report.picture import column_picture


def fit_report(fit: FitResult) -> Report:
    picture = column_picture(fit_figure(fit), "The data against the fitted model")
    caption = (
        "Left, the measured positions within the model's envelope, and what is left when the "
        "model's oscillation is taken away. Right, single turns with the model through them."
    )
    estimates = ReportTable(estimate_rows(fit), caption="Estimates, with their 1σ errors")
    titles, *rows = shot_rows(fit.measured)
    fading = f"Tune diffusion {worded(fit.measured.tune_diffusion, '/turn')}."
    # A narrow page has room for the shots' figures only one under another.
    tables = [ReportTable(list(zip(titles, row, strict=True))) for row in rows]
    measured = Section("With no model", [fading, *tables])
    echoes = [
        (shot.source, str(shot.delay or ""), f"{shot.turns_used:,}", worded(shot.echo))
        for shot in fit.shots
    ]
    head, *each = monitor_rows(fit)
    monitors = [Section("Monitors", [ReportTable(each, head)])] if len(each) > 1 else []
    remark = "The kickers and the optics are the study's, from which the fit started."
    kickers = (
        [kickers_section(fit.study, remark)] if fit.study.dipole or fit.study.quadrupole else []
    )
    return Report(
        command="fit",
        answer=headline(fit),
        picture=Gallery([picture], caption),
        highlights=(),
        details=[
            estimates,
            ReportTable(echoes, ("file", "delay", "turns used", "echo")),
            *fit.notes,
        ],
        sections=[measured, *monitors, *kickers, optics_section(fit.study)],
        warnings=fit.warnings,
        study=fit.study,
    )
