"""The report of a plan."""

from tracking.jobs.echo.report import run_sections, signal_gallery
from tracking.jobs.plan.findings import PlanFindings
from tracking.jobs.plan.picture import current_figure, plan_figure
from tracking.jobs.plan.wording import (
    TOLERANCE_NOTE,
    decoherence_clause,
    outlook_rows,
    plan_sentence,
    series_rows,
    series_sentence,
    setting_rows,
)
from tracking.output.report.page import Gallery, Highlight, Report, Section, Table
from tracking.output.report.picture import column_picture, picture_of
from tracking.output.wording import signed, volts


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
            *_detunings_tables(plan),
        ],
        sections=[
            *_series_sections(plan),
            *current_sections(plan),
            Section("Signal", [signal_gallery(plan.run)]),
            *run_sections(plan.run),
        ],
        warnings=plan.warnings,
        study=plan.study,
    )


def _series_sections(plan: PlanFindings) -> list[Section]:
    if not plan.series:
        return []
    head, *rows = series_rows(plan.series)
    return [Section("Measuring the diffusion", [series_sentence(plan.series), Table(rows, head)])]


def current_sections(plan: PlanFindings) -> list[Section]:
    if not (plan.currents and plan.collective):
        return []
    figure = current_figure(plan.currents, plan.collective.current)
    caption = (
        "The echo at the planned settings against the current, from rough runs with space charge: "
        f"{decoherence_clause(plan.currents)}."
    )
    picture = picture_of(figure, "The echo against the current")
    return [Section("Current", [Gallery([picture], caption)])]


def _detunings_tables(plan: PlanFindings) -> list[Table]:
    rows = [
        (
            f"{signed(detuning, 4)} /m",
            volts(trial.setting.dipole_voltage),
            f"{trial.losses:.1%}",
            f"{1e3 * trial.size:.3g} mm" if trial.decohered else "no decoherence",
        )
        for detuning, trial in plan.detunings.items()
    ]
    caption = "The hardest kick at each detuning, with the theory's quadrupole"
    return [Table(rows, ("detuning", "dipole", "losses", "echo"), caption)] if rows else []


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
    caption = "The best voltages at each delay"
    return Table(rows, ("delay", "dipole", "quadrupole", "echo"), caption)
