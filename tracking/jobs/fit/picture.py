"""Measured positions against the fitted model, and the echo against the delay."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracking.analysis.estimate import worded
from tracking.jobs.fit.findings import FitResult, FittedShot
from tracking.jobs.fit.wording import headline
from tracking.pictures.style import BLUE, GREEN, GREY, KICKER_COLOURS, ORANGE, new_figure

_MOST_SHOTS = 4
_MOST_POINTS = 6000
_ZOOM_TURNS = 40
_LONGEST_NAME = 40


def fit_figure(result: FitResult) -> Figure:
    """A row for each of up to four shots, with a close-up; below, all the echoes by their delay."""
    settings = {(shot.delay, shot.combined_echo): shot for shot in result.shots[::-1]}
    shots = sorted(settings.values(), key=lambda shot: shot.delay or 0)
    picks = np.linspace(0, len(shots) - 1, min(len(shots), _MOST_SHOTS)).round().astype(int)
    echoes = [
        shot
        for shot in shots
        if shot.model_echo is not None and shot.combined_echo.value is not None
    ]
    has_summary = len({shot.delay for shot in echoes}) > 1
    rows = picks.size + has_summary
    with new_figure(11, 1.5 + 2.3 * rows) as figure:
        grid = figure.add_gridspec(rows, 2, width_ratios=(2.6, 1))
        last_turn = max(shot.turns[-1] for shot in shots)
        for row, pick in enumerate(picks):
            whole, close = figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1])
            _draw_record(shots[pick], whole)
            _draw_close_up(shots[pick], close)
            whole.set_xlim(min(shots[pick].turns[0], 0) - 0.01 * last_turn, last_turn)
        whole.set_xlabel("turn")
        close.set_xlabel("turn")
        figure.legend(
            *whole.get_legend_handles_labels(), loc="outside lower center", ncols=4, markerscale=4
        )
        if has_summary:
            _draw_echoes(echoes, figure.add_subplot(grid[-1, :]))
        figure.suptitle(headline(result), wrap=True, fontsize=13, fontweight="bold")
        figure.align_ylabels()
    return figure


def _draw_record(shot: FittedShot, axes: Axes) -> None:
    scale = 1e3 if shot.in_metres else 1.0
    # A regular stride could lock to the tune, and hide the oscillation.
    shown = np.sort(np.random.default_rng(0).permutation(shot.turns.size)[:_MOST_POINTS])
    turns = shot.turns[shown]
    axes.plot(turns, scale * shot.positions[shown], ".", color=GREY, markersize=2.5, label="data")
    residuals = (shot.positions - shot.model + shot.offset)[shown]
    axes.plot(turns, scale * residuals, ".", color=ORANGE, markersize=2, label="data − oscillation")
    for sign, label in ((1, "model"), (-1, None)):
        edge = scale * (shot.offset + sign * shot.envelope[shown])
        axes.plot(turns, edge, color=BLUE, linewidth=1.3, label=label)
    if shot.delay and shot.model_echo is not None:
        colour = KICKER_COLOURS["quadrupole"]
        axes.axvline(shot.delay, color=colour, linestyle="--", linewidth=1.2, label="quadrupole")
    axes.set_ylabel("position (mm)" if shot.in_metres else "position (the file's unit)")
    name = "/".join(Path(shot.source).parts[-2:])[-_LONGEST_NAME:]
    axes.set_title(
        name + f", delay {shot.delay}" * bool(shot.delay), fontsize="medium", parse_math=False
    )


def _draw_close_up(shot: FittedShot, axes: Axes) -> None:
    """Single turns at the echo, or after the kick if there is none."""
    scale = 1e3 if shot.in_metres else 1.0
    start = 0 if shot.echo_turn is None else shot.echo_turn - _ZOOM_TURNS // 2
    first = int(np.searchsorted(shot.turns, start))
    shown = slice(first, first + _ZOOM_TURNS)
    axes.plot(shot.turns[shown], scale * shot.model[shown], color=BLUE, linewidth=1)
    axes.plot(shot.turns[shown], scale * shot.positions[shown], ".", color=GREY, markersize=6)
    title = "after the kick" if shot.echo_turn is None else f"echo {worded(shot.echo)}"
    axes.set_title(title, loc="right", fontsize="medium")


def _draw_echoes(shots: Sequence[FittedShot], axes: Axes) -> None:
    delays = [shot.delay or 0 for shot in shots]
    values, errors, models, undamped = np.array(
        [
            (
                shot.combined_echo.value,
                shot.combined_echo.error,
                shot.model_echo,
                shot.undamped_echo,
            )
            for shot in shots
        ]
    ).T
    axes.plot(delays, models, "o", color=BLUE, fillstyle="none", markersize=11, label="model")
    axes.plot(delays, undamped, "_", color=GREEN, markersize=14, label="model without diffusion")
    axes.errorbar(delays, values, errors, fmt=".", color=GREY, capsize=3, label="data")
    axes.set(xlabel="delay (turns)", ylabel="echo / kick", title="Echoes by delay")
    axes.set_ylim(min(0, (values - errors).min()), 1.1 * max(*(values + errors), *undamped))
    axes.legend(loc="best", ncols=3)
