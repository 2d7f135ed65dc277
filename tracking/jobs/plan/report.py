"""The report of a plan."""

from tracking.jobs.echo.report import run_sections, signal_gallery
from tracking.jobs.plan.findings import PlanFindings
from tracking.jobs.plan.picture import plan_figure
from tracking.jobs.plan.wording import TOLERANCE_NOTE, outlook_rows, plan_sentence, setting_rows
from tracking.output.report.page import Gallery, Highlight, Report, Section, Table
from tracking.output.report.picture import column_picture
from tracking.output.wording import volts


def plan_report(plan: PlanFindings) -> Report:
    """Its signal and phase space are those of the run that made the promise."""
    _, *settings = setting_rows(plan)
    size = Highlight("echo", f"{1e3 * plan.promise.size:.3g} mm", f"on turn {plan.echo.turn}")
    margins = [(name, tolerance, held_by) for name, _, _, tolerance, held_by in settings]
    picture = column_picture(plan_figure(plan), "The echo's size against each setting")
    return Report(
        command="plan",
        answer=plan_sentence(plan),
        picture=Gallery([picture], TOLERANCE_NOTE),
        highlights=[*(Highlight(*setting[:3]) for setting in settings), size],
        details=[
            Table(margins, ("", "tolerance", "held by")),
            Table(outlook_rows(plan), caption="What to expect"),
            _delays_table(plan),
        ],
        sections=[Section("Signal", [signal_gallery(plan.run)]), *run_sections(plan.run)],
        warnings=plan.warnings,
        study=plan.study,
    )


def _delays_table(plan: PlanFindings) -> Table:
    rows = [
        (
            f"{trial.setting.delay:,} turns",
            volts(trial.setting.dipole_voltage),
            volts(trial.setting.quadrupole_voltage),
            f"{1e3 * trial.size:.3g} mm",
        )
        for trial in plan.delays
    ]
    caption = "The best voltages at each delay: a series for measuring diffusion"
    return Table(rows, ("delay", "dipole", "quadrupole", "echo"), caption)
