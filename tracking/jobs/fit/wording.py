"""A fit's estimates in words, the same in the terminal, the picture and the report."""

from tracking.analysis.estimate import worded
from tracking.jobs.fit.findings import QUANTITIES, FitResult
from tracking.jobs.measure.wording import shot_rows
from tracking.output.call import Call
from tracking.output.wording import emittance, emittance_unit, signed

_DELAY_SOURCES = {"option": "from --delay", "header": "from its header", "study": "from the study"}


def _unit_of(name: str, value: float | None) -> tuple[str, float]:
    return emittance_unit(value) if name == "emittance" and value else QUANTITIES[name][1:]


def estimate_rows(result: FitResult) -> list[tuple[str, str]]:
    """A label and a text for each estimate; d0 and d1 only where there is a diffusion to part."""
    rows = []
    for name, (label, *_) in QUANTITIES.items():
        unit, size = _unit_of(name, getattr(result, name).value)
        text = worded(getattr(result, name), unit, size)
        if name == "diffusion" and result.diffusion_action is not None:
            text += f" at J = {emittance(result.diffusion_action)}"
        if (bias := result.bias.get(name)) and bias.value is not None:
            text += f"; bias {worded(bias, '', size)}"
        if getattr(result, name).poor:
            text += " (poor fit)"
        if name not in ("d0", "d1") or result.diffusion.value is not None:
            rows.append((label, text))
    if result.diffusion_range and result.other_plane_share:
        low, high = (signed(each, 2) for each in result.diffusion_range)
        rows.append(("D, with the other plane's share", f"from {low} to {high} m²/turn"))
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
            parts.append(f"{name} {worded(estimate, *_unit_of(name, estimate.value))}")
    sentence = ", ".join(parts) or f"tune after the kick {worded(result.centroid_tune)}"
    if parts and result.assumed_emittance:
        sentence += f", for ε = {emittance(result.assumed_emittance)}"
    if result.quality.poor:
        sentence = f"a poor fit: {sentence}"
    return sentence[0].upper() + sentence[1:]


def _echo_lines(result: FitResult) -> list[str]:
    return [
        f"{shot.source}: delay {shot.delay} {_DELAY_SOURCES[shot.delay_source]}, "
        f"echo {worded(shot.echo)}"
        + f" on turn {shot.echo_turn}" * bool(shot.echo_turn)
        + f"; {worded(shot.combined_echo)} in {shot.repeats} shots" * (shot.repeats > 1)
        + "."
        for shot in result.shots
        if shot.delay_source
    ]


def describe(result: FitResult, call: Call) -> None:
    call.say(f"{headline(result)}.", "")
    call.table(estimate_rows(result))
    call.say("", *_echo_lines(result), "", "With no model:")
    call.table(shot_rows(result.measured))
    if (fading := result.measured.tune_diffusion).value is not None:
        call.say(f"  Tune diffusion {worded(fading, '/turn')}")
    if len(result.monitors) > 1:
        call.say("")
        call.table(monitor_rows(result))
    call.say("", *result.notes, "")
