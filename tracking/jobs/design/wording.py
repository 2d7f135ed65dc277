"""A design in words, the same in the terminal, the picture and the report."""

import math
from collections.abc import Sequence

from tracking.jobs.design.findings import DesignResult, Specification
from tracking.jobs.design.tolerances import FALL, Margin
from tracking.jobs.echo.harmonics import cost_rows
from tracking.jobs.kicker.wording import circuit_rows, termination_words
from tracking.jobs.plan.search import GIVEN
from tracking.jobs.plan.wording import outlook_rows, setting_rows
from tracking.output.call import Call
from tracking.output.wording import side_by_side, signed, volts, with_error

TOLERANCE_NOTE = (
    f"Each tolerance is the error that, alone and at the designed voltages, lowers the echo by "
    f"{FALL:.0%}. A figure in brackets is the largest error that was tried, and the echo bears it. "
    "The match and the losses may need a closer fit."
)
# Each tolerance's label, its unit for people, and that unit in SI.
_MM, _DEGREES = (" mm", 1e-3), ("°", math.pi / 180)
_TOLERANCES = {
    "plate_radius": ("plate radius", *_MM),
    "half_angle": ("half-angle", *_DEGREES),
    "width": ("width", *_MM),
    "thickness": ("thickness", *_MM),
    "pipe_radius": ("pipe radius", *_MM),
    "pipe": ("pipe's size", *_MM),
    "length": ("length", *_MM),
    "offset_x": ("offset in x", *_MM),
    "offset_y": ("offset in y", *_MM),
    "roll": ("roll", *_DEGREES),
    "plate_shift": ("one plate, sideways", *_MM),
    "balance": ("one plate's voltage", "%", 0.01),
}
_LENGTH_BOUNDS = {
    None: "",
    GIVEN: "",
    "slot": ", all that the slot takes",
    "limits.length": ", held by limits.length",
}


def headline(design: DesignResult) -> str:
    dipole, quadrupole = (
        f"{each.stripline.length:.4g} m at {volts(each.summary.kick.voltage)}"
        for each in design.kickers.values()
    )
    return (
        f"A dipole kicker of {dipole} and a quadrupole kicker of {quadrupole} give an echo of "
        f"{with_error(design.echo.amplitude, design.echo.error)} of the kick"
    )


def kicker_rows(design: DesignResult) -> list[tuple[str, ...]]:
    """A table with its head."""
    return side_by_side({role: _column(each) for role, each in design.kickers.items()})


def termination_rows(design: DesignResult) -> list[tuple[str, str]]:
    rows = []
    for role, each in design.kickers.items():
        rows.append((f"{role} termination", termination_words(each.summary)))
        if each.summary.circuit:
            rows += [(f"{role} {name}", words) for name, words in circuit_rows(each.summary)]
    return rows


def load_rows(design: DesignResult) -> list[tuple[str, ...]]:
    """A table with its head."""
    rows: list[tuple[str, ...]] = [("with other ends", "kick", "to launch", "the pulser bears")]
    for role, kicker in design.kickers.items():
        for load, each in kicker.other_loads.items():
            again = f", and sends {each.after_pulse:.0%} out again" * bool(each.after_pulse)
            rows.append(
                (
                    f"{role}, {load}",
                    f"× {signed(each.gain, 3)}",
                    volts(float(f"{each.voltage:.3g}")),
                    f"the whole wave back: {volts(float(f'{each.pulser_voltage:.3g}'))} and "
                    f"{each.pulser_current:.3g} A{again}",
                )
            )
    return rows


def _column(kicker: Specification) -> dict[str, str]:
    stripline, summary = kicker.stripline, kicker.summary

    def size(key: str, value: float | None, unit: str = " mm", scale: float = 1e-3) -> str:
        chosen = "" if key in kicker.chosen else " (given)"
        return f"{value / scale:.6g}{unit}{chosen}" if value else ""

    peak = (
        f"{summary.peak_field / 1e6:.3g} MV/m" if math.isfinite(summary.peak_field) else "unbounded"
    )
    if kicker.rounded_peak_field:
        peak += f"; {kicker.rounded_peak_field / 1e6:.3g} MV/m if rounded"
    power = f"{summary.pulse_power / 1e3:.3g} kW"
    ends = "included" if stripline.ends else "left out"
    if kicker.end_share:
        ends += f"; they add {kicker.end_share:.1%}"
    return {
        "pipe radius": size("pipe_radius", stripline.pipe_radius),
        "plate radius": size("plate_radius", stripline.section.radius),
        "half-angle": size("half_angle", stripline.half_angle, *_DEGREES),
        "width": size("width", stripline.width),
        "thickness": size("thickness", stripline.thickness),
        "length": size("length", stripline.length) + _LENGTH_BOUNDS[kicker.length_bound],
        "centre at": size("at", kicker.at, " m", 1.0),
        "impedance": ", ".join(f"{mode.impedance:.2f} Ω {mode.name}" for mode in summary.modes),
        "voltage": f"±{volts(abs(summary.kick.voltage))} "
        + ("launched" if summary.circuit else "on the plates"),
        "pulser's current": f"{kicker.pulser_current:.3g} A a plate, {power} in all",
        "peak field": peak,
        "end fields": ends,
    }


def tolerance_rows(kicker: Specification) -> list[tuple[str, ...]]:
    """A table with its head."""
    rows: list[tuple[str, ...]] = [
        (kicker.summary.role, "tolerance", "impedance there", "losses there")
    ]
    for name, margins in kicker.tolerances.items():
        label, unit, scale = _TOLERANCES[name]
        impedances = [f"{margin.impedance:.1f}" for margin in margins]
        rows.append(
            (
                label,
                f"{_span(margins, scale)}{unit}",
                f"{' to '.join(dict.fromkeys(impedances))} Ω",
                f"up to {max(margin.losses for margin in margins):.1%}",
            )
        )
    return rows


def _span(margins: Sequence[Margin], scale: float) -> str:
    def end(margin: Margin) -> str:
        text = "+" * (margin.error > 0) + signed(float(f"{margin.error / scale:.2g}"), 4)
        return text if margin.is_limit else f"({text})"

    return " to ".join(map(end, margins))


def describe(design: DesignResult, call: Call) -> None:
    call.say(f"{headline(design)}.")
    call.tables(
        kicker_rows(design),
        termination_rows(design),
        load_rows(design),
        setting_rows(design.plan),
        outlook_rows(design.plan)[:1] + (cost_rows(design.costs) if design.costs else []),
        *(tolerance_rows(each) for each in design.kickers.values() if each.tolerances),
    )
    call.say("", TOLERANCE_NOTE)
