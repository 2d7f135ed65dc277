"""A kicker against time: its kick, and what a reflectometer shows."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from kickers.kick import unringing
from kickers.modes import mode_voltages
from kickers.network import reflectometer
from kickers.particle import SPEED_OF_LIGHT
from kickers.pulse import Pulse
from kickers.ringing import NEGLIGIBLE
from kickers.wiring import CABLE
from lattices.timed import TimedKicker
from tracking.jobs.kicker.circuit import arrivals_of, kick_at
from tracking.jobs.kicker.findings import KickerSummary, modes_of
from tracking.jobs.kicker.wording import load_words
from tracking.pictures.style import BLUE, GREY, VERMILION

_NS = 1e9
_TRIPS = 3
# More turns than this get a dot each, and no line.
_LINED_TURNS = 12


def draw_kick(axes: Axes, summary: KickerSummary) -> None:
    """Without a pulse, that of a square one."""
    kick, circuit, order = summary.kick, summary.circuit, summary.stripline.main_order
    trip = 2 * circuit.wiring.cable_delay if circuit else 0.0
    lasting = 5 * max(kick.transit_window, 2 * kick.length / SPEED_OF_LIGHT)
    pulse = (circuit and circuit.pulse) or Pulse.trapezoid(flat_top=lasting)
    period = circuit and circuit.revolution_time
    train = circuit.train if circuit and period else (1.0,)
    timed = TimedKicker(summary.role, kick, 0.0, train=train, pulse=pulse)
    # With no ring, time 0 is the middle of the top.
    clock = period or 2 * (pulse.times[-1] - pulse.times[0])
    times, gain = arrivals_of(timed, clock), circuit.flat_top if circuit else 1.0
    shares = kick_at(timed, order, times, clock)
    seen = times[np.abs(shares) >= NEGLIGIBLE * np.abs(shares).max()]
    start, end = min(seen[0], 0.0), seen[-1]
    if period and end < period < 4 * (end + trip):
        end = period
    start, end = start - 0.05 * (end - start), end + 0.05 * (end - start)
    times = np.union1d(times, [start, end])
    if circuit:
        matched = replace(timed, kick=unringing(kick))
        shown = kick_at(matched, order, times, clock)
        axes.plot(_NS * times, shown, "--", color=GREY, linewidth=1, label="matched")
    label = "in its circuit" if circuit else "matched"
    axes.plot(_NS * times, gain * kick_at(timed, order, times, clock), color=BLUE, label=label)
    if period:
        turns = np.arange(math.ceil(start / period), end / period)
        felt = gain * kick_at(timed, order, turns * period, period)
        axes.plot(_NS * period * turns, felt, "o", color=VERMILION, label="the reference particle")
        for turn in turns if turns.size <= _LINED_TURNS else ():
            axes.axvline(_NS * period * turn, color=VERMILION, linewidth=0.6, zorder=0)
            place = (_NS * period * turn, 0.99)
            axes.annotate(f" turn {turn:.0f}", place, xycoords=("data", "axes fraction"), va="top")
    title = "The kick against time" if circuit and circuit.pulse else "The kick of a square pulse"
    axes.set(
        title=title, xlabel="arrival at the kicker's centre (ns)", xlim=(_NS * start, _NS * end)
    )
    axes.set(ylabel="over a matched flat top")
    axes.margins(y=0.14)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize="small", borderpad=0)


def draw_reflectometer(axes: Axes, summary: KickerSummary) -> None:
    """At the feeds, in each mode, and on one plate while the others' feeds end in 50 Ω."""
    plates, load = summary.stripline, summary.circuit.wiring.load if summary.circuit else CABLE
    drives = {name: mode_voltages(plates.plates, mode) for name, mode in modes_of(plates).items()}
    drives["plate 0 alone"] = tuple(np.eye(plates.plates)[0])
    edges = _NS * 2 * plates.length / SPEED_OF_LIGHT * np.append(-0.4, np.arange(_TRIPS + 1))
    shown = [CABLE]
    for name, voltages in drives.items():
        levels = reflectometer(plates.circuit, np.array(voltages), load, _TRIPS - 1)
        ohms = np.append(CABLE, CABLE * (1 + levels) / np.maximum(1 - levels, 1e-6))
        axes.stairs(ohms, edges, baseline=None, linewidth=1.8, label=f"{name}: {ohms[1]:.1f} Ω")
        shown += [each for each in ohms if 0.3 < each / ohms[1] < 3]
    margin = max(np.ptp(shown), 1.0)
    axes.set(title=f"Reflectometer, {load_words(load)}", xlabel="time (ns)", ylabel="impedance (Ω)")
    axes.set(xlim=edges[[0, -1]], ylim=(min(shown) - 0.1 * margin, max(shown) + 0.8 * margin))
    axes.legend(loc="upper left", fontsize="small", frameon=True, edgecolor="none", framealpha=0.9)
