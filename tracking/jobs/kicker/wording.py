"""A kicker in words and tables, for the terminal."""

import math
from typing import Any

from kickers.estimates import thickness_law_mode
from kickers.kick import Kick
from kickers.modes import mode_names
from kickers.response import TEM_TOLERANCE, Response
from kickers.ringing import NEGLIGIBLE
from kickers.stripline import GOOD_FIELD_TOLERANCE, KICK_TOLERANCE, Stripline, wiring_of
from kickers.wiring import CABLE, Load
from lattices.placement import PLANES
from tracking.experiment.planes import angle_in
from tracking.jobs.kicker.findings import DRIVE, KickerSummary
from tracking.output.call import Call
from tracking.output.wording import signed, volts

_SHOWN_HARMONICS = 3
_SHOWN_MULTIPOLES = 6
# A part of a kick that is smaller than this share of the other goes unsaid.
_NEGLIGIBLE = 1e-6
_HERTZ = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz"))


def kicker_sentence(summary: KickerSummary) -> str:
    strength = strength_words(summary, 6)
    return f"The {kicker_name(summary)} gives {strength} at {volts(summary.kick.voltage)}"


def kicker_name(summary: KickerSummary) -> str:
    driven = f" in {summary.multipole} drive" * (summary.multipole != summary.role)
    return f"{summary.role} kicker{driven}"


def strength_words(summary: KickerSummary, digits: int) -> str:
    """The drive's main multipole, with its skew part if it has one."""
    kick, n = summary.kick, summary.stripline.main_order - 1
    if n == 0:
        return deflection_words(kick, digits)
    normal, skew = (terms[n] if n < len(terms) else 0.0 for terms in (kick.knl, kick.ksl))
    words = f"{'K_q' if n == 1 else f'knl[{n}]'} = {signed(normal, digits)} {_unit(n)}"
    has_skew = abs(skew) > _NEGLIGIBLE * abs(normal)
    return words + f" and ksl[{n}] = {signed(skew, digits)} {_unit(n)}" * has_skew


def shunt_unit(stripline: Stripline) -> str:
    power = 2 * (stripline.main_order - 1)
    return {0: "Ω", 2: "Ω/m²"}.get(power, f"Ω/m^{power}")


def _unit(n: int) -> str:
    return {0: "rad", 1: "/m"}.get(n, f"/m^{n}")


def deflection_words(kick: Kick, digits: int) -> str:
    """In each plane that has a part of it."""
    angles = {name: 1e3 * angle_in(kick, plane) for plane, name in enumerate(PLANES)}
    least = _NEGLIGIBLE * max(map(abs, angles.values()))
    shown = {name: angle for name, angle in angles.items() if abs(angle) > least} or {"x": 0.0}
    return " and ".join(f"Δ{name}' = {signed(angle, digits)} mrad" for name, angle in shown.items())


def moved_line(stripline: Stripline) -> str:
    """What to put into the study."""
    key = "outline" if stripline.outline else "plate_offsets"
    pairs = (
        ", ".join(f'"{round(1e3 * u, 6) + 0.0:.7g} mm"' for u in pair)
        for pair in getattr(stripline, key)
    )
    return f"{key} = [{', '.join(f'[{pair}]' for pair in pairs)}]"


def match_sentence(
    role: str, stripline: Stripline, mode: str, impedance: float, shift: float | None
) -> str:
    if shift is not None:
        move = f"{'outwards' if shift > 0 else 'inwards'} by {1e3 * abs(shift):.6g} mm"
        return f"Moving the {role}'s plates {move} makes the {mode} impedance {impedance:g} Ω"
    if stripline.half_angle is None:
        size = f"{1e3 * (stripline.width or 0):.7g} mm"
    else:
        size = f"{math.degrees(stripline.half_angle):.7g} deg"
    key = stripline.section.coverage_key
    return f'{role}.{key} = "{size}" makes the {mode} impedance {impedance:g} Ω'


def describe(summary: KickerSummary, call: Call) -> None:
    call.say(f"{kicker_sentence(summary)}.")
    call.tables(_mode_rows(summary), _multipole_rows(summary), _figure_rows(summary))
    call.tables(circuit_rows(summary))
    if summary.response:
        call.tables(_response_rows(summary.response, summary.stripline))


def load_words(load: Load) -> str:
    words = {"open": "open ends", "short": "shorted ends", "network": "the absorbing network"}
    return words[load] if isinstance(load, str) else f"{load:g} Ω loads"


def circuit_rows(summary: KickerSummary) -> list[tuple[str, str]]:
    if (circuit := summary.circuit) is None:
        change = f"{signed(round(100 * (summary.plain_loads - 1), 2), 4)}%"
        return [
            (
                "circuit",
                f"taken as matched. Cables of {CABLE:g} Ω and {load_words(summary.load)} would "
                f"change the kick by {change}; [{summary.role}.circuit] counts them",
            )
        ]
    wiring, stray = circuit.wiring, circuit.stray
    top = f"{signed(circuit.flat_top, 5)} of a matched kicker's"
    if abs(circuit.settled / circuit.flat_top - 1) > NEGLIGIBLE:
        top += f"; a long pulse settles at {signed(circuit.settled, 5)}"
    strays = "needs a ring" if circuit.pulse else f"needs [{summary.role}.pulse]"
    if stray:
        strays = f"{signed(100 * stray.kick, 3)}% on turn {stray.turn}" if stray.kick else "none"
        strays += f" for the reference particle, and up to {abs(stray.anywhere):.2%} for any other"
    return [
        (
            "circuit",
            f"{load_words(wiring.load)}, cables of {wiring.cable:g} Ω and "
            f"{1e9 * wiring.cable_delay:.4g} ns, and a source of {wiring.source:g} Ω",
        ),
        ("flat top", top),
        ("stray kick", strays),
    ]


def _response_rows(response: Response, stripline: Stripline) -> list[tuple[str, str]]:
    n = stripline.main_order - 1
    unit = shunt_unit(stripline) + {0: "", 1: ", per unit offset"}.get(n, f", per offset^{n}")

    lines = "in the circuit" if wiring_of(stripline) else "with matched lines"

    def ohms(value: Any, unit: str) -> str:
        value = complex(value)
        sign = "−" if value.imag < 0 else "+"
        return f"{signed(value.real, 4)} {sign} {abs(value.imag):.4g}j {unit}"

    return [
        ("frequency", hertz(response.frequency)),
        ("shunt impedance", f"{response.shunt_impedance:.6g} {unit}, with the transit factor"),
        ("transit factor", signed(float(response.transit_factor), 6)),
        ("longitudinal", f"{ohms(response.longitudinal, 'Ω')} to the beam, {lines}"),
        ("horizontal", ohms(response.horizontal, "Ω/m")),
        ("vertical", ohms(response.vertical, "Ω/m")),
        (
            "left out",
            f"the image charges' reactance: longitudinally, up to {response.image_reactance:.3g} Ω",
        ),
        (
            "TEM model",
            f"holds to {TEM_TOLERANCE:.0%} up to {hertz(response.valid_below, 3)}; "
            f"the pipe cuts off near {hertz(response.cut_off, 3)}",
        ),
    ]


def hertz(frequency: Any, digits: int = 6) -> str:
    size, unit = next(step for step in _HERTZ if frequency >= step[0] or step[0] == 1)
    return f"{frequency / size:.{digits}g} {unit}"


def _mode_rows(summary: KickerSummary) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [
        ("mode", "impedance", f"reflection at {summary.load:g} Ω", "harmonics")
    ]
    plates = summary.stripline.plates
    for mode in summary.modes:
        if mode.name == DRIVE:
            own = [m for m, harmonic in enumerate(mode.harmonics) if harmonic]
        else:
            lowest = mode_names(plates).index(mode.name)
            own = [m for m in range(len(mode.harmonics)) if lowest in (m % plates, -m % plates)]
        terms = [f"X{m} = {_complex(mode.harmonics[m])}" for m in own[:_SHOWN_HARMONICS]]
        reflection = f"{signed(round(100 * mode.reflection, 2), 4)}%"
        rows.append((mode.name, f"{mode.impedance:.3f} Ω", reflection, ", ".join(terms)))
    rows.append(("geometric", f"{summary.geometric_impedance:.3f} Ω", "", ""))
    return rows


def _multipole_rows(summary: KickerSummary) -> list[tuple[str, ...]]:
    strengths = enumerate(zip(summary.kick.knl, summary.kick.ksl, strict=True))
    rows: list[tuple[str, ...]] = [
        (str(n), signed(normal, 6), signed(skew, 6), _unit(n))
        for n, (normal, skew) in strengths
        if normal or skew
    ]
    if len(rows) > _SHOWN_MULTIPOLES + 1:
        rest = f"{len(rows) - _SHOWN_MULTIPOLES} more with --json"
        rows[_SHOWN_MULTIPOLES:] = [("...", "", "", rest)]
    return [("n", "knl[n]", "ksl[n]", "unit"), *rows]


def _figure_rows(summary: KickerSummary) -> list[tuple[str, str]]:
    kick, stripline = summary.kick, summary.stripline
    peak = f"{summary.peak_field / 1e6:.4g} MV/m"
    if math.isinf(summary.peak_field):
        remedy = '; give the plates a thickness and edge = "round"'
        helps = stripline.edge == "square" and not stripline.section.is_free
        peak = "unbounded at sharp edges" + remedy * helps
    error = max(mode.error for mode in summary.modes)
    rows = [
        ("drive", f"{', '.join(signed(v, 6) for v in stripline.drive)} V on the plates, per volt"),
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
        ("termination", termination_words(summary)),
    ]
    added = f"{1e3 * summary.end_length:.3g} ± {1e3 * stripline.end_length_error:.1g} mm"
    ends = f"the plates act {added} longer, by the electric field"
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


def termination_words(summary: KickerSummary) -> str:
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
    if not value.imag:
        return signed(value.real, 6)
    return f"{signed(value.real, 4)} {'−' if value.imag < 0 else '+'} {abs(value.imag):.4g}i"
