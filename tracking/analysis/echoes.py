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
# With space charge, an echo must be so many times what a run without the quadrupole kick gives.
_OVER_THE_FIRST_SIGNAL = 2.0
# A beam is coherent if it keeps this share of the kick, and this multiple of what the optics leave.
_COHERENT, _SLOWER = 0.2, 1.5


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
    echoes = [
        replace(_find_echo(envelope, delay, order, error, first_signal), before=before)
        for order in (1, *orders)
    ]
    if first_signal.tracked is None:
        return echoes
    return [_with_space_charge(echo, envelope, delay, first_signal) for echo in echoes]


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


def _with_space_charge(echo: Echo, envelope: Array, delay: int, first_signal: FirstSignal) -> Echo:
    """Space charge can keep the first signal alive, or bring it back with no quadrupole kick."""
    assert first_signal.tracked is not None

    def outlasts_the_optics(level: float, error: float, turn: float) -> bool:
        return level > max(_SLOWER * first_signal.expected_on(turn), NOISE_PEAK * error)

    if not (echo.before > _COHERENT and outlasts_the_optics(echo.before, echo.error, 0.95 * delay)):
        if echo.peak_turn is None or echo.peak <= NOISE_PEAK * echo.error:
            return echo
        without_lens, error = first_signal.tracked()
        left = float(without_lens[echo.peak_turn])
        floor = max(echo.floor, _OVER_THE_FIRST_SIGNAL * left)
        if echo.peak > _OVER_THE_FIRST_SIGNAL * left:
            return replace(echo, floor=floor)
        if not outlasts_the_optics(left, error, echo.peak_turn):
            return replace(echo, found=False, amplitude=0.0, turn=None, fwhm=None, floor=floor)
    first = 2 * echo.order * delay - delay // 2
    window = envelope[first : first + delay + 1]
    peak, turn = float(window.max(initial=0)), first + int(window.argmax()) if window.size else None
    floor = max(echo.floor, peak)
    return Echo(
        echo.order, False, 0.0, None, None, echo.error, floor, peak, turn, echo.before, False
    )


def _find_echo(
    envelope: Array, delay: int, order: int, error: float, first_signal: FirstSignal
) -> Echo:
    peak, turn = highest_peak(envelope, delay, order)
    leftover = first_signal.left_on(turn or 2 * order * delay, envelope[: delay + 1])
    floor = max(NOISE_PEAK * error, _LEFTOVER_MARGIN * leftover, LEAST_ECHO)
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
