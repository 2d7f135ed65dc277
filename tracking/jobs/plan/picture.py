"""A plan: the echo's size against each setting, with its tolerance, and the best at each delay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracking.jobs.plan.findings import PlanFindings
from tracking.jobs.plan.trials import Trial
from tracking.jobs.plan.wording import plan_sentence
from tracking.pictures.style import BLUE, GREEN, GREY, VERMILION, new_figure

_TITLES = {"dipole_voltage": "dipole", "quadrupole_voltage": "quadrupole", "delay": "delay"}


def plan_figure(plan: PlanFindings) -> Figure:
    """The curves are those of the search's sample, and end where the fast engine refuses."""
    with new_figure(11, 7.2) as figure:
        *panels, ladder = figure.subplots(2, 2, sharey=True).flat
        for panel, (name, tolerance) in zip(panels, plan.tolerances.items(), strict=True):
            scale = _draw(panel, plan, name, tolerance.trials)
            low, high = tolerance.low / scale, tolerance.high / scale
            panel.axvspan(low, high, color=GREEN, alpha=0.15, linewidth=0, label="tolerance")
            panel.set_title(f"Only the {_TITLES[name]} changed")
        _draw(ladder, plan, "delay", plan.delays)
        ladder.set_title("The best voltages at each delay")
        ladder.set_ylim(0, 1.08 * ladder.get_ylim()[1])
        for panel in panels[::2]:
            panel.set_ylabel("echo at the monitor (mm)")
        entries: dict[str, Artist] = {}
        for panel in panels:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        figure.legend(handles=entries.values(), loc="outside lower center", ncols=len(entries))
        figure.suptitle(plan_sentence(plan), fontsize=15, fontweight="bold")
    return figure


def _draw(panel: Axes, plan: PlanFindings, name: str, trials: Sequence[Trial]) -> float:
    """Draw these trials against one setting, and return the unit of its axis."""
    planned = getattr(plan.setting, name)
    scale, unit = (1e3, "kV") if abs(planned) >= 1e3 else (1.0, "V")
    if name == "delay":
        scale, unit = 1.0, "turns"
    values = np.array([getattr(trial.setting, name) for trial in trials]) / scale
    sizes = np.array([np.nan if trial.refusal else 1e3 * trial.size for trial in trials])
    lossy = np.array([trial.losses > plan.limits.losses for trial in trials])
    panel.plot(values, sizes, "o-", color=BLUE, markersize=5, clip_on=False)
    if lossy.any():
        style = {"markerfacecolor": "white", "label": "past the limit of losses"}
        panel.plot(values[lossy], sizes[lossy], "o", color=BLUE, markersize=6, **style)  # type: ignore[arg-type]
    panel.axvline(planned / scale, color=VERMILION, linestyle="--", linewidth=1.2, label="plan")
    if 0 < plan.limits.noise < 2 * plan.promise.size:
        panel.axhspan(0, 1e3 * plan.limits.noise, color=GREY, alpha=0.2, lw=0, label="noise a turn")
    panel.set_xlabel(f"{name.replace('_', ' ')} ({unit})")
    return scale
