"""Each shot's envelope, and the echoes against the cube of the delay."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracking.analysis.bpm.series import Fading
from tracking.jobs.measure.findings import MeasureResult
from tracking.jobs.measure.wording import headline
from tracking.pictures.style import BLUE, GREY, new_figure


def measure_figure(result: MeasureResult) -> Figure:
    has_series = bool(result._fading.delays)
    delays = sorted({shot.delay or 0 for shot in result.shots})
    with new_figure(11, 4.6, layout=None) as figure:
        axes = figure.add_axes((0.07, 0.13, 0.55 if has_series else 0.9, 0.75))
        for shot in result.shots:
            rank = delays.index(shot.delay or 0) / max(len(delays) - 1, 1)
            colour = colormaps["viridis"](0.85 * rank) if len(delays) > 1 else BLUE
            axes.plot(shot.turns, shot.envelope, color=colour, linewidth=1.3)
            if shot.echo_turn and shot.echo.value:
                axes.errorbar(
                    shot.echo_turn, shot.echo.value, shot.echo.error, fmt="o", color=colour
                )
        axes.set(xlabel="turns after the kick", ylabel="envelope / first amplitude")
        axes.set_xlim(0, max(shot.turns[-1] for shot in result.shots))
        axes.set_ylim(bottom=0)
        if has_series:
            _draw_fading(result._fading, figure.add_axes((0.71, 0.13, 0.27, 0.75)))
        figure.suptitle(headline(result), fontsize=13, fontweight="bold")
    return figure


def _draw_fading(fading: Fading, axes: Axes) -> None:
    cubes = np.array(fading.delays, dtype=float) ** 3
    power = 3 * int(math.log10(cubes.max()) // 3)
    values, errors = np.array([(each.value, each.error) for each in fading.energies]).T
    axes.errorbar(cubes / 10**power, values, errors, fmt="o", color=GREY, capsize=3)
    if fading.undamped and (rate := fading.tune_diffusion.value) is not None:
        ends = np.array([0, 1.05 * cubes.max()])
        line = fading.undamped * np.exp(-4 / 3 * math.tau**2 * rate * ends)
        axes.plot(ends / 10**power, line, color=BLUE)
    axes.set(yscale="log", xlabel=f"delay³ (1e{power} turns³)", ylabel="energy of echo / of kick")
    axes.yaxis.set_major_formatter("{x:g}")
    is_narrow = values.max() < 8 * values.min()
    axes.yaxis.set_minor_formatter("{x:g}" if is_narrow else "")
    axes.set_xlim(left=0)
