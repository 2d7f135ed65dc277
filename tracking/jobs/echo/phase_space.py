"""The beam's phase space in the echo's plane, at the key turns."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tracking.jobs.echo.findings import EchoResult
from tracking.pictures.style import BLUE, VERMILION, new_figure

# A few particles on their way out must not shrink the rest to a dot.
_SHARE_SHOWN = 0.998
_LEAST_REACH = 3.0
# Room for the labels, in inches.
_BOTTOM, _TOP = 0.6, 0.35


def phase_space_figure(result: EchoResult, width: float) -> Figure:
    """A panel for each of the run's snapshots, all on one scale; `width` is in inches."""
    snapshots = sorted(result.signal.snapshots.items())
    radii = np.concatenate([np.hypot(*points) for _, points in snapshots])
    reach = max(1.08 * np.quantile(radii, _SHARE_SHOWN), _LEAST_REACH) if radii.size else 1.0
    rows, name = math.ceil(len(snapshots) / 2), result.plane.upper()
    height = _BOTTOM + (width - _BOTTOM) * rows / 2
    with new_figure(width, height, layout=None) as figure:
        margins = {"bottom": _BOTTOM / height, "top": 1 - _TOP / height}
        figure.subplots_adjust(left=0.09, right=0.99, wspace=0.18, hspace=0.22, **margins)
        for number, (turn, points) in enumerate(snapshots):
            axes = figure.add_subplot(rows, 2, number + 1)
            axes.plot(*points, ".", color=BLUE, markersize=3, markeredgewidth=0, alpha=0.55)
            if points.size:
                x, px = points.mean(axis=1)
                style = {"markevery": [1], "markeredgecolor": "white", "markersize": 7}
                axes.plot([0, x], [0, px], "o-", color=VERMILION, **style)  # type: ignore[arg-type]
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
            axes.set_title(f"Turn {turn}: {_moment(turn, result)}", fontsize="medium")
            axes.set_xlabel(f"{name} (σ)" if number >= len(snapshots) - 2 else "")
            axes.set_ylabel("" if number % 2 else f"P{name} (σ)")
            for ruler in (axes.xaxis, axes.yaxis):
                ruler.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=True))
    return figure


def _moment(turn: int, result: EchoResult) -> str:
    delay = result.study.require("echo.delay")
    moments = {
        3 * delay // 2: "halfway to 2τ",
        delay: "at the quadrupole kick",
        2 * delay: "the echo" if result.echo.found else "2τ, with no echo",
    }
    return moments.get(turn, "after the dipole kick")
