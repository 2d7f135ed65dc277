"""The report of a fit."""

from tracking.fit.result import FitResult
from tracking.fit.wording import estimate_rows, fit_sentence, measured
from tracking.pictures.fit import fit_figure
from tracking.report.apparatus import apparatus_of_study
from tracking.report.page import Gallery, Report, Section, Table
from tracking.report.picture import column_picture


def fit_report(fit: FitResult) -> Report:
    remark = "The kickers and the optics are the study's, from which the fit started."
    estimates = Table(estimate_rows(fit), caption="Estimates, with their 1σ errors")
    return Report(
        command="fit",
        answer=fit_sentence(fit),
        highlights=(),
        details=[estimates, *fit.notes],
        sections=[*apparatus_of_study(fit.study, remark), _signal(fit)],
        warnings=fit.warnings,
        study=fit.study,
    )


def _signal(fit: FitResult) -> Section:
    picture = column_picture(fit_figure(fit), "The data against the fitted model")
    caption = (
        "Left, the measured positions within the model's envelope, and what is left when the "
        "model's oscillation is taken away. Right, single turns with the model through them."
    )
    rows = [
        (shot.source, f"{shot.delay:,}", f"{shot.turns.size:,}", measured(shot.echo))
        for shot in fit.shots
    ]
    shots = Table(rows, ("file", "delay", "turns used", "echo"))
    return Section("Signal", [Gallery([picture], caption), shots])
