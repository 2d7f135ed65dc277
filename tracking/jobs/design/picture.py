"""The cross-sections, drawn with their dimensions."""

import cmath
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracking.jobs.design.drawing import MM, Angle, Distance, dimensions, legend
from tracking.jobs.design.findings import DesignResult, Specification
from tracking.jobs.design.wording import headline
from tracking.pictures.kicker import draw_metal
from tracking.pictures.style import BLUE, GREY, new_figure

_THIN = {"color": BLUE, "linewidth": 0.7}


def design_figure(design: DesignResult) -> Figure:
    with new_figure(11, 6.6) as figure:
        for axes, kicker in zip(figure.subplots(1, 2), design.kickers.values(), strict=True):
            _draw(axes, kicker)
        figure.suptitle(headline(design), wrap=True, fontsize=10.5, fontweight="bold")
    return figure


def _draw(axes: Axes, kicker: Specification) -> None:
    section = kicker.stripline.section
    reach = MM * section.reach
    draw_metal(axes, section, fill="0.7")
    for direction in (1, 1j):
        ends = 1.08 * reach * direction * np.array([-1, 1])
        _line(axes, ends, color=GREY, linewidth=0.6, linestyle="-.")
    for each in dimensions(section):
        _draw_angle(axes, each) if isinstance(each, Angle) else _draw_distance(axes, each)
    axes.set(xlim=(-1.4 * reach, 1.5 * reach), ylim=(-1.5 * reach, 1.8 * reach), aspect="equal")
    axes.set_axis_off()
    # The layout would cut off a title over axes of a fixed shape.
    text = "\n".join(legend(kicker)).replace("ohm", "Ω")
    axes.text(0, 1.8 * reach, text, fontsize="small", ha="center", va="top")


def _line(axes: Axes, points: np.ndarray | list[complex], **style: Any) -> None:
    axes.plot(np.real(points), np.imag(points), **style)


def _arrow(axes: Axes, start: complex, end: complex, heads: str) -> None:
    style = {"arrowstyle": heads, "shrinkA": 0, "shrinkB": 0, **_THIN}
    axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)


def _label(axes: Axes, text: str, place: complex, direction: complex) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    rotation = math.degrees(cmath.phase(direction))
    axes.text(
        place.real,
        place.imag,
        text,
        ha="center",
        va="center",
        rotation=rotation,
        color=BLUE,
        bbox=box,
        fontsize="small",
        zorder=4,
    )


def _draw_distance(axes: Axes, each: Distance) -> None:
    feet = [
        each.line + each.direction * ((point - each.line) / each.direction).real
        for point in (each.start, each.end)
    ]
    for point, foot in zip((each.start, each.end), feet, strict=True):
        _line(axes, [point, foot + 0.03 * each.line], **_THIN)
    _arrow(axes, feet[0], feet[1], "<|-|>")
    _label(axes, each.text, sum(feet) / 2, each.direction)


def _draw_angle(axes: Axes, each: Angle) -> None:
    for angle in (-each.half, each.half):
        _line(axes, [0j, cmath.rect(1.04 * each.line, angle)], **_THIN)
    arc = each.line * np.exp(1j * each.half * np.linspace(-1, 1, 41))
    _line(axes, arc, **_THIN)
    for tail, head in ((1, 0), (-2, -1)):
        _arrow(axes, arc[tail], arc[head], "-|>")
    _label(axes, each.text, 1.12 * each.line + 0j, 1j)
