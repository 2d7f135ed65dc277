"""The report of a plan."""

from tracking.jobs.echo.harmonics import HarmonicCosts
from tracking.jobs.echo.report import run_sections, signal_gallery
from tracking.jobs.plan.findings import PlanResult
from tracking.jobs.plan.picture import current_figure, plan_figure
from tracking.jobs.plan.wording import (
    TOLERANCE_NOTE,
    budget_rows,
    decoherence_clause,
    headline,
    outlook_rows,
    scatter_sentence,
    series_rows,
    series_sentence,
    setting_rows,
)
from tracking.output.report.page import Gallery, Highlight, Report, ReportTable, Section
from tracking.output.report.picture import column_picture, picture_of
from tracking.output.wording import signed, volts


def plan_report(plan: PlanResult) -> Report:
    """Its signal and phase space are those of the run that predicted the echo."""
    picture = column_picture(plan_figure(plan), "The echo's size against each setting")
    return Report(
        command="plan",
        answer=headline(plan),
        picture=Gallery([picture], TOLERANCE_NOTE),
        highlights=plan_highlights(plan),
        details=[*setting_tables(plan), _delays_table(plan), *_detunings_tables(plan)],
        sections=[*_budget_sections(plan), *_series_sections(plan), *plan_sections(plan)],
        warnings=plan.warnings,
        study=plan.study,
    )


def plan_highlights(plan: PlanResult) -> list[Highlight]:
    size = Highlight("echo", f"{1e3 * plan.promise.size:.3g} mm", f"on turn {plan.echo.turn}")
    return [*(Highlight(*row[:3]) for row in setting_rows(plan)[1:]), size]


def setting_tables(plan: PlanResult) -> list[ReportTable]:
    head, *rows = [(name, *margins) for name, _, _, *margins in setting_rows(plan)]
    return [ReportTable(rows, head), ReportTable(outlook_rows(plan), caption="What to expect")]


def plan_sections(plan: PlanResult, costs: HarmonicCosts | None = None) -> list[Section]:
    signal = Section("Signal", [signal_gallery(plan.run)])
    return [*_current_sections(plan), signal, *run_sections(plan.run, costs)]


def _budget_sections(plan: PlanResult) -> list[Section]:
    if not plan.budget:
        return []
    head, *rows = budget_rows(plan.budget)
    caption = (
        "Each share is of the echo at the planned delay. Other delays keep its kick and its q τ."
    )
    return [Section("Budget", [ReportTable(rows, head, caption)])]


def _series_sections(plan: PlanResult) -> list[Section]:
    if not plan.series:
        return []
    head, *rows = series_rows(plan.series)
    return [
        Section(
            "Measuring the diffusion",
            [series_sentence(plan.series), scatter_sentence(plan.series), ReportTable(rows, head)],
        )
    ]


def _current_sections(plan: PlanResult) -> list[Section]:
    if not (plan.currents and plan.collective):
        return []
    figure = current_figure(plan.currents, plan.collective.current)
    caption = (
        "The echo at the planned voltages against the current, from rough runs with space charge. "
        "A bunch's delay follows its synchrotron period. Here "
        f"{decoherence_clause(plan.currents)}."
    )
    picture = picture_of(figure, "The echo against the current")
    return [Section("Current", [Gallery([picture], caption)])]


def _detunings_tables(plan: PlanResult) -> list[ReportTable]:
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
    return [ReportTable(rows, ("detuning", "dipole", "losses", "echo"), caption)] if rows else []


def _delays_table(plan: PlanResult) -> ReportTable:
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
    return ReportTable(rows, ("delay", "dipole", "quadrupole", "echo"), caption)
