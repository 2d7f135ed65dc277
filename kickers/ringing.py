"""How the kick of a wired kicker follows its pulse: the edges, the ringing and the after-pulses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError, warn
from kickers.pulse import Pulse, Sweep
from kickers.wiring import Wiring, in_order, reflections

# Each copy of a sine or a chirp is a term of its own in the tracker and in MAD-X.
MAX_SWEPT_COPIES = 400
# A share of the kick that is not worth a word.
NEGLIGIBLE = 1e-3
# Up to so many corners the copies are summed exactly. Beyond, on at most so many even steps.
_MOST_CORNERS, _MOST_STEPS = 200_000, 1_000_000
# A share of a waveform's duration. The slope of a shorter edge would leave rounding errors behind.
_SUDDEN = 1e-9


class Passage(NamedTuple):
    """A particle feels `height` times a `pulse` that comes `lag` s late, over a `window` in s."""

    pulse: Pulse
    height: float
    lag: float
    window: float


@dataclass(frozen=True)
class Ringing:
    """A weighted sum of true `modes`, each an impedance in Ω and its weight.

    Light takes the `transit` time along the plates. A backward wave kicks `backward_force` times
    as hard as a forward one.
    """

    wiring: Wiring
    transit: float
    backward_force: float
    modes: tuple[tuple[float, float], ...]

    @cached_property
    def copies(self) -> tuple[Array, Array, Array]:
        """Their delays at the kicker's centre, and what each gives going forward and coming back.

        It comes back there one `transit` later.
        """
        found = [reflections(self.wiring, impedance, self.transit) for impedance, _ in self.modes]
        delays, forward, backward = np.concatenate([each[0] for each in found]), [], []
        for (impedance, weight), (_, heights) in zip(self.modes, found, strict=True):
            forward.append(weight * heights)
            backward.append(forward[-1] * self.wiring.at_load(impedance) * self.backward_force)
        (times, going), (_, coming) = (
            in_order(delays, np.concatenate(each), self.transit) for each in (forward, backward)
        )
        return times, going, coming

    @property
    def size(self) -> float:
        """A bound on the share of the kick that a pulse of height 1 can give."""
        return float(np.abs(self.copies[1:]).sum())

    @property
    def left_out(self) -> str:
        """What the flat top alone does not show, in words. It is empty where that is nothing."""
        (delays, going, coming), trip = self.copies, 2 * self.wiring.cable_delay
        level, words = np.cumsum(going + coming), []
        if (unsettled := np.flatnonzero(np.abs(level - level[-1]) > NEGLIGIBLE)).size:
            words.append(f"ringing that lasts {1e9 * delays[unsettled[-1] + 1]:,.1f} ns")
        after = max(abs(self.wiring.at_source * self.wiring.returned(z)) for z, _ in self.modes)
        if trip and after > NEGLIGIBLE:
            words.append(f"an after-pulse of {after:.1%}, which comes {1e9 * trip:,.1f} ns later")
        return ", and ".join(words)

    def passages(self, pulse: Pulse, window: float) -> list[Passage]:
        """For a particle that has this transit `window` in the forward wave."""
        delays, going, coming = self.copies
        both = (going, 0.0, window), (coming, self.transit, window * self.backward_force)
        if not isinstance(pulse, Sweep):
            return [
                Passage(_summed(pulse, delays, heights, width), 1.0, lag, width)
                for heights, lag, width in both
                if heights.any()
            ]
        if delays.size > MAX_SWEPT_COPIES:
            raise InputError(
                f"is a sine or a chirp, which this circuit reflects {delays.size:,} times. The "
                f"limit is {MAX_SWEPT_COPIES}. Match the source to the cable.",
                key="pulse",
            )
        return [
            Passage(pulse, float(height), float(delay) + lag, width)
            for heights, lag, width in both
            for delay, height in zip(delays, heights, strict=True)
            if height
        ]


def _summed(pulse: Pulse, delays: Array, heights: Array, window: float) -> Pulse:
    """The copies as one waveform, which is timed as the launched one is."""
    if len(pulse.times) * delays.size <= _MOST_CORNERS:
        times, values = _exactly(pulse, delays, heights)
    else:
        times, values = _on_even_steps(pulse, delays, heights)
        error = min(np.abs(np.diff(values)).max() * (times[1] - times[0]) / window, 1.0)
        if error > NEGLIGIBLE:
            warn(
                f"The circuit's reflections are summed in steps of {times[1] - times[0]:.2g} s, so "
                f"on its steepest edge the kick may be off by {error:.2g} of its full strength."
            )
    return replace(pulse, times=tuple(times.tolist()), values=tuple(values.tolist()))


def _exactly(pulse: Pulse, delays: Array, heights: Array) -> tuple[Array, Array]:
    """Each corner of each copy brings a jump, and a change of the slope."""
    corners = np.array([pulse.times[0], *pulse.times, pulse.times[-1]])
    widths, rises = np.diff(corners), np.diff([0.0, *pulse.values, 0.0])
    is_ramp = (widths > _SUDDEN * (np.ptp(corners) + delays[-1])) & (rises != 0)
    slopes = np.divide(rises, widths, out=np.zeros_like(rises), where=is_ramp)
    times, place = np.unique(np.add.outer(delays, corners), return_inverse=True)

    def at_times(weights: Array, changes: Array) -> Array:
        return np.bincount(place.ravel(), np.outer(weights, changes).ravel()).astype(float)

    jumps = at_times(heights, np.append(rises * ~is_ramp, 0))
    slope = np.cumsum(at_times(heights, np.diff(slopes, prepend=0, append=0)))
    # Between the ramps it is exactly level, so that the exports need no samples there.
    slope *= np.cumsum(at_times(np.ones_like(heights), np.diff(is_ramp * 1, 1, 0, 0, 0))) > 0
    steps = np.column_stack([np.append(0, slope[:-1] * np.diff(times)), jumps])
    kept = np.column_stack([np.ones(times.size, bool), jumps != 0]).ravel()
    return np.repeat(times, 2)[kept], np.cumsum(steps)[kept]


def _on_even_steps(pulse: Pulse, delays: Array, heights: Array) -> tuple[Array, Array]:
    """Each copy is shared between the two nearest steps, which keeps its area and its timing."""
    from scipy.signal import fftconvolve

    start, duration = pulse.times[0], pulse.times[-1] - pulse.times[0]
    step = max(duration / _MOST_CORNERS, (duration + delays[-1]) / _MOST_STEPS)
    edges = start + step * (np.arange(-1, duration / step + 3) - 0.5)
    whole, part = np.divmod(delays / step, 1)
    kernel = np.bincount(
        np.append(whole, whole + 1).astype(int), np.append(1 - part, part) * np.tile(heights, 2)
    )
    values = fftconvolve(np.diff(pulse._area(edges)) / step, kernel)
    return start + step * (np.arange(values.size) - 1), values
