"""The kickers' cross-sections, field errors and harmonics."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from kickers.field import DEFAULT_ORDER, Field
from kickers.stripline import GOOD_FIELD_TOLERANCE, KICK_TOLERANCE
from tracking.pictures.style import BLUE, GREEN, GREY, ORANGE, new_figure
from tracking.summaries.kicker import KickerSummary
from tracking.wording import volts

_MM = 1e3
_SMALLEST_SHOWN = 1e-5
_PANEL_SHAPE = 0.8


def kicker_figure(kickers: Sequence[KickerSummary]) -> Figure:
    """A row for each kicker: equipotentials, the field's error against radius, and harmonics."""
    with new_figure(14, 4.4 * len(kickers)) as figure:
        rows = figure.subplots(len(kickers), 3, squeeze=False, width_ratios=(1.1, 1, 1))
        figure.set_layout_engine("constrained", wspace=0.05, hspace=0.05)
        for summary, (section, error, harmonics) in zip(kickers, rows, strict=True):
            field = summary.stripline.field()
            draw_cross_section(section, field)
            section.set_title(_title(summary))
            _draw_field_error(error, field, summary)
            _draw_harmonics(harmonics, field, summary)
    return figure


def cross_section_figure(summary: KickerSummary, width: float) -> Figure:
    """One kicker's equipotentials alone; `width` is in inches."""
    with new_figure(width, _PANEL_SHAPE * width, layout=None) as figure:
        axes = figure.add_axes((0.22, 0.18, 0.7 * _PANEL_SHAPE, 0.7))
        draw_cross_section(axes, summary.stripline.field())
        axes.set_title(_title(summary))
    return figure


def harmonics_figure(summary: KickerSummary, width: float) -> Figure:
    """One kicker's harmonics alone; `width` is in inches."""
    with new_figure(width, _PANEL_SHAPE * width, layout=None) as figure:
        _draw_harmonics(
            figure.add_axes((0.25, 0.18, 0.72, 0.7)), summary.stripline.field(), summary
        )
    return figure


def _title(summary: KickerSummary) -> str:
    return f"{summary.role.capitalize()} kicker at {volts(summary.kick.voltage)}"


def draw_cross_section(axes: Axes, field: Field) -> None:
    """The pipe, the plates and the equipotentials, in mm from the beam axis."""
    pipe, centre = field.section.pipe_radius, complex(*field.offset)
    grid = centre + pipe * np.outer(
        np.linspace(0, 1, 81), np.exp(2j * np.linspace(0, math.pi, 241))
    )
    x, y, potential = _MM * grid.real, _MM * grid.imag, field.potential(grid.real, grid.imag)
    top = max(map(abs, field.voltages))
    # A line at the potential of the pipe or a plate would fray, so round values are avoided.
    lines = top * np.linspace(-0.897, 0.897, 10)
    bands = axes.contourf(x, y, potential, [-1.1 * top, *lines, 1.1 * top], cmap="RdBu_r")
    axes.contour(x, y, potential, lines, colors="black", linewidths=0.4, linestyles="solid")
    for outline in field.section.outlines:
        points = np.concatenate([curve.at(np.linspace(-1, 1, 65)) for curve in outline])
        points = _MM * (centre + pipe * cmath.exp(1j * field.roll) * points)
        if field.section.thickness:
            axes.fill(points.real, points.imag, facecolor="0.25", edgecolor="black", zorder=3)
        else:
            axes.plot(points.real, points.imag, color="black", linewidth=2.5)
    middle = (_MM * centre.real, _MM * centre.imag)
    axes.add_patch(Circle(middle, _MM * pipe, fill=False, color=GREY, linewidth=2.5, zorder=3))
    axes.plot(0, 0, "+", color="black")
    reach = 1.04 * _MM * pipe
    axes.set(xlim=(middle[0] - reach, middle[0] + reach), xlabel="x (mm)", aspect="equal")
    axes.set(ylim=(middle[1] - reach, middle[1] + reach), ylabel="y (mm)")
    scale = axes.inset_axes((1.04, 0.1, 0.04, 0.8))
    axes.figure.colorbar(
        bands, scale, ticks=top * np.linspace(-1, 1, 3), label="potential per volt"
    )


def _draw_field_error(axes: Axes, field: Field, summary: KickerSummary) -> None:
    radii, kept = np.linspace(0.002, 0.97, 160) * field.clear_radius, len(summary.kick.knl)
    curves = (
        (summary.stripline.main_order, GOOD_FIELD_TOLERANCE, summary.good_field_radius, BLUE),
        (kept, KICK_TOLERANCE, summary.valid_radius, GREEN),
    )
    names = (f"ideal {summary.role}", f"harmonics to {kept}")
    for name, (order, tolerance, radius, colour) in zip(names, curves, strict=True):
        errors = [max(field.truncation_error(r, order), _SMALLEST_SHOWN / 10) for r in radii]
        label = f"{name}: {100 * tolerance:g}% at {_MM * radius:.3g} mm"
        axes.semilogy(_MM * radii, errors, color=colour, label=label)
        axes.plot(_MM * radius, tolerance, "o", color=colour)
    axes.set(title="Largest field error on a circle", xlabel="radius (mm)", ylabel="|ΔE| / |E|")
    axes.set(xlim=(0, _MM * field.clear_radius), ylim=(_SMALLEST_SHOWN, 100))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.legend(loc="upper left", fontsize="small")


def _draw_harmonics(axes: Axes, field: Field, summary: KickerSummary) -> None:
    top = max(len(summary.kick.knl), DEFAULT_ORDER)
    orders, harmonics = np.arange(1, top + 1), field.harmonics(top)[1:]
    parts = {"normal": (harmonics.real, BLUE), "skew": (harmonics.imag, ORANGE)}
    present = {name: part for name, part in parts.items() if part[0].any()}
    width = 0.8 / max(len(present), 1)
    for index, (name, (values, colour)) in enumerate(present.items()):
        places = orders + width * (index - (len(present) - 1) / 2)
        axes.bar(places, np.abs(values), width, color=colour, label=name, log=True)
    if "skew" in present:
        axes.legend(loc="upper right", fontsize="small", ncols=2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(title="Harmonics at the plates' radius", xlabel="order m", ylabel="|Xₘ|")
    axes.set(xlim=(0.3, top + 0.7), ylim=(1e-4, max(4, 3 * np.abs(harmonics).max())))
