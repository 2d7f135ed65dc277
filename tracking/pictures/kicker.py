"""A kicker's cross-section, with its equipotentials."""

import cmath
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from kickers.field import Field
from tracking.pictures.style import GREY

_MM = 1e3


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
