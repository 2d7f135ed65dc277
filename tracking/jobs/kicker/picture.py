"""The kickers' cross-sections, field errors and harmonics."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kickers.field import DEFAULT_ORDER, Field
from kickers.stripline import GOOD_FIELD_TOLERANCE, KICK_TOLERANCE, Stripline
from tracking.jobs.kicker.findings import KickerSummary
from tracking.jobs.kicker.sweep import frequencies_of, sweep_of
from tracking.jobs.kicker.time_picture import draw_kick, draw_reflectometer
from tracking.jobs.kicker.wording import kicker_name, shunt_unit
from tracking.output.wording import volts
from tracking.pictures.kicker import draw_cross_section
from tracking.pictures.style import BLUE, GREEN, GREY, ORANGE, new_figure

_MM = 1e3
_SMALLEST_SHOWN = 1e-5
_PANEL_SHAPE = 0.8


def kicker_figure(kickers: Sequence[KickerSummary], in_time: bool = False) -> Figure:
    """For each kicker: its field, its response if it has one, and its pulse if it is `in_time`."""
    rows = [
        (summary, draw)
        for summary in kickers
        for draw, is_wanted in (
            (_draw_field, True),
            (_draw_response, summary.response),
            (_draw_in_time, in_time or summary.circuit),
        )
        if is_wanted
    ]
    with new_figure(14, 4.4 * len(rows)) as figure:
        grid = figure.add_gridspec(len(rows), 3, width_ratios=(1.1, 1, 1))
        figure.set_layout_engine("constrained", wspace=0.05, hspace=0.05)
        for row, (summary, draw) in enumerate(rows):
            columns = (slice(2), 2) if draw is _draw_in_time else range(3)
            draw([figure.add_subplot(grid[row, column]) for column in columns], summary)
    return figure


def _draw_field(row: Sequence[Axes], summary: KickerSummary) -> None:
    (section, error, harmonics), field = row, summary.stripline.field()
    draw_cross_section(section, replace(summary.stripline, ends=False).field())
    section.set_title(_title_of(summary))
    _draw_field_error(error, field, summary)
    _draw_harmonics(harmonics, field, summary)


def _draw_in_time(row: Sequence[Axes], summary: KickerSummary) -> None:
    draw_kick(row[0], summary)
    draw_reflectometer(row[1], summary)


def _draw_response(row: Sequence[Axes], summary: KickerSummary) -> None:
    sweep = sweep_of(summary, frequencies_of([summary]))
    (shunt, longitudinal, transverse), megahertz = row, sweep.frequency / 1e6
    shunt.plot(megahertz, sweep.shunt_impedance, color=BLUE)
    shunt.set(title="Shunt impedance", ylabel=f"R⊥T² ({shunt_unit(summary.stripline)})", ylim=0)
    longitudinal.set(title="Longitudinal beam impedance", ylabel="Z∥ (Ω)")
    transverse.set(title="Transverse beam impedance", ylabel="Z⊥ (Ω/m)")
    for axes, values, colour, name in (
        (longitudinal, sweep.longitudinal, BLUE, ""),
        (transverse, sweep.vertical, ORANGE, ", y"),
        (transverse, sweep.horizontal, BLUE, ", x"),
    ):
        axes.plot(megahertz, values.real, color=colour, label=f"real{name}")
        axes.plot(megahertz, values.imag, "--", color=colour, label=f"imaginary{name}")
    assert summary.response
    for axes in row:
        asked = float(summary.response.frequency) / 1e6
        axes.axvline(asked, color=GREY, linewidth=1, label=f"{asked:g} MHz" * (axes is shunt))
        if sweep.valid_below / 1e6 < megahertz[-1]:
            label = "past the TEM model" * (axes is shunt)
            axes.axvspan(sweep.valid_below / 1e6, megahertz[-1], color="0.92", label=label)
        axes.set(xlabel="frequency (MHz)", xlim=(0, megahertz[-1]))
        axes.legend(fontsize="small")


def cross_section_figure(stripline: Stripline, title: str, width: float) -> Figure:
    """One kicker's equipotentials alone; `width` is in inches."""
    with new_figure(width, _PANEL_SHAPE * width, layout=None) as figure:
        axes = figure.add_axes((0.22, 0.18, 0.7 * _PANEL_SHAPE, 0.7))
        draw_cross_section(axes, replace(stripline, ends=False).field())
        axes.set_title(title)
    return figure


def harmonics_figure(summary: KickerSummary, width: float) -> Figure:
    """One kicker's harmonics alone; `width` is in inches."""
    with new_figure(width, _PANEL_SHAPE * width, layout=None) as figure:
        _draw_harmonics(
            figure.add_axes((0.25, 0.18, 0.72, 0.7)), summary.stripline.field(), summary
        )
    return figure


def _title_of(summary: KickerSummary) -> str:
    return f"{kicker_name(summary).capitalize()} at {volts(summary.kick.voltage)}"


def _draw_field_error(axes: Axes, field: Field, summary: KickerSummary) -> None:
    radii, kept = np.linspace(0.002, 0.97, 160) * field.clear_radius, len(summary.kick.knl)
    curves = (
        (summary.stripline.main_order, GOOD_FIELD_TOLERANCE, summary.good_field_radius, BLUE),
        (kept, KICK_TOLERANCE, summary.valid_radius, GREEN),
    )
    names = (f"ideal {summary.multipole}", f"harmonics to {kept}")
    for name, (order, tolerance, radius, colour) in zip(names, curves, strict=True):
        errors = [max(field.truncation_error(r, order), _SMALLEST_SHOWN / 10) for r in radii]
        label = f"{name}: {100 * tolerance:g}% at {_MM * radius:.3g} mm"
        axes.semilogy(_MM * radii, errors, color=colour, label=label)
        axes.plot(_MM * radius, tolerance, "o", color=colour)
    axes.set(title="Largest field error on a circle", xlabel="radius (mm)", ylabel="|ΔE| / |E|")
    axes.set(xlim=(0, _MM * field.clear_radius), ylim=(_SMALLEST_SHOWN, 100))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    # At a null of the field the curves rise through the legend.
    axes.legend(loc="upper left", fontsize="small", frameon=True, edgecolor="none", framealpha=0.9)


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
