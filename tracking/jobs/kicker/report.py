"""The kickers' section of a report."""

import math

from kickers.errors import InputError
from kickers.stripline import GOOD_FIELD_TOLERANCE, KICK_TOLERANCE, Stripline
from tracking.jobs.kicker.findings import KickerSummary
from tracking.jobs.kicker.picture import cross_section_figure, harmonics_figure
from tracking.jobs.kicker.run import describe_kickers
from tracking.jobs.kicker.wording import load_words, strength_words
from tracking.output.report.page import Gallery, ReportTable, Section
from tracking.output.report.picture import COLUMN, Picture, kept_picture, picture_of
from tracking.output.wording import millimetres, side_by_side, volts
from tracking.runtime.caveats import gathered
from tracking.study.study import Study


def kickers_section(study: Study, *remarks: str) -> Section:
    """`remarks` say how the study's kickers bear on the answer."""
    try:
        # The job has said already what there is to warn of.
        with gathered():
            kickers = describe_kickers(study).kickers
            pictures = [picture for kicker in kickers for picture in _kicker_pictures(kicker)]
    except InputError as error:
        return Section("Kickers", [f"The kickers cannot be shown. {error}"])
    caption = (
        "The plates in their pipe, with the equipotentials, and the harmonics of the potential "
        "per volt. Order 1 is the dipole field and order 2 the quadrupole field."
    )
    head, *rows = side_by_side({kicker.role: _kicker_column(kicker) for kicker in kickers})
    return Section("Kickers", [*remarks, Gallery(pictures, caption), ReportTable(rows, head)])


def _kicker_pictures(kicker: KickerSummary) -> tuple[Picture, Picture]:
    """The runs of a series mostly share their plates, so each picture is kept by what it shows."""
    name, plates = f"The {kicker.role} kicker's", kicker.stripline
    title = f"{kicker.role.capitalize()} kicker"

    def section() -> Picture:
        return picture_of(cross_section_figure(plates, title, COLUMN / 2), f"{name} cross-section")

    def harmonics() -> Picture:
        return picture_of(harmonics_figure(kicker, COLUMN / 2), f"{name} harmonics")

    return (
        kept_picture(f"{name} cross-section {plates!r}", section),
        kept_picture(f"{name} harmonics {plates!r} {len(kicker.kick.knl)}", harmonics),
    )


def _kicker_column(kicker: KickerSummary) -> dict[str, str]:
    kick, stripline, mode = kicker.kick, kicker.stripline, kicker.modes[0]
    pipe = (
        millimetres(stripline.section.reach)
        if stripline.section.is_round
        else f"{len(stripline.section.wall)} corners"
        if stripline.pipe
        else "as drawn"
    )
    return {
        "voltage": volts(kick.voltage),
        "kick on the axis": strength_words(kicker, 4).removeprefix("K_q = "),
        "plates": _plates_words(stripline),
        "plate, pipe radius": f"{millimetres(stripline.section.radius)}, {pipe}",
        "length": f"{stripline.length:g} m",
        "driven impedance": f"{mode.impedance:.2f} Ω",
        "circuit": (
            f"{load_words(circuit.wiring.load)}, {circuit.flat_top:.4g} of a matched kick"
            if (circuit := kicker.circuit)
            else ""
        ),
        "end fields": "included" if stripline.ends else "left out",
        f"ideal to {GOOD_FIELD_TOLERANCE:.0%} within": millimetres(kicker.good_field_radius, 3),
        "highest harmonic kept": str(len(kick.knl)),
        f"kick exact to {KICK_TOLERANCE:.1%} within": millimetres(kicker.valid_radius, 3),
    }


def _plates_words(stripline: Stripline) -> str:
    thickness = f", {millimetres(stripline.thickness)} thick" if stripline.thickness else ""
    if drawing := stripline.section.drawing:
        return f"{stripline.plates} as in {drawing.name}"
    if stripline.outline:
        return f"{stripline.plates} outlines of {len(stripline.section.outlines[0])} corners"
    if stripline.half_angle is None:
        return f"{stripline.plates} flat, {millimetres(stripline.width or 0.0)} wide{thickness}"
    return f"{stripline.plates} arcs of ±{math.degrees(stripline.half_angle):.4g}°{thickness}"
