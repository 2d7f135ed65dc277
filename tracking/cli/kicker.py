"""`stripline kicker` and `stripline match`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, cast

import typer

from tracking.cli.shell import (
    Answer,
    ForceOption,
    JsonOption,
    PlotOption,
    SetOption,
    StudyArgument,
    answering,
    read_study,
)

if TYPE_CHECKING:
    from lattices.placement import Role
    from tracking.summaries.kicker import KickerSummary, Match

_SHOWN_HARMONICS = 3
_SHOWN_MULTIPOLES = 6


def kicker(
    study_file: StudyArgument,
    plot: PlotOption = None,
    load: Annotated[
        str, typer.Option(metavar="Z", help="The load on each plate, for the reflections.")
    ] = "50 ohm",
    settings: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Show the kickers' fields, impedances, terminations and kicks."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.summaries.kicker import describe_kickers

        if plot:
            from tracking.pictures.kicker import kicker_figure
            from tracking.pictures.style import check_picture_path, save_figure

            check_picture_path(plot, force)
        with _naming_options("load"):
            summary = describe_kickers(study, _ohms(load, "load"))
        answer.data = summary.as_json()
        for each in summary.kickers:
            if answer.lines:
                answer.say("")
            _describe(each, answer)
        if plot:
            save_figure(kicker_figure(summary.kickers), plot, overwrite=force)
            answer.data["plot"] = str(plot)
            answer.say("", f"Wrote {plot}")


def match(
    study_file: StudyArgument,
    role: Annotated[str, typer.Option("--kicker", metavar="K", help="dipole or quadrupole.")],
    mode: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help="odd or even; quadrupole, dipole or sum; or geometric. Default: the driving mode.",
        ),
    ] = None,
    impedance: Annotated[str, typer.Option(metavar="Z", help="The impedance wanted.")] = "50 ohm",
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the plates' half-angle or width for an impedance."""
    with answering(as_json) as answer:
        study = read_study(study_file, settings)
        from tracking.summaries.kicker import match_kicker

        with _naming_options("kicker", "mode", "impedance"):
            found = match_kicker(
                study,
                cast("Role", role.strip().lower()),
                mode and mode.strip().lower(),
                _ohms(impedance, "impedance"),
            )
        answer.data = found.as_json()
        _describe_match(found, answer)


@contextmanager
def _naming_options(*options: str) -> Iterator[None]:
    """Spell an argument of the Python call as the option that gave it."""
    from kickers.errors import InputError

    try:
        yield
    except InputError as error:
        if error.key not in options:
            raise
        raise InputError(error.cause, f"--{error.key}") from None


def _ohms(text: str, key: str) -> float:
    from kickers.errors import InputError
    from tracking.study.units import IMPEDANCE, parse_quantity

    try:
        return parse_quantity(text, IMPEDANCE)
    except ValueError as error:
        raise InputError(f"= {text!r} {error}", key) from None


def _describe(summary: KickerSummary, answer: Answer) -> None:
    from tracking.wording import signed, volts

    kick = summary.kick
    if summary.role == "dipole":
        strength = f"Δx' = {signed(1e3 * kick.angle, 6)} mrad"
    else:
        strength = f"K_q = {signed(kick.k_q, 6)} /m"
    answer.say(f"The {summary.role} kicker gives {strength} at {volts(kick.voltage)}.", "")
    answer.table(_mode_rows(summary), indent="  ")
    answer.say("")
    answer.table(_multipole_rows(summary), indent="  ")
    answer.say("")
    answer.table(_figure_rows(summary), indent="  ")


def _mode_rows(summary: KickerSummary) -> list[tuple[str, ...]]:
    from tracking.wording import signed

    rows: list[tuple[str, ...]] = [
        ("mode", "impedance", f"reflection at {summary.load:g} Ω", "harmonics")
    ]
    plates = summary.stripline.plates
    for lowest, mode in zip(range(plates // 2, -1, -1), summary.modes, strict=True):
        own = [m for m in range(len(mode.harmonics)) if lowest in (m % plates, -m % plates)]
        terms = [f"X{m} = {_complex(mode.harmonics[m])}" for m in own[:_SHOWN_HARMONICS]]
        reflection = f"{signed(round(100 * mode.reflection, 2), 4)}%"
        rows.append((mode.name, f"{mode.impedance:.3f} Ω", reflection, ", ".join(terms)))
    rows.append(("geometric", f"{summary.geometric_impedance:.3f} Ω", "", ""))
    return rows


def _multipole_rows(summary: KickerSummary) -> list[tuple[str, ...]]:
    from tracking.wording import signed

    strengths = enumerate(zip(summary.kick.knl, summary.kick.ksl, strict=True))
    rows: list[tuple[str, ...]] = [
        (str(n), signed(normal, 6), signed(skew, 6), {0: "rad", 1: "/m"}.get(n, f"/m^{n}"))
        for n, (normal, skew) in strengths
        if normal or skew
    ]
    if len(rows) > _SHOWN_MULTIPOLES + 1:
        rest = f"{len(rows) - _SHOWN_MULTIPOLES} more with --json"
        rows[_SHOWN_MULTIPOLES:] = [("...", "", "", rest)]
    return [("n", "knl[n]", "ksl[n]", "unit"), *rows]


def _figure_rows(summary: KickerSummary) -> list[tuple[str, str]]:
    from kickers.estimates import thickness_law_mode
    from kickers.stripline import GOOD_FIELD_TOLERANCE, KICK_TOLERANCE

    kick, stripline = summary.kick, summary.stripline
    peak = f"{summary.peak_field / 1e6:.4g} MV/m"
    if math.isinf(summary.peak_field):
        peak = 'unbounded at sharp edges; give the plates a thickness and edge = "round"'
    error = max(mode.error for mode in summary.modes)
    rows = [
        ("aperture", f"{1e3 * kick.aperture:.4g} mm"),
        (
            "good field",
            f"ideal to {GOOD_FIELD_TOLERANCE:.0%} within {1e3 * summary.good_field_radius:.3g} mm",
        ),
        (
            "multipoles",
            f"harmonics up to {len(kick.knl)} give the kick to {KICK_TOLERANCE:.1%} "
            f"within {1e3 * summary.valid_radius:.3g} mm",
        ),
        ("peak field", peak),
        ("pulse power", f"{summary.pulse_power / 1e3:.4g} kW, all plates together"),
        ("transit window", f"{1e9 * kick.transit_window:.4g} ns"),
        ("termination", _termination(summary)),
    ]
    ends = f"the plates act {1e3 * summary.end_length:.3g} mm longer, by the electric field"
    rows.append(("end fields", ends if stripline.ends else "left out; ends = true adds them"))
    if law := summary.thickness_law:
        mode = thickness_law_mode(stripline.plates)
        rows.append(
            ("thickness law", f"an estimate of {law.value:.2f} Ω for the {mode} {law.exact:.2f} Ω")
        )
    rows.append(
        ("solver error", f"{error:.1g} on X, and {summary.impedance_error:.1g} of each impedance")
    )
    return rows


def _termination(summary: KickerSummary) -> str:
    network = summary.termination
    if summary.stripline.section.is_regular:
        places = ("from each plate to the pipe", "between neighbours", "across")
        if len(network) == 2:
            places = (places[0], "between the plates", "")
        resistors = list(zip(network[0][: len(network) // 2 + 1], places, strict=False))
    else:
        resistors = [
            (network[i][j], f"{i}–{'pipe' if i == j else j}")
            for i in range(len(network))
            for j in range(i, len(network))
        ]
    return ", ".join(f"{ohms:.5g} Ω {place}" for ohms, place in resistors if math.isfinite(ohms))


def _complex(value: complex) -> str:
    from tracking.wording import signed

    if not value.imag:
        return signed(value.real, 6)
    return f"{signed(value.real, 4)} {'−' if value.imag < 0 else '+'} {abs(value.imag):.4g}i"


def _describe_match(found: Match, answer: Answer) -> None:
    stripline = found.stripline
    if stripline.half_angle is None:
        size = f"{1e3 * (stripline.width or 0):.7g} mm"
    else:
        size = f"{math.degrees(stripline.half_angle):.7g} deg"
    answer.say(
        f'{found.role}.{stripline.section.coverage_key} = "{size}" makes the {found.mode} '
        f"impedance {found.impedance:g} Ω.",
        "",
    )
    rows = [(mode, f"{ohms:.3f} Ω") for mode, ohms in found.impedances.items()]
    rows.append((f"|X{stripline.main_order}|", f"{found.main_harmonic:.6f}"))
    answer.table(rows, indent="  ")
