"""The echoes in a signal's envelope."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from kickers.arrays import Array
from tracking.analysis.first_signal import FirstSignal

LATEST_ECHO = 3
# The envelope of noise follows Rayleigh's law, and passes this many errors in one search of 1000.
NOISE_PEAK = 4.5
# What is left of the first signal beats with noise, so an echo must top it by a margin.
_LEFTOVER_MARGIN = 1.25
# No instrument sees less, and a model without noise would otherwise find echoes in rounding.
LEAST_ECHO = 1e-4
# With space charge the first signal beats, so an echo must be twice what was there before the lens.
# A beam that keeps this share of the kick, and this multiple of what it would without, is coherent.
_BEATING, _COHERENT, _SLOWER = 2.0, 0.2, 1.5


@dataclass(frozen=True)
class Echo:
    """The echo expected at 2·`order`·delay; amplitudes are in units of the first one.

    `error` is the rms sampling error. An echo that does not rise above `floor` is not `found`: its
    amplitude is then 0, and it has no `turn` and no `fwhm`. `peak` and `peak_turn` are the
    highest peak where the echo is looked for, found or not. `before` is the envelope's mean over
    the last tenth of the delay. A beam that space charge holds together has not `decohered`: it has
    no echo, and its `peak` is just the highest point.
    """

    order: int
    found: bool
    amplitude: float
    turn: int | None
    fwhm: float | None
    error: float
    floor: float
    peak: float = 0.0
    peak_turn: int | None = None
    before: float = 0.0
    decohered: bool = True

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def find_echoes(envelope: Array, delay: int, error: float, first_signal: FirstSignal) -> list[Echo]:
    """The echo at twice the delay, found or not, and each later one that the run reaches."""
    envelope = np.nan_to_num(envelope)
    orders = [order for order in range(2, LATEST_ECHO + 1) if 2 * order * delay < envelope.size]
    before = signal_before_lens(envelope, delay)
    expected = first_signal.expected_on(0.95 * delay)
    if first_signal.is_charged and before > max(_COHERENT, _SLOWER * expected, NOISE_PEAK * error):
        return [_no_decoherence(envelope, delay, order, error, before) for order in (1, *orders)]
    least = _BEATING * before if first_signal.is_charged and before > _SLOWER * expected else 0.0
    echoes = (_find_echo(envelope, delay, n, error, first_signal, least) for n in (1, *orders))
    return [replace(echo, before=before) for echo in echoes]


def signal_before_lens(envelope: Array, delay: int) -> float:
    return float(np.nan_to_num(envelope[delay - max(delay // 10, 1) : delay]).mean())


def highest_peak(envelope: Array, delay: int, order: int) -> tuple[float, int | None]:
    """The height and turn of the highest peak within half a delay of the echo, if there is one."""
    first = 2 * order * delay - delay // 2
    window = np.nan_to_num(envelope[first : first + delay + 1])
    # The first signal's falling flank is no peak. One that rises to the end may be an echo's.
    peaks = 1 + np.flatnonzero((window[1:] > window[:-1]) & (window[1:] >= [*window[2:], 0]))
    if not peaks.size:
        return 0.0, None
    return float(window[peaks].max()), first + int(peaks[np.argmax(window[peaks])])


def _no_decoherence(envelope: Array, delay: int, order: int, error: float, before: float) -> Echo:
    first = 2 * order * delay - delay // 2
    window = envelope[first : first + delay + 1]
    peak, turn = float(window.max(initial=0)), first + int(window.argmax()) if window.size else None
    floor = max(_BEATING * before, peak)
    return Echo(order, False, 0.0, None, None, error, floor, peak, turn, before, decohered=False)


def _find_echo(
    envelope: Array, delay: int, order: int, error: float, first_signal: FirstSignal, least: float
) -> Echo:
    peak, turn = highest_peak(envelope, delay, order)
    leftover = first_signal.left_on(turn or 2 * order * delay, envelope[: delay + 1])
    floor = max(NOISE_PEAK * error, _LEFTOVER_MARGIN * leftover, LEAST_ECHO, least)
    last = min((2 * order + 1) * delay - delay // 2, envelope.size - 1)
    if turn is None or turn == last or peak <= floor:
        return Echo(order, False, 0.0, None, None, error, floor, peak, turn)
    after, before = _half_width(envelope[turn:]), _half_width(envelope[turn : turn - delay : -1])
    fwhm = None if after is None or before is None else after + before
    return Echo(order, True, peak, turn, fwhm, error, floor, peak, turn)


def _half_width(flank: Array) -> float | None:
    """The turns that it takes to fall to half of the first value, if it does."""
    below = np.flatnonzero(flank < flank[0] / 2)
    if not below.size:
        return None
    last, next_ = flank[below[0] - 1], flank[below[0]]
    return float(below[0] - 1 + (last - flank[0] / 2) / (last - next_))
