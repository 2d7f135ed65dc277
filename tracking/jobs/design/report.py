"""The report of a design: a specification for the workshop."""

from collections.abc import Iterator

from tracking.jobs.design.findings import DesignResult, Specification
from tracking.jobs.design.picture import design_figure
from tracking.jobs.design.wording import (
    TOLERANCE_NOTE,
    headline,
    kicker_rows,
    load_rows,
    termination_rows,
    tolerance_rows,
)
from tracking.jobs.plan import wording as plan_wording
from tracking.jobs.plan.report import plan_highlights, plan_sections, setting_tables
from tracking.output.report.page import Gallery, Report, ReportTable, Section
from tracking.output.report.picture import column_picture
from tracking.output.wording import signed


def design_report(design: DesignResult) -> Report:
    plan, kickers = design.plan, design.kickers.values()
    (head, *rows), loads = kicker_rows(design), load_rows(design)
    picture = column_picture(
        design_figure(design), "The cross-sections, with their dimensions", 0.7
    )
    tolerances = [tolerance_rows(kicker) for kicker in kickers if kicker.tolerances]
    return Report(
        command="design",
        answer=headline(design),
        picture=Gallery([picture], "The cross-sections. Each is also beside this file, as DXF."),
        highlights=plan_highlights(plan),
        details=[
            ReportTable(rows, head),
            ReportTable(termination_rows(design), caption="The resistors that absorb every mode"),
            ReportTable(loads[1:], loads[0]),
            *(table for kicker in kickers for table in _corner_tables(kicker)),
        ],
        sections=[
            Section(
                "Tolerances",
                [TOLERANCE_NOTE, *(ReportTable(each[1:], each[0]) for each in tolerances)],
            ),
            Section("Settings", [plan_wording.TOLERANCE_NOTE, *setting_tables(plan)]),
            *plan_sections(plan, design.costs),
        ],
        warnings=design.warnings,
        study=design.study,
    )


def _corner_tables(kicker: Specification) -> Iterator[ReportTable]:
    for key, what in (("outline", "plate 0"), ("pipe", "pipe")):
        if corners := getattr(kicker.stripline, key):
            rows = [
                (str(number), *(signed(1e3 * value, 6) for value in corner))
                for number, corner in enumerate(corners, start=1)
            ]
            caption = f"The corners of the {kicker.summary.role} kicker's {what}"
            yield ReportTable(rows, ("corner", "x (mm)", "y (mm)"), caption)
