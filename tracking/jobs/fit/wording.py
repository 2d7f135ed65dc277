"""A fit's estimates in words, the same in the terminal, the picture and the report."""

import math

from tracking.jobs.fit.findings import QUANTITIES, Estimate, FitResult
from tracking.output.call import Call

_DELAY_SOURCES = {"option": "from --delay", "header": "from its header", "study": "from the study"}


def measured(estimate: Estimate, unit: str = "", size: float = 1.0) -> str:
    """`value ± error unit`, to the error's second digit; `size` is the unit in SI."""
    if estimate.value is None or estimate.error is None:
        return f"not determined: {estimate.reason}"
    value, error = estimate.value / size, estimate.error / size
    power = math.floor(math.log10(max(abs(value), error, 1e-300)))
    is_plain = -5 < power < 6
    if not is_plain:
        value, error = value / 10**power, error / 10**power
    decimals = min(9, max(0, 1 - math.floor(math.log10(max(error, 1e-300)))))
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    return f"{text if is_plain else f'({text})e{power}'} {unit}".replace("-", "−").rstrip()


def estimate_rows(result: FitResult) -> list[tuple[str, str]]:
    """A label and a text for each estimate; d0 and d1 only where there is a diffusion to part."""
    rows = []
    for name, (label, unit, size) in QUANTITIES.items():
        text = measured(getattr(result, name), unit, size)
        if name == "diffusion" and result.diffusion_action is not None:
            text += f" at J = {1e6 * result.diffusion_action:.3g} µm"
        if bias := result.bias.get(name):
            text += f"; bias {measured(bias, '', size)}"
        if getattr(result, name).poor:
            text += " (poor fit)"
        if name not in ("d0", "d1") or result.diffusion.value is not None:
            rows.append((label, text))
    quality = result.quality
    verdict = (
        f": poor, and worst in {quality.file} near turn {quality.turn}" if quality.poor else ""
    )
    return [*rows, ("χ²", f"{quality.chi2:,.0f} for {quality.dof} degrees of freedom{verdict}")]


def monitor_rows(result: FitResult) -> list[tuple[str, ...]]:
    """A table with its head."""

    def cell(value: float | None, scale: float, digits: int) -> str:
        return "" if value is None else f"{value / scale:z.{digits}f}".replace("-", "−")

    rows: list[tuple[str, ...]] = [
        (
            each.name,
            each.status,
            cell(each.at, 1, 2),
            cell(each.gain, 1, 3),
            cell(each.phase, 1, 3),
            cell(each.offset, 1e-3, 3),
            cell(each.noise, 1e-6, 1),
        )
        for each in result.monitors
    ]
    return [("monitor", "", "at (m)", "gain", "phase (rad)", "offset (mm)", "noise (µm)"), *rows]


def headline(result: FitResult) -> str:
    """The chief estimates that have a number."""
    parts = []
    for name in ("detuning", "emittance", "diffusion"):
        if (estimate := getattr(result, name)).value is not None:
            parts.append(f"{name} {measured(estimate, *QUANTITIES[name][1:])}")
    sentence = ", ".join(parts) or f"tune after the kick {measured(result.centroid_tune)}"
    if parts and result.assumed_emittance:
        sentence += f", for ε = {1e6 * result.assumed_emittance:.3g} µm"
    if result.quality.poor:
        sentence = f"a poor fit: {sentence}"
    return sentence[0].upper() + sentence[1:]


def describe(result: FitResult, call: Call) -> None:
    call.say(f"{headline(result)}.", "")
    call.table(estimate_rows(result))
    call.say("")
    rows = [
        (
            shot.source,
            f"delay {shot.delay} {_DELAY_SOURCES[shot.delay_source]}",
            f"echo {measured(shot.echo)}"
            + (f" on turn {shot.echo_turn}" if shot.echo_turn else ""),
            f"{measured(shot.combined_echo)} in {shot.repeats} shots" if shot.repeats > 1 else "",
        )
        for shot in result.shots
    ]
    call.table(rows)
    if len(result.monitors) > 1:
        call.say("")
        call.table(monitor_rows(result))
    call.say("", *result.notes, "")
