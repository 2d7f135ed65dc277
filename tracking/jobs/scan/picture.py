"""A scan: a curve over one key, curves or a heat map over two, and cuts through more."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracking.jobs.scan.axes import Axis
from tracking.jobs.scan.findings import ScanResult
from tracking.jobs.scan.wording import headline
from tracking.pictures.style import VERMILION, new_figure

_ECHO = "echo / first amplitude"
_MOST_CURVES = 3
_MOST_MARKERS = 60
_MOST_TICKS = 12
_LONGEST_LABEL = 22
_FAILED = "#D1D5DB"


def scan_figure(result: ScanResult) -> Figure:
    """With three axes or more, each panel passes through the point with the highest echo."""
    axes = [axis for axis in result.axes if len(axis.values) > 1] or [result.axes[0]]
    best = np.unravel_index(result.best or 0, result.grid.shape)
    through = {axis.key: int(place) for axis, place in zip(result.axes, best, strict=True)}
    # The longest axis runs along the bottom of each panel.
    across, *others = sorted(axes, key=lambda axis: -len(axis.values))
    panels: list[tuple[Axis, ...]] = [(across, other) for other in others]
    panels = panels or [(across,)]
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    with new_figure(9 if columns == 1 else 12.5, 1 + 4.6 * rows) as figure:
        for number, shown in enumerate(panels, start=1):
            plot = figure.add_subplot(rows, columns, number)
            held = [axis for axis in axes if axis not in shown]
            keys = [axis.key for axis in shown]
            cut = result.dataset.isel({k: n for k, n in through.items() if k not in keys})
            if len(shown) == 2 and len(shown[1].values) > _MOST_CURVES:
                _heat_map(plot, cut, shown)
            else:
                _curves(plot, cut, shown)
            title = ", ".join(f"{axis.key} = {axis.label(through[axis.key])}" for axis in held)
            plot.set_title(_literal(textwrap.fill(title, 60)), fontsize=11)
        title = headline(result).replace(" = ", "\u00a0=\u00a0").replace(", at", ",\nat", 1)
        lines = (textwrap.fill(line, 45 + 28 * columns) for line in title.splitlines())
        figure.suptitle(_literal("\n".join(lines)), fontsize=14, fontweight="bold")
    return figure


def _curves(plot: Axes, cut: xr.Dataset, shown: Sequence[Axis]) -> None:
    across, *family = shown
    places, order = _lay_out(plot.xaxis, across)
    if across.is_numeric and places[0] > 0 and _is_geometric(places):
        plot.set_xscale("log")
    few = len(places) <= _MOST_MARKERS
    cut = cut.isel({across.key: order})
    for number in range(len(family[0].values) if family else 1):
        curve = cut.isel({family[0].key: number}) if family else cut
        amplitude = curve["amplitude"].values
        error = np.where(amplitude > 0, curve["error"].values, 0.0)
        label = _short(family[0].label(number)) if family else None
        style: Any = {"marker": "o" if few else "", "linestyle": "-" if across.is_numeric else ""}
        if few:
            plot.errorbar(places, amplitude, error, label=label, markersize=5, **style)
        else:
            plot.plot(places, amplitude, label=label, **style)
            plot.fill_between(places, amplitude - error, amplitude + error, alpha=0.2, linewidth=0)
    failed = np.isnan(cut["amplitude"].transpose(across.key, ...).values.reshape(len(places), -1))
    if failed.any():
        where = places[failed.any(axis=1)]
        plot.plot(where, 0 * where, "x", color="black", clip_on=False, zorder=5, label="failed")
    if family or failed.any():
        plot.legend(frameon=True, title=_literal(family[0].key) if family else None)
    plot.set_ylabel(_ECHO)
    plot.set_ylim(0, max(plot.get_ylim()[1], 0.01) * 1.05)


def _heat_map(plot: Axes, cut: xr.Dataset, shown: Sequence[Axis]) -> None:
    (x, x_order), (y, y_order) = _lay_out(plot.xaxis, shown[0]), _lay_out(plot.yaxis, shown[1])
    sorted_cut = cut.isel({shown[0].key: x_order, shown[1].key: y_order})
    amplitude = sorted_cut["amplitude"].transpose(shown[1].key, shown[0].key).values
    top = np.nanmax(amplitude, initial=0.0)
    colours = mpl.colormaps["viridis"].with_extremes(bad=_FAILED)
    mesh = plot.pcolormesh(x, y, amplitude, cmap=colours, vmin=0, vmax=top or 1, rasterized=True)
    label = f"{_ECHO} (grey: failed)" if np.isnan(amplitude).any() else _ECHO
    plot.figure.colorbar(mesh, ax=plot, label=label)
    if top > 0:
        row, column = np.unravel_index(np.nanargmax(amplitude), amplitude.shape)
        plot.plot(x[column], y[row], "*", color=VERMILION, markersize=14, markeredgecolor="white")


def _lay_out(ruler: Any, axis: Axis) -> tuple[Any, Any]:
    """Label one of a plot's axes; give the values' places on it, rising, and their order."""
    factor, unit = axis.everyday_unit
    ruler.set_label_text(_literal(f"{axis.key} ({unit})" if unit else axis.key))
    if axis.is_numeric:
        order = np.argsort(axis.values)
        if all(isinstance(value, int) for value in axis.values):
            ruler.get_major_locator().set_params(integer=True)
        return np.array(axis.values)[order] / factor, order
    places = np.arange(len(axis.values))
    ticks = places[:: math.ceil(len(places) / _MOST_TICKS)]
    labels = [_short(axis.label(index)) for index in ticks]
    is_crowded = ruler.axis_name == "x" and sum(map(len, labels)) > 40
    ruler.set_ticks(ticks, labels, **({"rotation": 30, "ha": "right"} if is_crowded else {}))
    return places, places


def _is_geometric(places: Any) -> bool:
    """Whether a logarithmic scale spreads these values much more evenly."""
    steps = np.diff(places)
    return bool(steps.size > 1 and places[-1] > 50 * places[0] and steps[-1] > 5 * steps[0])


def _short(label: str) -> str:
    return _literal(label if len(label) <= _LONGEST_LABEL else "…" + label[1 - _LONGEST_LABEL :])


def _literal(text: str) -> str:
    """Matplotlib would read what stands between two dollar signs as a formula."""
    return text.replace("$", r"\$")
