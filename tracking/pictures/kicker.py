"""A kicker's cross-section, with its equipotentials."""

import cmath
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from kickers.field import Field
from kickers.geometry.curve import Points
from kickers.geometry.polygon import polyline
from kickers.geometry.section import CrossSection
from tracking.pictures.style import GREY

_MM = 1e3


def draw_cross_section(axes: Axes, field: Field) -> None:
    """The pipe, the plates and the equipotentials, in mm from the beam axis."""
    section, centre = field.section, complex(*field.offset)
    circles = np.outer(np.linspace(0, 1, 81), np.exp(2j * np.linspace(0, math.pi, 241)))
    grid = centre + section.reach * circles
    inside, potential = section.holds(field.in_pipe_frame(grid)), np.zeros(grid.shape)
    potential[inside] = field.potential(grid.real[inside], grid.imag[inside])
    x, y = _MM * grid.real, _MM * grid.imag
    top = max(map(abs, field.voltages))
    # A line at the potential of the pipe or a plate would fray, so round values are avoided.
    lines = top * np.linspace(-0.897, 0.897, 10)
    bands = axes.contourf(x, y, potential, [-1.1 * top, *lines, 1.1 * top], cmap="RdBu_r")
    contours = axes.contour(x, y, potential, lines, colors="black", linewidths=0.4)
    contours.set_linestyle("solid")
    pipe = draw_metal(axes, section, cmath.exp(1j * field.roll), centre)
    for drawn in (bands, contours):
        drawn.set_clip_path(pipe)
    axes.plot(0, 0, "+", color="black")
    middle, reach = _MM * centre, 1.04 * _MM * section.reach
    axes.set(xlim=(middle.real - reach, middle.real + reach), xlabel="x (mm)", aspect="equal")
    axes.set(ylim=(middle.imag - reach, middle.imag + reach), ylabel="y (mm)")
    scale = axes.inset_axes((1.04, 0.1, 0.04, 0.8))
    axes.figure.colorbar(
        bands, scale, ticks=top * np.linspace(-1, 1, 3), label="potential per volt"
    )


def draw_metal(
    axes: Axes, section: CrossSection, turn: complex = 1, centre: complex = 0, fill: str = "0.25"
) -> Polygon:
    """The plates and the pipe in mm, turned and then moved. It returns the pipe."""

    def placed(points: Points) -> np.ndarray:
        moved = _MM * (centre + section.unit * turn * points)
        return np.column_stack([moved.real, moved.imag])

    for outline in section.outlines:
        corners = placed(polyline(outline, 1e-4)[0])
        if section.is_thin:
            axes.plot(*corners.T, color="black", linewidth=2.5)
        else:
            axes.fill(*corners.T, facecolor=fill, edgecolor="black", zorder=3)
    pipe = Polygon(placed(polyline(section.wall, 1e-4)[0]), fill=False, color=GREY, zorder=3)
    pipe.set_linewidth(2.5)
    axes.add_patch(pipe)
    return pipe
