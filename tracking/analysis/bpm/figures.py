"""One shot's figures, read off its envelope. Each error is the scatter over draws of the noise."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from kickers.errors import warn
from tracking.analysis.bpm.envelope import DRAWS
from tracking.analysis.bpm.knots import Complex, interpolated
from tracking.analysis.bpm.oscillation import Oscillation
from tracking.analysis.estimate import Estimate

NO_ECHO = Estimate(reason="no echo rises above the noise")
# A Gaussian beam's envelope is below 3% after so many times the turns to half, for any kick.
HALF_TIMES = 6
# In errors of one part of Z. Noise passes it on one knot in 2e5.
_SIGNIFICANT = 5.0
# An echo fainter than this share of the kick may be a tail of the first signal.
_FAINTEST = 0.005
_SAMPLES = 400
FIGURES = ("tune", "amplitude", "decoherence", "recoherence", "echo", "echo_width")


@dataclass(frozen=True, eq=False)
class MeasuredShot:
    """`kick_turn` is in the file's own count, and all other turns count from it.

    `tune` is the centre of the first signal's line. `amplitude` is that just after the kick at
    the `monitor`, in m if `in_metres`. `decoherence` is the turns until half of it is left, and
    `recoherence` the period in turns with which it returns. `echo` is the echo's height over
    `amplitude`, and `echo_width` its full width at half of that, in turns. `envelope` is the
    amplitude on `turns`, over the first one. `monitors` are those that were used.
    """

    source: str
    kick_turn: int
    delay: int | None
    monitor: str
    monitors: tuple[str, ...]
    in_metres: bool
    tune: Estimate
    amplitude: Estimate
    decoherence: Estimate
    recoherence: Estimate
    echo: Estimate
    echo_width: Estimate
    echo_turn: int | None
    turns: NDArray[np.int64] = field(repr=False)
    envelope: Array = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        """The attributes by name, but for the envelope."""
        plain = ("kick_turn", "delay", "monitor", "in_metres", "echo_turn")
        return {
            "file": self.source,
            **{name: getattr(self, name) for name in plain},
            **{name: getattr(self, name).as_json() for name in FIGURES},
            "monitors": list(self.monitors),
        }


class Shape:
    """Z by turn and draw. Draw 0 is what was measured, and the others have noise added.

    The signal has fallen to half for good after `lifetime` turns, or lasts as long as the record.
    """

    def __init__(self, oscillation: Oscillation) -> None:
        self.oscillation, envelope = oscillation, oscillation.envelope
        self.knots, self.sizes = envelope.knots, np.abs(envelope.values)
        self._values = np.column_stack([envelope.values, envelope.values[:, None] + envelope.draws])
        self.errors, self.end = envelope.errors, oscillation.table.end
        self.is_read = self.errors < 5 * np.median(self.errors)
        self.amplitudes = self._amplitudes()
        self.amplitude = float(self.amplitudes[0])
        self.lifetime = self._lifetime()
        self._add_beam_noise()

    def at(self, turns: NDArray) -> Complex:
        return interpolated(self.knots, self._values, turns)

    def between(self, first: float, last: float) -> Array:
        """Evenly spaced turns within the record, at least two to a knot."""
        first, last = np.clip([first, last], self.knots[0], self.knots[-1])
        count = 2 * int(np.sum((self.knots >= first) & (self.knots <= last)))
        return np.linspace(first, last, max(_SAMPLES, count))

    def noise_at(self, turns: NDArray) -> Array:
        return np.asarray(np.interp(turns, self.knots, self.errors))

    def _amplitudes(self) -> Array:
        """|Z| is even in the turn for any beam, so it is carried back to the kick as such."""
        recoherence, duration = self.oscillation.recoherence, self.oscillation.line.duration
        reach = min(0.8 * duration, recoherence.width if recoherence else math.inf)
        early = self.is_read & (self.knots < self.knots[0] + reach)
        # A quartic follows the logarithm down to about 0.7.
        is_low = early & (self.sizes + 3 * self.errors < 0.7 * self.sizes[early].max(initial=0))
        reach = self.knots[is_low].min(initial=self.knots[0] + round(reach))
        turns = self.between(0, max(reach, self.knots[min(2, self.knots.size - 1)]))
        weights = 1 / self.noise_at(turns)[:, None]
        powers = (turns / turns[-1])[:, None] ** [0, 2, 4]
        logs = np.log(np.abs(self.at(turns)) + 1e-300)
        return np.asarray(np.exp(np.linalg.lstsq(powers * weights, logs * weights)[0][0]))

    def _lifetime(self) -> float:
        is_high = self.is_read & (self.sizes > self.amplitude / 2) & (self.knots <= self.end)
        high, recoherence = self.knots[is_high], self.oscillation.recoherence
        # An echo may pass half too, but only after a pause.
        pause = 1.5 * recoherence.period if recoherence else 0.0
        gaps = np.diff(np.cumsum(self.is_read * np.gradient(self.knots))[is_high], append=np.inf)
        ends = high[gaps > np.maximum(pause, 2 * high + self.oscillation.line.duration)]
        return float(
            max(ends[0] if ends.size else 0, min(self.oscillation.line.duration, self.end))
        )

    def _add_beam_noise(self) -> None:
        """A beam of few particles, as in a simulation, leaves noise in the signal's own band."""
        quiet = self.is_read & (self.knots > HALF_TIMES * self.lifetime)
        for echo in (
            2 * (self.oscillation.table.head.delay or 0),
            self.knots[np.argmax(self.sizes * quiet)],
        ):
            quiet &= np.abs(self.knots - echo) > 4 * self.lifetime
        if np.count_nonzero(quiet) < 8:
            return
        excess = (
            np.median(self.sizes[quiet] ** 2) / math.log(4) - np.median(self.errors[quiet]) ** 2
        )
        # The kick is the same for all particles, so that noise grows as the signal dies.
        level = np.sqrt(max(excess, 0) * np.clip(1 - (self.sizes / self.amplitude) ** 2, 0, 1))
        coarse = np.arange(0, self.knots[-1] + 2 * self.lifetime, 1.5 * self.lifetime)
        normal = np.random.default_rng(1).standard_normal((coarse.size, 2 * DRAWS)).view(complex)
        self._values[:, 1:] += level[:, None] * interpolated(coarse, normal, self.knots)
        self.errors = np.hypot(self.errors, level)


def figures_of(shape: Shape) -> MeasuredShot:
    oscillation = shape.oscillation
    table, recoherence = oscillation.table, oscillation.recoherence
    echo, width, turn = _echo(shape)
    return MeasuredShot(
        source=table.head.source,
        kick_turn=table.kick_turn,
        delay=table.head.delay,
        monitor=oscillation.reference.name,
        monitors=tuple(each.name for each in oscillation.channels if not each.fault),
        in_metres=table.head.in_metres,
        tune=scatter_of(_tunes(shape)),
        amplitude=scatter_of(shape.amplitudes),
        decoherence=_decoherence(shape),
        recoherence=Estimate(recoherence.period, recoherence.error)
        if recoherence
        else Estimate(reason="the envelope shows no period"),
        echo=echo,
        echo_width=width,
        echo_turn=turn,
        turns=shape.knots[shape.is_read],
        envelope=shape.sizes[shape.is_read] / shape.amplitude,
    )


def scatter_of(draws: Array) -> Estimate:
    if not np.isfinite(draws[0]) or np.isfinite(draws).mean() < 0.5:
        return Estimate(reason="the envelope does not clearly fall to half")
    return Estimate(float(draws[0]), float(np.nanstd(draws[1:])))


def _tunes(shape: Shape) -> Array:
    """The mean of the line in the spectrum, by its power. That is the mean slope of the phase."""
    turns = shape.between(0, min(3 * shape.lifetime, shape.end))
    values = shape.at(turns) * (np.interp(turns, shape.knots, shape.is_read) > 0.99)[:, None]
    advances = np.angle(np.sum(values[1:] * values[:-1].conj(), axis=0))
    return np.asarray(shape.oscillation.line.tune + advances / (math.tau * (turns[1] - turns[0])))


def _decoherence(shape: Shape) -> Estimate:
    is_low = shape.is_read & (shape.sizes < shape.amplitude / 2) & (shape.knots <= shape.end)
    if not is_low.any():
        return Estimate(reason=f"over half of the amplitude is left on turn {shape.end}")
    turns = shape.between(0, 1.5 * shape.knots[is_low][0])
    turns = turns[np.interp(turns, shape.knots, shape.is_read) > 0.5]
    return scatter_of(_crossings(turns, np.abs(shape.at(turns)) - shape.amplitudes / 2))


def _crossings(turns: Array, heights: Array) -> Array:
    """For each draw, where its heights first fall below 0; or NaN."""
    after, draws = np.maximum(np.argmax(heights < 0, axis=0), 1), np.arange(heights.shape[1])
    high, low = heights[after - 1, draws], heights[after, draws]
    share = np.divide(high, high - low, np.full(draws.size, np.nan), where=(low < 0) & (high >= 0))
    return np.asarray(turns[after - 1] + share * (turns[after] - turns[after - 1]))


def _echo(shape: Shape) -> tuple[Estimate, Estimate, int | None]:
    head, knots = shape.oscillation.table.head, shape.knots
    anywhere = _peak(shape, 2 * shape.lifetime, knots[-1])
    if head.delay is None or head.q == 0:
        peak = anywhere if head.q != 0 else None
        lack = Estimate(
            reason="no lens fired" if head.q == 0 else "none is seen, and no delay is given"
        )
        if peak:
            warn(
                f"{head.source}: no delay is given, so the peak on turn {peak} counts as the echo."
            )
    else:
        reach = min(head.delay / 2, 3 * shape.lifetime)
        peak, lack = _peak(shape, 2 * head.delay - reach, 2 * head.delay + reach), NO_ECHO
        if not np.any(shape.is_read & (knots >= 2 * head.delay) & (knots < 2 * head.delay + reach)):
            lack = Estimate(reason=f"the record lacks the turns near {2 * head.delay}")
        elif shape.lifetime > head.delay / 2:
            lack = Estimate(reason="the first signal has not died away; lengthen the delay")
        if anywhere and not peak and abs(anywhere - 4 * head.delay) > reach:
            warn(
                f"{head.source}: the envelope peaks on turn {anywhere}, not at twice the delay. "
                f"Check the delay of {head.delay} turns, and the kick's turn."
            )
    if not peak:
        return lack, lack, None
    turns = shape.between(peak - 4 * shape.lifetime, peak + 4 * shape.lifetime)
    sizes = np.abs(shape.at(turns))
    is_near = np.abs(turns - peak) <= np.gradient(knots).max()
    top = int(np.argmax(sizes[:, 0] * is_near))
    heights = sizes[is_near].max(axis=0)
    rising = _crossings(turns[top::-1], sizes[top::-1] - heights / 2) if top else np.nan
    widths = _crossings(turns[top:], sizes[top:] - heights / 2) - rising
    return scatter_of(heights / shape.amplitudes), scatter_of(widths), round(turns[top])


def _peak(shape: Shape, first: float, last: float) -> int | None:
    """The highest knot between these turns that stands out from the noise and the first signal."""
    knots, sizes, recoherence = shape.knots, shape.sizes, shape.oscillation.recoherence
    floors = np.where(shape.is_read, np.maximum(sizes - 2 * shape.errors, 0), 0)
    count = 1 + int(recoherence.period / np.gradient(knots).mean()) if recoherence else 0
    for _ in range(count // 2 + 1):
        floors = np.max([floors, np.append(floors[1:], 0), np.append(0, floors[:-1])], axis=0)
    # The first signal goes on falling as it has, though at best as 1/n².
    half_way, earlier = (np.interp(knots / part, knots, floors) for part in (2, 4))
    left = half_way * np.clip(half_way / (earlier + 1e-300), 0.25, 1)
    is_clear = sizes > np.maximum(
        _SIGNIFICANT * shape.errors, 1.5 * left + _FAINTEST * shape.amplitude
    )
    is_top = (sizes >= np.append(np.inf, sizes[:-1])) & (sizes >= np.append(sizes[1:], np.inf))
    chosen = shape.is_read & is_clear & is_top & (knots >= first) & (knots <= last)
    return int(knots[np.argmax(sizes * chosen)]) if chosen.any() else None
