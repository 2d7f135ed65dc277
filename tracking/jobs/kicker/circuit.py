"""What a kicker's circuit makes of its pulse, on its own turn and on the others."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from kickers.arrays import Array
from kickers.kick import Kick
from kickers.pulse import Pulse
from kickers.response import flat_top
from kickers.stripline import Stripline, wiring_of
from kickers.wiring import Wiring
from lattices.loading import IOTA_CIRCUMFERENCE
from lattices.placement import Role
from lattices.timed import (
    TimedKicker,
    active_turns,
    passages_of,
    pulse_span,
    share_of_term,
    top_turns,
)
from tracking.experiment.kicks import pulse_of
from tracking.experiment.rings import ring_of
from tracking.study.study import Study

# The kick is drawn at so many even times, and at up to so many of a waveform's corners. Those are
# taken from so many pulses at either end of a train.
_EVEN_TIMES, _CORNERS, _REPEATS = 4000, 4000, 8


@dataclass(frozen=True)
class Stray:
    """The largest kick on another turn, as a share of the flat top.

    It is the reference particle's, on this `turn`, and that of a particle which may be `anywhere`.
    """

    kick: float
    turn: int
    anywhere: float


@dataclass(frozen=True)
class CircuitSummary:
    """The `flat_top`, and that which a long pulse has `settled` to, over a matched kicker's.

    The `revolution_time` is in s, if the study has a ring. With that and a pulse, there is a
    `stray` kick.
    """

    wiring: Wiring
    flat_top: float
    settled: float
    pulse: Pulse | None
    train: tuple[float, ...]
    revolution_time: float | None
    stray: Stray | None

    def as_json(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("flat_top", "settled", "revolution_time")}
        names = {"stray_kick": "kick", "stray_turn": "turn", "stray_kick_anywhere": "anywhere"}
        strays = {name: self.stray and getattr(self.stray, key) for name, key in names.items()}
        return asdict(self.wiring) | figures | strays


def circuit_summary(
    study: Study, role: Role, stripline: Stripline, kick: Kick
) -> CircuitSummary | None:
    if (wiring := wiring_of(stripline)) is None:
        return None
    pulse, train, stray = pulse_of(study, role), study.require(role).train, None
    if (period := _revolution_time(study, kick)) and pulse:
        timed = TimedKicker(role, kick, 0.0, train=train, pulse=pulse)
        stray = _stray(timed, stripline.main_order, period)
    settled = flat_top(stripline, kick, replace(wiring, cable_delay=0.0))
    top = flat_top(stripline, kick, wiring, pulse)
    return CircuitSummary(wiring, top, settled, pulse, train, period, stray)


def arrivals_of(kicker: TimedKicker, period: float) -> Array:
    """Times in s after the reference particle, which follow every edge of the kick."""
    repeats, corners = period * np.arange(len(kicker.train)), []
    repeats = np.union1d(repeats[:_REPEATS], repeats[-_REPEATS:])
    for pulse, _, lag, window in passages_of(kicker):
        times = np.array(pulse.times[:: len(pulse.times) // _CORNERS + 1]) - pulse.times[0]
        start = np.add.outer(repeats, pulse.span(period)[0] + lag + times)
        corners.append(np.add.outer(start, window * np.linspace(-0.5, 0.5, 5)).ravel())
    return np.union1d(
        np.concatenate(corners), np.linspace(*pulse_span(kicker, period), _EVEN_TIMES)
    )


def kick_at(kicker: TimedKicker, order: int, arrivals: Array, period: float) -> Array:
    """The share of the main harmonic's flat top."""
    return share_of_term(kicker, order - 1, 0, -arrivals * kicker.kick.particle.speed, period)


def _stray(kicker: TimedKicker, order: int, period: float) -> Stray:
    (first, heights), active = top_turns(kicker, period), active_turns(kicker, period)
    meant = first + np.flatnonzero(heights)

    def largest(arrivals: Array) -> tuple[float, int]:
        arrivals = arrivals[~np.isin(np.rint(arrivals / period), meant)]
        arrivals = np.append((first + heights.size) * period, arrivals)
        shares = kick_at(kicker, order, arrivals, period).round(12)
        worst = np.abs(shares).argmax()
        return float(shares[worst]) + 0.0, round(arrivals[worst] / period)

    on_turns = period * np.array(active, dtype=float)
    return Stray(*largest(on_turns), largest(np.append(on_turns, arrivals_of(kicker, period)))[0])


def _revolution_time(study: Study, kick: Kick) -> float | None:
    """IOTA's is known without the seconds that it takes to load."""
    if study.ring.lattice == "iota":
        return IOTA_CIRCUMFERENCE / kick.particle.speed
    return ring_of(study).optics.revolution_time if study.ring.lattice or study.ring.files else None
