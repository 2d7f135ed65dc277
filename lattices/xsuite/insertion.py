"""Timed kickers as Xsuite elements, and thin elements put into a line."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from kickers.errors import InputError, warn
from lattices.layout import ENTRY, EXIT, POSITION_TOLERANCE, check_fits
from lattices.timed import TimedKicker, active_turns, check_particle
from lattices.xsuite.lines import boundaries, quiet, spans_of
from lattices.xsuite.support import check_xsuite

# How closely the samples follow a pulse, as a share of the full kick.
SAMPLING_ERROR = 1e-3
MAX_SAMPLES = 12_000_000

# A revolution so slow, in Hz, that no ζ moves a particle off its own turn.
_GATE_FREQUENCY = 1e-3
# Xsuite's twiss runs on turn −10, and no particle is so far ahead that it meets an earlier one.
_EARLIEST_TURN = -8

# A name, an element and its position in m.
Placed = tuple[str, Any, float]


def kicker_elements(kicker: TimedKicker, revolution_time: float) -> list[Placed]:
    """The kicker's slices, between the apertures at the ends of its plates."""
    check_xsuite()
    kick, span = kicker.kick, kicker.span
    part = kick.scaled(1 / kicker.slices)
    if kicker.pulse:
        timings = _pulse_timings(kicker, revolution_time)
    else:
        timings = [_gate(kicker)] * kicker.slices
    slices = [
        (f"{kicker.name}.kick{index + 1}", xt.Exciter(knl=part.knl, ksl=part.ksl, **timing), s)
        for index, (timing, s) in enumerate(zip(timings, kicker.slice_positions, strict=True))
    ]
    x, y = kick.aperture_centre
    entry, exit_ = (
        xt.LimitEllipse(a=kick.aperture, b=kick.aperture, shift_x=x, shift_y=y) for _ in range(2)
    )
    return [
        (kicker.name + ENTRY, entry, span.start),
        *slices,
        (kicker.name + EXIT, exit_, span.end),
    ]


def _gate(kicker: TimedKicker) -> dict[str, Any]:
    """Fire by each particle's own turn count.

    A turn falls on a sample's edge, so each turn owns the sample on either side of it. The first
    sample stays empty, because before Xsuite 0.69 it is twice as wide.
    """
    return {
        "samples": [0.0, *np.repeat(kicker.train, 2), 0.0],
        "frev": _GATE_FREQUENCY,
        "sampling_frequency": 2 * _GATE_FREQUENCY,
        "start_turn": kicker.turn - 1,
    }


def _pulse_timings(kicker: TimedKicker, revolution_time: float) -> list[dict[str, Any]]:
    """Fire on clock time: for each slice, what a particle feels in the middle of each sample."""
    assert kicker.pulse is not None
    turns = active_turns(kicker, revolution_time)
    first = max(turns.start, _EARLIEST_TURN)
    end = kicker.pulse.span(revolution_time, kicker.train)[1] + kicker.kick.transit_window / 2
    duration = max(end + (kicker.turn - first) * revolution_time, revolution_time)
    slope = _steepest_slope(kicker, revolution_time)
    wanted = max(math.ceil(duration * slope / (2 * SAMPLING_ERROR)), 100)
    count = min(wanted, MAX_SAMPLES // kicker.slices)
    step = duration / count
    if count < wanted:
        warn(
            f"The pulse of {kicker.name} is sampled every {step:.2g} s, so on its steepest edge "
            f"the kick is off by up to {min(slope * step / 2, 1):.2g} of its full strength."
        )
    zeta = -(np.arange(count) + 0.5) * step * kicker.kick.particle.speed
    timings = []
    for index in range(kicker.slices):
        samples = kicker.factor(index, first, zeta, revolution_time)
        timing = {"frev": 1 / revolution_time, "sampling_frequency": 1 / step, "start_turn": first}
        timings.append({"samples": samples.astype(np.float32), **timing})
    return timings


def _steepest_slope(kicker: TimedKicker, revolution_time: float) -> float:
    """A bound, in 1/s, on how fast the whole kick changes with a particle's arrival."""
    assert kicker.pulse is not None
    times, values = np.array(kicker.pulse.times), np.array(kicker.pulse.values)
    window = kicker.kick.transit_window
    # The mean over a window changes by the difference between the waveform at its two ends. That
    # is largest where one end is just before or just after a corner.
    corners = np.concatenate([times, times - window])
    starts = np.concatenate([corners + 1e-6 * window, corners - 1e-6 * window])
    before, after = (np.interp(starts + lag, times, values, 0, 0) for lag in (0, window))
    overlapping = min(len(kicker.train), math.ceil((np.ptp(times) + window) / revolution_time))
    return float(np.abs(after - before).max() / window * overlapping * np.abs(kicker.train).max())


def starts_map(line: xt.Line, at: float) -> bool:
    """Whether a one-turn map, which cannot be cut, begins at this position."""
    return any(
        abs(s - at) <= POSITION_TOLERANCE and isinstance(line.get(name), xt.LineSegmentMap)
        for name, s in zip(line.element_names, boundaries(line), strict=False)
    )


def splice(line: xt.Line, placed: Sequence[Placed]) -> None:
    """Put thin elements into a line, in their order, and cut whatever they fall in.

    Where thin elements stand already, the new ones follow our kickers and precede the rest.
    """
    if not placed:
        return
    for name, _, _ in placed:
        if name in line.env.elements or name in line.vars:
            raise InputError(f"is in use: the line has a {name} already. Choose another.", "name")
    line.discard_tracker()
    s = boundaries(line)
    cuts = sorted({at for _, _, at in placed if np.abs(s - at).min() > POSITION_TOLERANCE})
    if cuts:
        with quiet():
            line.cut_at_s(cuts)
        s = boundaries(line)
    names = list(line.element_names)
    rows = [_row(line, names, s, at) for _, _, at in placed]
    # From the back, so that the rows still to be filled do not move.
    for index in np.argsort(rows, kind="stable")[::-1]:
        name, element, _ = placed[index]
        line.env.elements[name] = element
        names.insert(rows[index], name)
    line.element_names = names


def _row(line: xt.Line, names: list[str], s: np.ndarray, at: float) -> int:
    row = int(np.searchsorted(s, at - POSITION_TOLERANCE))
    while row < len(names) and (
        isinstance(line.get(names[row]), xt.Exciter) or names[row].endswith((ENTRY, EXIT))
    ):
        row += 1
    return row


def install_in_line(line: xt.Line, kicker: TimedKicker) -> TimedKicker:
    if line.mode == "compose":
        line.end_compose()
    length, reference = line.get_length(), line.particle_ref
    if reference is not None:
        check_particle(kicker.kick, reference.mass0, reference.q0, reference.p0c[0])
    period = length / kicker.kick.particle.speed
    if starts_map(line, kicker.at):
        kicker = replace(kicker, slices=1)
        placed = [
            (name, element, kicker.at) for name, element, _ in kicker_elements(kicker, period)
        ]
    else:
        check_fits(kicker.at, kicker.kick.length, spans_of(line), length)
        placed = kicker_elements(kicker, period)
    splice(line, placed)
    return kicker
