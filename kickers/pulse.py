"""A pulser's waveform on clock time, and the part of it that a passing particle feels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kickers import checks
from kickers.arrays import Array
from kickers.errors import InputError

# A measured waveform's top is the stretch that stays above this share of its peak.
_TOP_LEVEL = 0.9
# As a fraction of the pulse's duration.
_SHORTEST_WINDOW = 1e-8
MAX_FREQUENCY = 1e12
MAX_TRAIN = 1000


@dataclass(frozen=True)
class Pulse:
    """A waveform of height 1: straight lines through `times` in s and `values`, 0 outside them.

    With `delay` = 0, the first turn's worth of the flat `top` is centred on the reference particle
    at the kicker's centre. So a short pulse hits a bunch squarely, and a top N turns long covers N
    whole turns of a coasting beam. `top` is a start and an end; it and `delay` are in s.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    top: tuple[float, float]
    delay: float = 0.0

    def __post_init__(self) -> None:
        times, values = _checked_samples(self.times, self.values)
        top = checks.entries(self.top, "top", 2, "its start and its end")
        start = checks.within(top[0], "top", times[0], times[-1], "s")
        top = start, checks.within(top[1], "top", start, times[-1], "s")
        checks.store(self, times=tuple(times.tolist()), values=tuple(values.tolist()), top=top)
        checks.store(self, delay=checks.finite(self.delay, "delay"))

    @classmethod
    def trapezoid(
        cls, *, flat_top: float, rise: float = 0.0, fall: float = 0.0, delay: float = 0.0
    ) -> "Pulse":
        """A pulse with a linear `rise`, a `flat_top` and a linear `fall`, `delay` late; in s."""
        for key, duration in (("rise", rise), ("flat_top", flat_top), ("fall", fall)):
            if checks.finite(duration, key) < 0:
                raise InputError(f"= {duration:g} s must be 0 or more.", key=key)
        if rise + flat_top + fall == 0:
            raise InputError("must be above 0 when rise and fall are 0.", key="flat_top")
        corners = (-rise, 0.0, flat_top, flat_top + fall)
        return cls(corners, (0.0, 1.0, 1.0, 0.0), (0.0, flat_top), delay)

    @classmethod
    def measured(cls, times: ArrayLike, values: ArrayLike, delay: float = 0.0) -> "Pulse":
        """The pulse with `values` in any unit at `times` in s, `delay` s late.

        It is scaled so that its largest excursion is +1.
        """
        instants, levels = _checked_samples(times, values)
        peak = levels[np.argmax(np.abs(levels))]
        if peak == 0:
            raise InputError("The waveform is 0 throughout.")
        levels = levels / peak
        high = instants[np.abs(levels) >= _TOP_LEVEL]
        top = (float(high[0]), float(high[-1]))
        return cls(tuple(instants.tolist()), tuple(levels.tolist()), top, delay)

    @classmethod
    def sine(
        cls, *, frequency: float, duration: float, phase: float = 0.0, delay: float = 0.0
    ) -> "Pulse":
        """sin(2π `frequency` t + `phase`) for this `duration`, `delay` late; in Hz, s and rad.

        The reference particle passes the kicker's centre at t = 0 on the first turn. The waveform
        sets in half a turn earlier, so that N turns of it cover N whole turns of a coasting beam.
        """
        frequency = checks.within(frequency, "frequency", 0, MAX_FREQUENCY, "Hz")
        ends = {"start_frequency": frequency, "end_frequency": frequency}
        return cls.chirp(**ends, duration=duration, phase=phase, delay=delay)

    @classmethod
    def chirp(
        cls,
        *,
        start_frequency: float,
        end_frequency: float,
        duration: float,
        phase: float = 0.0,
        delay: float = 0.0,
    ) -> "Pulse":
        """A `sine` whose frequency goes evenly from `start_frequency` to `end_frequency`, in Hz.

        They are those at t = 0 and at t = `duration`, in s. `phase` and `delay` are as in `sine`.
        """
        start = checks.within(start_frequency, "start_frequency", 0, MAX_FREQUENCY, "Hz")
        end = checks.within(end_frequency, "end_frequency", 0, MAX_FREQUENCY, "Hz")
        times = (0.0, checks.within(duration, "duration", 1e-15, 1e6, "s"))
        rate = (end - start) / times[1]
        return Sweep(times, (1.0, 1.0), times, delay, start, rate, checks.finite(phase, "phase"))

    def span(self, revolution_time: float, train: Sequence[float] = (1.0,)) -> tuple[float, float]:
        """When the first pulse starts and the last one ends, in s after the reference particle.

        There is one pulse for each height in `train`, every `revolution_time` s.
        """
        revolution_time, train = _checked_repeats(revolution_time, train)
        origin = self._reference_time(revolution_time)
        return self.times[0] - origin, self.times[-1] - origin + (len(train) - 1) * revolution_time

    def felt(
        self,
        arrival: ArrayLike,
        window: float,
        revolution_time: float,
        train: Sequence[float] = (1.0,),
    ) -> Array:
        """The waveform's mean over a transit `window` centred `arrival` after the reference.

        The pulse repeats every `revolution_time`, at each height in `train`. All times are in s.
        """
        arrival, window = checks.numbers(arrival, "arrival"), checks.finite(window, "window")
        return self._mean(arrival, window, *_checked_repeats(revolution_time, train))

    def _mean(
        self, arrival: Array, window: float, revolution_time: float, train: Sequence[float]
    ) -> Array:
        centre = arrival + self._reference_time(revolution_time)
        # A fast particle that rides with the wave has a window that rounding would swallow.
        window = max(window, _SHORTEST_WINDOW * (self.times[-1] - self.times[0]))
        area = np.zeros_like(centre)
        for repeat, height in enumerate(train):
            local = centre - repeat * revolution_time
            area += height * (self._area(local + window / 2) - self._area(local - window / 2))
        return area / window

    def _reference_time(self, revolution_time: float) -> float:
        start, end = self.top
        return start + min(end - start, revolution_time) / 2 - self.delay

    @cached_property
    def _segments(self) -> Array:
        """Each straight piece's start, first value, slope, and the area before it."""
        times, values = np.array(self.times), np.array(self.values)
        widths = np.diff(times)
        slopes = np.divide(np.diff(values), widths, out=np.zeros_like(widths), where=widths > 0)
        areas = widths * (values[:-1] + values[1:]) / 2
        return np.array([times[:-1], values[:-1], slopes, np.cumsum(areas) - areas])

    def _area(self, until: Array) -> Array:
        until = np.clip(until, self.times[0], self.times[-1])
        piece = np.searchsorted(self._segments[0], until, side="right") - 1
        start, value, slope, before = self._segments[:, piece]
        return before + (until - start) * (value + slope * (until - start) / 2)


@dataclass(frozen=True)
class Sweep(Pulse):
    """sin(`phase` + 2π (`frequency` t + `rate` t²/2)) while a square pulse lasts.

    It is a formula and no table, so it is as exact on its last turn as on its first.
    """

    frequency: float = 0.0
    rate: float = 0.0
    phase: float = 0.0

    @property
    def highest_frequency(self) -> float:
        return self.frequency + max(self.rate * self.times[-1], 0.0)

    def curvature_error(self, window: float) -> float:
        """A bound on what its mean over a `window` leaves out: the frequency's change within it."""
        return math.pi * abs(self.rate) * window**2 / 6

    def _mean(
        self, arrival: Array, window: float, revolution_time: float, train: Sequence[float]
    ) -> Array:
        start, end = self.span(revolution_time)
        # The parts of the window that lie before the waveform and after it.
        early = np.clip(start - arrival + window / 2, 0, window)
        late = np.clip(arrival - end + window / 2, 0, window)
        width, t = np.maximum(window - early - late, 0), arrival + (early - late) / 2 - self.delay
        cycles = (self.frequency * t + self.rate * (t**2 + width**2 / 12) / 2) % 1
        transit = np.sinc((self.frequency + self.rate * t) * width)
        return width / window * transit * np.sin(self.phase + math.tau * cycles)


def _checked_repeats(
    revolution_time: float, train: Sequence[float]
) -> tuple[float, Sequence[float]]:
    return checks.positive(revolution_time, "revolution_time"), checks.series(
        train, "train", MAX_TRAIN
    )


def _checked_samples(times: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    rule = "A waveform's times and values must be finite numbers."
    instants = checks.numbers(times, "times", rule=rule)
    levels = checks.numbers(values, "values", rule=rule)
    for key, given in (("times", instants), ("values", levels)):
        if given.ndim != 1:
            raise InputError("must be a list of numbers, one for each sample.", key=key)
    if instants.shape != levels.shape or instants.size < 2:
        raise InputError("A waveform needs two or more samples, each a time and a value.")
    if not (np.isfinite(instants).all() and np.isfinite(levels).all()):
        raise InputError(rule)
    backwards = np.flatnonzero(np.diff(instants) < 0)
    if backwards.size or instants[0] == instants[-1]:
        sample = backwards[0] + 2 if backwards.size else 2
        raise InputError(f"A waveform's times must rise, and sample {sample} does not.")
    return instants, levels
