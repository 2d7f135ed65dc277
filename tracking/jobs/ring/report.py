"""The ring's section of a report."""

from collections.abc import Callable

from kickers.errors import InputError
from lattices.ring import Ring
from tracking.jobs.ring.picture import ring_figure
from tracking.jobs.ring.result import RingSummary
from tracking.jobs.ring.run import describe_ring
from tracking.jobs.ring.wording import optics_rows, ring_sentence
from tracking.output.report.page import Block, Gallery, ReportTable, Section
from tracking.output.report.picture import Picture, column_picture, kept_picture
from tracking.output.wording import signed
from tracking.runtime.caveats import gathered
from tracking.study.study import Study


def optics_section(
    study: Study,
    is_as_run: Callable[[RingSummary], bool] | None = None,
    footprint: Callable[[Ring], Gallery] | None = None,
) -> Section:
    """`is_as_run` tells whether the ring is still the one that an earlier result was made in."""
    try:
        with gathered():
            summary = describe_ring(study)
    except InputError as error:
        return Section("Optics", [f"The optics cannot be shown. {error}"])
    if is_as_run and not is_as_run(summary):
        return Section("Optics", ["The optics are not shown: the ring has changed since this run."])
    blocks: list[Block] = [footprint(summary.ring)] if footprint else []
    # The smooth ring has no elements, and the same optics all round.
    if summary.ring.spans:
        caption = "The ring's elements, β functions and dispersion, with the kickers' places."
        blocks.append(Gallery([_ring_picture(summary)], caption))
    figures = ReportTable([("ring", ring_sentence(summary.ring)), *optics_rows(summary)])
    return Section("Optics", [*blocks, _places_table(summary, study), figures])


def _ring_picture(summary: RingSummary) -> Picture:
    ring, kickers = summary.ring, summary.kickers
    places = [(role, kicker.at, kicker.kick.length) for role, kicker in kickers.items()]
    return kept_picture(
        f"ring {ring.name} {ring.fingerprint} {ring.spans} {places}",
        lambda: column_picture(ring_figure(ring, kickers), "β and dispersion round the ring", 0.8),
    )


def _places_table(summary: RingSummary, study: Study) -> ReportTable:
    places: dict[str, float] = {role: kicker.at for role, kicker in summary.kickers.items()}
    rows = []
    for name, s in (places | {"monitor": study.monitor.at}).items():
        local = summary.ring.optics_at(s)
        lengths = (s, *local.beta, local.dispersion[0])
        rows.append((name, *(f"{signed(round(length, 3), 4)} m" for length in lengths)))
    return ReportTable(rows, head=("", "s", "βx", "βy", "Dx"))
