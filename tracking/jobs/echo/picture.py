"""The echo: what the monitor sees, and its envelope."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattices.placement import PLANES
from tracking.analysis.echoes import NOISE_PEAK, Echo
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.echo.wording import headline
from tracking.output.wording import signed, volts
from tracking.pictures.style import BLUE, GREY, KICKER_COLOURS, PURPLE, SKY, new_figure

_OTHER_PLANE = 0.1


def echo_figure(result: EchoResult) -> Figure:
    """The centroid's position over its envelope, with the kicks and the echoes marked."""
    with new_figure(10, 5.6) as figure:
        position, envelope = figure.subplots(2, 1, sharex=True, height_ratios=(1, 1.15))
        turns = np.arange(result.envelope.size)
        _draw_positions(result, position)
        envelope.plot(turns, result.envelope, color=BLUE)
        top = 1.08 * max(1.0, np.nanmax(result.envelope, initial=0.0))
        envelope.set(xlabel="turn", ylabel="amplitude / first amplitude", ylim=(0, top))
        envelope.set_xlim(-0.01 * turns.size, turns.size)
        envelope.axhspan(0, result.echo.floor, color=GREY, alpha=0.13, linewidth=0, label="floor")
        envelope.legend(
            loc="upper right", alignment="right", title=_provenance(result), title_fontsize=10
        )
        _mark_kicks(result, position, envelope)
        for echo in (result.echo, *result.later_echoes):
            _mark_echo(echo, envelope)
        figure.suptitle(headline(result), fontsize=14, wrap=True, fontweight="bold")
        figure.align_ylabels()
    return figure


def _draw_positions(result: EchoResult, axes: Axes) -> None:
    """The other plane too, if it swings beyond the noise, and a tenth as far as the echo's."""
    positions = dict(zip(PLANES, 1e3 * result.signal.centroid[::2], strict=True))
    own = positions.pop(result.plane)
    ((name, other),) = positions.items()
    axes.plot(own, color=SKY, linewidth=0.7, label=result.plane)
    axes.set_ylabel(f"centroid {result.plane} (mm)")
    swing, other_swing = (np.nanmax(row) - np.nanmin(row) for row in (own, other))
    if other_swing > max(_OTHER_PLANE, NOISE_PEAK * result.echo.error) * swing:
        axes.plot(other, color=PURPLE, linewidth=0.7, alpha=0.8, label=name)
        axes.set_ylabel("centroid (mm)")
        axes.legend(loc="upper right", ncols=2)


def _mark_kicks(result: EchoResult, position: Axes, envelope: Axes) -> None:
    delay = result.study.require("echo.delay")
    kicks = (
        ("dipole", 0, f"{volts(result.dipole.voltage)}, {signed(result.kick_sigma)} σ"),
        ("quadrupole", delay, f"{volts(result.quadrupole.voltage)}, q = {signed(result.q)}"),
    )
    for role, turn, strength in kicks:
        colour = KICKER_COLOURS[role]
        for axes in (position, envelope):
            axes.axvline(turn, color=colour, linestyle="--", linewidth=1.2)
        # After a short delay, the quadrupole's label makes way for the dipole's.
        position.annotate(
            f"{role}: {strength}",
            (max(turn, 0.3 * result.envelope.size) if role == "quadrupole" else turn, 1),
            xycoords=("data", "axes fraction"),
            xytext=(4, 5),
            textcoords="offset points",
            color=colour,
        )


def _provenance(result: EchoResult) -> str:
    parts = [f"{result.engine} engine"]
    if result.signal.sampled:
        parts.append(f"{result.study.simulation.particles:,} particles")
    if result.signal.model_error:
        parts.append(f"model error up to {result.signal.model_error:.1g}")
    return ", ".join(parts)


def _mark_echo(echo: Echo, axes: Axes) -> None:
    if echo.turn is None:
        return
    axes.errorbar(echo.turn, echo.amplitude, echo.error, fmt="o", color="black", markersize=4)
    axes.annotate(
        f"echo at {2 * echo.order}τ",
        (echo.turn, echo.amplitude + echo.error),
        xytext=(0, 6),
        textcoords="offset points",
        ha="center",
    )
