"""Where a record's oscillation starts, and its tune. Rows are monitors, and NaN is no reading."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kickers.arrays import Array
from tracking.analysis.bpm.knots import Turns

# White noise puts a line at this multiple of its spectrum's median once in 1e7.
_SIGNIFICANT = 24.0
# A decaying signal has 0.7 of its first amplitude in its best window, and a bunch's half that.
_LEAST_SHARE = 0.25
# The tune is good to 1e-6 by then.
_LONGEST_WINDOW = 2**18


@dataclass(frozen=True)
class Line:
    """The strongest `tune`, which lasts for about `duration` turns.

    A record of every `stride`-th turn cannot tell it from its mirror images about `low` and `high`.
    """

    tune: float
    duration: float
    stride: int
    low: float
    high: float

    @property
    def least_step(self) -> float:
        """The turns in which one monitor sees both parts of Z, with a fifth to spare."""
        margin = min(self.tune - self.low, self.high - self.tune)
        return 0.6 / max(margin, 0.1 / self.duration)


def onset_of(turns: Turns, swings: Array) -> int | None:
    """The first turn that shows the oscillation, or None if the record has no quiet start."""
    swings = np.nan_to_num(swings)
    # Against each monitor's noise, though none counts as better than 30 times below its rms.
    noise = np.median(np.abs(np.fft.rfft(swings)) ** 2, axis=1) / turns.size
    powers = swings**2 / (noise + 1e-3 * np.mean(swings**2, axis=1))[:, None]
    # No one monitor and no one turn decides.
    level = np.sqrt(powers.sum(axis=0) - powers.max(axis=0) * (len(powers) > 2))
    lasting = np.sort(sliding_window_view(np.pad(level, (0, 8)), 9), axis=1)[:, 5]
    loud = int(np.argmax((level > lasting.max() / 3) & (lasting > lasting.max() / 3)))
    quiet = float(np.median(level[:loud])) if loud else 0.0
    if not loud or quiet > lasting.max() / 4:
        return None
    # Near a half-integer the position takes some turns to grow.
    while loud > 1 and level[loud - 1] > max(
        (1.5 + 4.5 / math.sqrt(len(powers))) * quiet, lasting.max() / 50
    ):
        loud -= 1
    return int(turns[loud])


def strongest_line(turns: Turns, swings: Array, near: float) -> Line | None:
    """On the same side of the half-integer as `near`. The turns count from the kick.

    It is the one that stands out best in windows of all lengths. But a slow swing of the orbit can
    outweigh a brief oscillation, so a line must also have a good share of the largest amplitude.
    """
    # MAD-X adds the last turn to those that its FFILE picks.
    stride = max(1, int(np.gcd.reduce(np.diff(turns[:-1]))))
    span, ticks = 0.5 / stride, (turns - turns[0]) // stride
    low = math.floor(near / span) * span
    rows = np.nan_to_num(swings) / (np.sqrt(np.nanmean(swings**2, axis=1, keepdims=True)) + 1e-300)
    candidates, width = [], 6.0
    # Gaps spread a signal over its spectrum. This window leaves out the strong start.
    window = np.hanning(turns.size)
    noise = np.quantile(np.mean(np.abs(np.fft.rfft(rows * window)) ** 2, axis=0), 0.25) / (
        window @ window
    )
    while width < min(3 * ticks[-1], _LONGEST_WINDOW):
        used = ticks < 3 * width
        window = np.exp(-((ticks[used] / width) ** 2) / 2)
        padded = np.zeros((len(rows), 2 ** math.ceil(math.log2(2 * ticks[used][-1] + 64))))
        padded[:, ticks[used]] = rows[:, used] * window
        power = np.mean(np.abs(np.fft.rfft(padded)) ** 2, axis=0) / (window @ window)
        below, middle, above = power[:-2], power[1:-1], power[2:]
        lines = np.fft.rfftfreq(padded.shape[1])[1:-1]
        is_top = (middle >= np.maximum(below, above)) & (lines > 0.3 / min(width, ticks[-1] / 4))
        top = int(np.argmax(middle * is_top))
        # A sudden start spreads over the spectrum, so the lower quartile stands for the median.
        if is_top[top] and middle[top] > _SIGNIFICANT * 2.4 * min(noise, np.quantile(power, 0.25)):
            bend = 2 * middle[top] - above[top] - below[top] + 1e-300
            line = lines[top] + (above[top] - below[top]) / (2 * bend) * lines[0]
            amplitude = math.sqrt(middle[top] * (window @ window)) / window.sum()
            candidates.append((middle[top], amplitude, line, width))
        if candidates and width > 16 * max(candidates)[3]:
            break
        width *= math.sqrt(2)
    if not candidates:
        return None
    least = _LEAST_SHARE * max(each[1] for each in candidates)
    *_, found, duration = max(each for each in candidates if each[1] >= least)
    tune = low + span - found / stride if round(low / span) % 2 else low + found / stride
    return Line(float(tune), min(duration, ticks[-1]) * stride, stride, low, low + span)
