"""The sections that all reports share: the kickers, and their place in the optics."""

import math
from collections.abc import Sequence
from functools import lru_cache

from kickers.errors import InputError
from kickers.stripline import GOOD_FIELD_TOLERANCE, KICK_TOLERANCE, Stripline
from lattices.placement import ROLES
from tracking.caveats import gathered
from tracking.installation import kick_sigma, quadrupole_strength
from tracking.pictures.kicker import cross_section_figure, harmonics_figure
from tracking.pictures.ring import ring_figure
from tracking.report.page import Block, Gallery, Section, Table
from tracking.report.picture import COLUMN, Picture, column_picture, picture_of
from tracking.result import EchoResult
from tracking.study.study import Study
from tracking.summaries.kicker import KickerSummary, describe_kickers
from tracking.summaries.ring import RingSummary, describe_ring
from tracking.wording import signed, volts

_KICKERS, _OPTICS = "Kickers", "Optics"
# A ring that is loaded and tuned anew gives the same strengths far more closely than this.
_SAME_STRENGTH = 1e-4


def apparatus_of_study(study: Study, remark: str) -> list[Section]:
    """The study's kickers and ring; `remark` says how they bear on the answer."""
    return [_kickers(study, remark), _optics(study)]


def apparatus_of_run(run: EchoResult) -> list[Section]:
    """The kickers as they were run, which need no ring, and the ring if it is still to be had."""
    settings = {
        f"{role}.{key}": getattr(getattr(run, role), key)
        for role in ROLES
        for key in ("voltage", "at")
    }
    study = run.study.with_values(settings)
    return [_kickers(study), _optics(study, run)]


def _kickers(study: Study, *remarks: str) -> Section:
    try:
        # The job has said already what there is to warn of.
        with gathered():
            kickers = describe_kickers(study).kickers
            gallery = _kicker_gallery(kickers)
    except InputError as error:
        return Section(_KICKERS, [f"The kickers cannot be shown. {error}"])
    return Section(_KICKERS, [*remarks, gallery, _kicker_table(kickers)])


def _kicker_gallery(kickers: Sequence[KickerSummary]) -> Gallery:
    return Gallery(
        [picture for kicker in kickers for picture in _kicker_pictures(kicker)],
        "The plates in their pipe, with the equipotentials, and the harmonics of the potential "
        "per volt. Order 1 is the dipole field and order 2 the quadrupole field.",
    )


# The runs of a series mostly share their kickers.
@lru_cache(maxsize=8)
def _kicker_pictures(kicker: KickerSummary) -> tuple[Picture, Picture]:
    name = f"The {kicker.role} kicker's"
    return (
        picture_of(cross_section_figure(kicker, COLUMN / 2), f"{name} cross-section"),
        picture_of(harmonics_figure(kicker, COLUMN / 2), f"{name} harmonics"),
    )


def _kicker_table(kickers: Sequence[KickerSummary]) -> Table:
    columns = [_kicker_column(kicker) for kicker in kickers]
    rows = [(label, *(column[label] for column in columns)) for label in columns[0]]
    return Table(rows, head=("", *(kicker.role for kicker in kickers)))


def _kicker_column(kicker: KickerSummary) -> dict[str, str]:
    kick, stripline, mode = kicker.kick, kicker.stripline, kicker.modes[0]
    angle, gradient = f"{signed(1e3 * kick.angle, 4)} mrad", f"{signed(kick.k_q, 4)} /m"
    return {
        "voltage": volts(kick.voltage),
        "kick on the axis": angle if kicker.role == "dipole" else gradient,
        "plates": _plates(stripline),
        "plate, pipe radius": f"{_mm(stripline.plate_radius)}, {_mm(stripline.pipe_radius)}",
        "length": f"{stripline.length:g} m",
        "driven impedance": f"{mode.impedance:.2f} Ω",
        "end fields": "included" if stripline.ends else "left out",
        f"ideal to {GOOD_FIELD_TOLERANCE:.0%} within": _mm(kicker.good_field_radius, 3),
        "highest harmonic kept": str(len(kick.knl)),
        f"kick exact to {KICK_TOLERANCE:.1%} within": _mm(kicker.valid_radius, 3),
    }


def _plates(stripline: Stripline) -> str:
    thickness = f", {_mm(stripline.thickness)} thick" if stripline.thickness else ""
    if stripline.half_angle is None:
        return f"{stripline.plates} flat, {_mm(stripline.width or 0.0)} wide{thickness}"
    return f"{stripline.plates} arcs of ±{math.degrees(stripline.half_angle):.4g}°{thickness}"


def _mm(length: float, digits: int = 4) -> str:
    return f"{1e3 * length:.{digits}g} mm"


def _optics(study: Study, run: EchoResult | None = None) -> Section:
    try:
        with gathered():
            summary = describe_ring(study)
    except InputError as error:
        return Section(_OPTICS, [f"The optics cannot be shown. {error}"])
    if run and not _is_as_run(summary, run):
        return Section(_OPTICS, ["The optics are not shown: the ring has changed since this run."])
    blocks: list[Block] = []
    # The smooth ring has no elements, and the same optics all round.
    if summary.ring.spans:
        figure = ring_figure(summary.ring, summary.kickers)
        picture = column_picture(figure, "β and dispersion round the ring", 0.8)
        caption = "The ring's elements, β functions and dispersion, with the kickers' places."
        blocks.append(Gallery([picture], caption))
    return Section(_OPTICS, [*blocks, _places_table(summary, study), _ring_table(summary)])


def _is_as_run(summary: RingSummary, run: EchoResult) -> bool:
    """Whether the ring's files still give the kickers the strengths that they had in the run."""
    if not summary.kickers:
        return False
    dipole, quadrupole = (summary.kickers[role] for role in ROLES)
    pairs = (
        (kick_sigma(dipole, summary.ring, run.study.require("beam.emittance_x")), run.kick_sigma),
        (quadrupole_strength(quadrupole, summary.ring), run.q),
    )
    return all(math.isclose(now, then, rel_tol=_SAME_STRENGTH) for now, then in pairs)


def _places_table(summary: RingSummary, study: Study) -> Table:
    places: dict[str, float] = {role: kicker.at for role, kicker in summary.kickers.items()}
    rows = []
    for name, s in (places | {"monitor": study.monitor.at}).items():
        local = summary.ring.optics_at(s)
        lengths = (s, *local.beta, local.dispersion[0])
        rows.append((name, *(f"{signed(round(length, 3), 4)} m" for length in lengths)))
    return Table(rows, head=("", "s", "βx", "βy", "Dx"))


def _ring_table(summary: RingSummary) -> Table:
    ring, optics = summary.ring, summary.ring.optics
    size = f"{optics.circumference:.6g} m, {1e6 * optics.revolution_time:.4g} µs a turn"
    rows = [
        ("ring", f"{ring.name}: {size}"),
        ("tunes", "{:.4f}, {:.4f}".format(*optics.tunes)),
        ("chromaticity", ", ".join(signed(round(value, 2), 4) for value in optics.chromaticity)),
        ("detuning dνx/dJx", f"{signed(optics.detuning, 4)} /m"),
    ]
    if optics.rf:
        rows.append(("synchrotron period", f"{1 / optics.rf.synchrotron_tune:.4g} turns"))
    return Table(rows)
