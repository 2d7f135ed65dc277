"""A plan: the echo's size against each setting, with its tolerance, and the best at each delay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tracking.jobs.plan.currents import CurrentSweep
from tracking.jobs.plan.findings import PlanResult
from tracking.jobs.plan.trials import Trial
from tracking.jobs.plan.wording import headline
from tracking.pictures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, new_figure

_TITLES = {"dipole_voltage": "dipole", "quadrupole_voltage": "quadrupole", "delay": "delay"}


def plan_figure(plan: PlanResult) -> Figure:
    """The curves are those of the search's sample."""
    with new_figure(11, 7.2) as figure:
        *panels, by_delay = figure.subplots(2, 2, sharey=True).flat
        for panel, (name, tolerance) in zip(panels, plan.tolerances.items(), strict=True):
            scale = _draw(panel, plan, name, tolerance.trials)
            low, high = tolerance.low / scale, tolerance.high / scale
            panel.axvspan(low, high, color=GREEN, alpha=0.15, linewidth=0, label="tolerance")
            panel.set_title(f"Only the {_TITLES[name]} changed")
        _draw(by_delay, plan, "delay", plan.delays)
        by_delay.set_title("The hardest kick at each delay")
        by_delay.set_ylim(0, 1.08 * by_delay.get_ylim()[1])
        for panel in panels[::2]:
            panel.set_ylabel("echo at the monitor (mm)")
        entries: dict[str, Artist] = {}
        for panel in panels:
            handles, labels = panel.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        figure.legend(handles=entries.values(), loc="outside lower center", ncols=len(entries))
        figure.suptitle(headline(plan), fontsize=15, fontweight="bold")
    return figure


def current_figure(sweep: CurrentSweep, own: float) -> Figure:
    """The planned setting's echo against the mean current; the study's is `own`, in A."""
    with new_figure(8, 4.4) as figure:
        axes = figure.subplots()
        currents, trials = 1e3 * np.array(list(sweep.trials)), sweep.trials.values()
        echoes = [trial.amplitude if trial.decohered else np.nan for trial in trials]
        axes.plot(currents, echoes, "o-", color=BLUE, label="echo", clip_on=False)
        left = [trial.before for trial in trials]
        axes.plot(currents, left, "s-", color=GREY, markersize=4, label="signal before the lens")
        if any(lost := [trial.lost for trial in trials]):
            axes.plot(currents, lost, "^:", color=PURPLE, label="share of the beam lost")
        axes.axvline(1e3 * own, color=VERMILION, linestyle="--", linewidth=1.2, label="plan")
        end = 1.1 * max(currents[-1], 1e3 * own)
        if limit := sweep.coherent_above:
            axes.axvspan(1e3 * limit, end, color=ORANGE, alpha=0.2, lw=0, label="no decoherence")
        axes.set_xscale("symlog", linthresh=currents[1], linscale=0.3)
        ticks = [0, *currents[1] * 2.0 ** np.arange(np.log2(end / currents[1]))]
        axes.set_xticks(ticks, [f"{tick:.2g}" for tick in ticks])
        axes.minorticks_off()
        axes.set(xlabel="mean current (mA)", ylabel="amplitude / first amplitude")
        axes.set(xlim=(0, end), ylim=(0, None))
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def _draw(panel: Axes, plan: PlanResult, name: str, trials: Sequence[Trial]) -> float:
    """Draw these trials against one setting, and return the unit of its axis."""
    planned = getattr(plan.setting, name)
    scale, unit = (1e3, "kV") if abs(planned) >= 1e3 else (1.0, "V")
    if name == "delay":
        scale, unit = 1.0, "turns"
    values = np.array([getattr(trial.setting, name) for trial in trials]) / scale
    sizes = np.array([1e3 * trial.size for trial in trials])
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
