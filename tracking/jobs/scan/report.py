"""The report of a scan."""

from collections import Counter

import numpy as np

from tracking.jobs.kicker.report import kickers_section
from tracking.jobs.ring.report import optics_section
from tracking.jobs.scan.findings import ScanResult
from tracking.jobs.scan.picture import scan_figure
from tracking.jobs.scan.wording import headline
from tracking.output.report.page import Block, Gallery, Highlight, Report, ReportTable
from tracking.output.report.picture import column_picture
from tracking.output.wording import signed, with_error

_BEST_POINTS = 10
_LISTED_VALUES = 8


def scan_report(scan: ScanResult) -> Report:
    grid, best = scan.grid, scan.best
    if best is None:
        shown = int(np.isfinite(scan.dataset["amplitude"].values).argmax())
        remark = f"The kickers and the optics are those at {grid.label_at(shown)}."
    else:
        shown = best
        remark = "The kickers and the optics are those of the point with the highest echo."
    picture = column_picture(scan_figure(scan), "The echo against the varied keys")
    caption = "The echo over the first amplitude, which is the centroid's just after the kick."
    details: list[Block] = [_axes_table(scan)]
    if best is not None:
        details.append(_best_points(scan))
    study = grid.study_at(shown)
    return Report(
        command="scan",
        answer=headline(scan),
        picture=Gallery([picture], caption),
        highlights=_highlights(scan),
        details=details,
        sections=[kickers_section(study, remark), optics_section(study)],
        warnings=scan.warnings,
        study=scan.study,
    )


def _highlights(scan: ScanResult) -> list[Highlight]:
    counts = Counter(scan.dataset["engine"].values.flat)
    engines = (
        f"{count:,} with the {name} engine" if name else f"{count:,} failed"
        for name, count in counts.most_common()
    )
    points = Highlight("points", f"{scan.grid.size:,}", ", ".join(engines))
    if scan.best is None:
        return [points]
    best = scan.figures_at(scan.best)
    return [
        Highlight("dipole kick", f"{signed(best['kick_sigma'])} σ", "at the highest echo"),
        Highlight("quadrupole q", signed(best["q"]), "at the highest echo"),
        Highlight("lost", f"{100 * best['lost']:.3g}%", "at the highest echo"),
        points,
    ]


def _axes_table(scan: ScanResult) -> ReportTable:
    rows = []
    for axis in scan.axes:
        count = len(axis.values)
        if count <= _LISTED_VALUES:
            rows.append((axis.key, "; ".join(map(axis.label, range(count)))))
        else:
            rows.append((axis.key, f"{count:,} values, {axis.label(0)} to {axis.label(count - 1)}"))
    return ReportTable(rows, caption="Varied, in place of the study's values")


def _best_points(scan: ScanResult) -> ReportTable:
    amplitudes = np.nan_to_num(scan.dataset["amplitude"].values).ravel()
    highest = np.argsort(-amplitudes, kind="stable")[:_BEST_POINTS]
    rows = []
    for index in map(int, highest[amplitudes[highest] > 0]):
        point = scan.figures_at(index)
        echo = with_error(point["amplitude"], point["error"])
        labels = ", ".join(scan.grid.labels_at(index))
        rows.append((labels, echo, str(point["turn"]), f"{100 * point['lost']:.3g}%"))
    head = (", ".join(axis.key for axis in scan.axes), "echo", "turn", "lost")
    return ReportTable(rows, head, caption="The highest echoes")
