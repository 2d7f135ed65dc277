"""The report of a design: a specification for the workshop."""

from collections.abc import Iterator

from tracking.jobs.design.findings import DesignFindings, Specification
from tracking.jobs.design.picture import design_figure
from tracking.jobs.design.wording import (
    TOLERANCE_NOTE,
    design_sentence,
    kicker_rows,
    termination_rows,
    tolerance_rows,
)
from tracking.jobs.echo.report import run_sections, signal_gallery
from tracking.jobs.plan import wording as plan_wording
from tracking.jobs.plan.report import current_sections
from tracking.output.report.page import Gallery, Highlight, Report, Section, Table
from tracking.output.report.picture import column_picture
from tracking.output.wording import signed


def design_report(design: DesignFindings) -> Report:
    plan, kickers = design.plan, design.kickers.values()
    (head, *rows), (_, *settings) = kicker_rows(design), plan_wording.setting_rows(plan)
    picture = column_picture(
        design_figure(design), "The cross-sections, with their dimensions", 0.7
    )
    size = Highlight("echo", f"{1e3 * plan.promise.size:.3g} mm", f"on turn {plan.echo.turn}")
    margins = [(name, tolerance, held_by) for name, _, _, tolerance, held_by in settings]
    tolerances = [tolerance_rows(kicker) for kicker in kickers if kicker.tolerances]
    return Report(
        command="design",
        answer=design_sentence(design),
        picture=Gallery([picture], "The cross-sections. Each is also beside this file, as DXF."),
        highlights=[*(Highlight(*setting[:3]) for setting in settings), size],
        details=[
            Table(rows, head),
            Table(termination_rows(design), caption="The resistors that absorb every mode"),
            *(table for kicker in kickers for table in _corner_tables(kicker)),
        ],
        sections=[
            Section(
                "Tolerances", [TOLERANCE_NOTE, *(Table(each[1:], each[0]) for each in tolerances)]
            ),
            Section(
                "Settings",
                [
                    plan_wording.TOLERANCE_NOTE,
                    Table(margins, ("", "tolerance", "held by")),
                    Table(plan_wording.outlook_rows(plan), caption="What to expect"),
                ],
            ),
            *current_sections(plan),
            Section("Signal", [signal_gallery(plan.run)]),
            *run_sections(plan.run, design.costs),
        ],
        warnings=design.warnings,
        study=design.study,
    )


def _corner_tables(kicker: Specification) -> Iterator[Table]:
    for key, what in (("outline", "plate 0"), ("pipe", "pipe")):
        if corners := getattr(kicker.stripline, key):
            rows = [
                (str(number), *(signed(1e3 * value, 6) for value in corner))
                for number, corner in enumerate(corners, start=1)
            ]
            caption = f"The corners of the {kicker.summary.role} kicker's {what}"
            yield Table(rows, ("corner", "x (mm)", "y (mm)"), caption)
