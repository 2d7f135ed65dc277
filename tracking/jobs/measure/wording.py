"""A measurement in words, the same in the terminal, the picture and the report of a fit."""

from tracking.analysis.bpm.figures import MeasuredShot
from tracking.analysis.estimate import Estimate, worded
from tracking.jobs.measure.findings import MeasureResult


def headline(result: MeasureResult) -> str:
    if result.tune_diffusion.value is not None:
        return f"Tune diffusion {worded(result.tune_diffusion, '/turn')}"
    first = result.shots[0]
    echo = f", echo {worded(first.echo)}" if first.echo_turn else ""
    whose = " in the first shot" if len(result.shots) > 1 else ""
    return f"Tune {worded(first.tune)}, amplitude {_amplitude(first)}{echo}{whose}"


def shot_rows(result: MeasureResult) -> list[tuple[str, ...]]:
    """A table with its head. A figure that no shot has is left out."""

    def cell(estimate: Estimate) -> str:
        return "" if estimate.value is None else worded(estimate)

    rows = [
        (
            shot.source,
            str(shot.kick_turn),
            str(shot.delay or ""),
            cell(shot.tune),
            _amplitude(shot),
            *map(cell, (shot.decoherence, shot.recoherence, shot.echo)),
            str(shot.echo_turn or ""),
            cell(shot.echo_width),
        )
        for shot in result.shots
    ]
    head = ("file", "kick", "delay", "tune", "amplitude", "turns to half", "recoherence")
    columns = zip((*head, "echo", "on turn", "width"), *rows, strict=True)
    return list(zip(*(column for column in columns if any(column[1:])), strict=True))


def lacks(result: MeasureResult) -> list[str]:
    """Why figures are missing."""
    sentences = [
        f"{shot.source}: no {name}: {reason}."
        for shot in result.shots
        for name in ("decoherence", "echo")
        if (reason := getattr(shot, name).reason)
    ]
    if reason := result.tune_diffusion.reason:
        sentences.append(f"No tune diffusion: {reason}.")
    return [sentence.replace("no echo: no echo", "no echo") for sentence in sentences]


def _amplitude(shot: MeasuredShot) -> str:
    return worded(shot.amplitude, "mm", 1e-3) if shot.in_metres else worded(shot.amplitude)
