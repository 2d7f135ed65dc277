"""A pulse as tables of samples: fine where it changes, and none where it is 0 for long."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kickers.arrays import Array
from kickers.pulse import Sweep
from kickers.ringing import Passage
from lattices.timed import TimedKicker, parts_of, passages_of

# How closely the samples follow a pulse, as a share of the full kick.
SAMPLING_ERROR = 1e-3
# In all slices together; each takes 20 bytes in a saved line. A long sweep would pass any limit.
MAX_SAMPLES, MAX_SWEEP_SAMPLES = 12_000_000, 2_000_000
# A level stretch of so many samples takes more room than the elements that spare them.
_WORTH_SKIPPING = 500
_MOST_SKIPS = 100
# A share of the kick that only rounding leaves.
_NOTHING = 1e-12
# Xsuite's twiss runs on turn −10, and no particle is so far ahead that it meets an earlier one.
_EARLIEST_TURN = -8


@dataclass(frozen=True)
class Stretch:
    """An empty sample, and then `count` more. Each lasts `step` s.

    They begin when the reference passes on `turn`, for a ζ that is less by `shift` m. If it
    `is_centred`, the reference meets the middle of a sample, or a level, on every turn.
    """

    turn: int
    shift: float
    step: float
    count: int
    revolution_time: float
    is_centred: bool
    warning: str

    @property
    def clock(self) -> dict[str, Any]:
        frequencies = {"frev": 1 / self.revolution_time, "sampling_frequency": 1 / self.step}
        return {**frequencies, "start_turn": self.turn}

    def samples(self, kicker: TimedKicker, index: int) -> Array:
        """What a particle feels in the middle of each. Before Xsuite 0.69 the first is too wide."""
        travelled = (np.arange(self.count) + 1.5) * self.step * kicker.kick.particle.speed
        felt = kicker.factor(index, self.turn, self.shift - travelled, self.revolution_time)
        return np.append(0.0, felt)


def stretches_of(kicker: TimedKicker, period: float) -> list[Stretch]:
    """They follow each other in time, and all slices share them. There is at least one."""
    assert kicker.pulse is not None
    is_sweep, speed = isinstance(kicker.pulse, Sweep), kicker.kick.particle.speed
    parts = parts_of(kicker).values()
    passages = [passage for part in parts for passage in passages_of(part)]
    slope = sum(abs(each.height) * _steepest_slope(kicker, each, period) for each in passages)
    wanted = 2 * SAMPLING_ERROR / max(slope, 1 / period)
    changing = _changing(kicker, passages, period, _WORTH_SKIPPING * wanted)
    most = (MAX_SWEEP_SAMPLES if is_sweep else MAX_SAMPLES) // (kicker.slices * len(parts))
    allowed = np.diff(changing).sum() / most
    step = period / math.ceil(period / wanted)
    warning, is_centred = "", allowed <= period
    if step < allowed:
        step = period / math.floor(period / allowed) if is_centred else allowed
        warning = (
            f"The pulse of {kicker.name} is sampled every {step:.2g} s, so on its steepest edge "
            f"the kick is off by up to {min(slope * step / 2, 1):.2g} of its full strength."
        )
        warning += " The reference particle's is right." * bool(is_centred)

    def stretch(start: float, width: float, count: int) -> Stretch:
        lead = start - width
        turn = round(lead / period)
        shift = (turn * period - lead) * speed
        return Stretch(kicker.first_turn + turn, shift, width, count, period, is_centred, warning)

    # Sample n lasts from n − ½ to n + ½ steps after the reference has passed on the first turn.
    edges = np.column_stack([np.floor(changing[:, 0] / step), np.ceil(changing[:, 1] / step) + 1])
    edges = np.maximum.accumulate(edges.ravel()).reshape(-1, 2) - 0.5
    found = []
    for (low, high), until in zip(edges, [*edges[1:, 0], edges[-1, 1]], strict=True):
        found.append(stretch(low * step, step, round(high - low)))
        level = stretch(high * step, (until - high) * step, 1)
        if until > high and any(abs(level.samples(part, 0)[1]) > _NOTHING for part in parts):
            found.append(level)
    return found


def _changing(
    kicker: TimedKicker, passages: list[Passage], period: float, shortest_gap: float
) -> Array:
    """Rows of a start and an end in s after the reference, outside which the kick is level."""
    found = []
    for pulse, _, lag, window in passages:
        times = np.array([pulse.times[0], *pulse.times, pulse.times[-1]])
        changes = np.abs(np.diff([0.0, *pulse.values, 0.0])) > _NOTHING
        changes |= isinstance(pulse, Sweep) or not changes.any()
        pieces = np.column_stack([times[:-1] - window / 2, times[1:] + window / 2])[changes]
        found.append(pieces + (pulse.span(period)[0] + lag) - pulse.times[0])
    first = _merged(np.concatenate(found), shortest_gap)
    repeats = period * np.arange(len(kicker.train))[:, None, None]
    earliest = (_EARLIEST_TURN - kicker.first_turn) * period
    return _merged(np.maximum(first + repeats, earliest).reshape(-1, 2), shortest_gap)


def _merged(intervals: Array, shortest_gap: float) -> Array:
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    ends = np.maximum.accumulate(ends)
    gaps = starts[1:] - ends[:-1]
    longest = np.sort(np.argsort(gaps)[-_MOST_SKIPS:])
    kept = longest[gaps[longest] > shortest_gap]
    return np.column_stack([starts[np.append(0, kept + 1)], ends[np.append(kept, -1)]])


def _steepest_slope(kicker: TimedKicker, passage: Passage, period: float) -> float:
    """A bound, in 1/s, on how fast the whole kick changes with a particle's arrival.

    A sweep's sudden start and end are left out: they pass in a sample or two.
    """
    pulse, window = passage.pulse, passage.window
    if isinstance(pulse, Sweep):
        return math.tau * pulse.highest_frequency
    times, values = np.array(pulse.times), np.array(pulse.values)
    # The mean over a window changes by the difference between the waveform at its two ends. That
    # is largest where one end is just before or just after a corner.
    corners = np.concatenate([times, times - window])
    starts = np.concatenate([corners + 1e-6 * window, corners - 1e-6 * window])
    before, after = (np.interp(starts + lag, times, values, 0, 0) for lag in (0, window))
    overlapping = min(len(kicker.train), math.ceil((np.ptp(times) + window) / period))
    return float(np.abs(after - before).max() / window * overlapping * np.abs(kicker.train).max())
