"""What each plate is wired to, and the waves that this gives on one true mode of the plates.

Every plate has the same cable and load, so the true modes do not mix, and each is one line. Its
forward wave F leaves the feed, and the load sends it back as the backward wave.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from kickers import checks
from kickers.arrays import Array
from kickers.circuit import IMPEDANCES
from kickers.errors import InputError
from kickers.pulse import Pulse

Load = float | Literal["open", "short", "network"]

CABLE, CABLES = 50.0, (0.1, 1e4)
LONGEST_CABLE = 1e-4
MAX_REFLECTIONS = 50_000
# A wave is followed until it has fallen to this share of the launched one.
FAINTEST = 1e-6

LOAD_REFLECTIONS = {"open": 1.0, "short": -1.0, "network": 0.0}


@dataclass(frozen=True)
class Wiring:
    """A pulser of impedance `source`, a `cable` of this impedance and delay, and a `load`."""

    load: Load = CABLE
    cable: float = CABLE
    cable_delay: float = 0.0
    source: float = CABLE

    @classmethod
    def of(cls, load: Any, cable: Any, cable_delay: Any, source: Any) -> "Wiring | None":
        """None if nothing is given. The load and the source are by default the cable's."""
        if all(value is None for value in (load, cable, cable_delay, source)):
            return None
        cable = CABLE if cable is None else checks.within(cable, "cable", *CABLES, "Ω")
        if isinstance(load, str):
            checks.one_of(load, "load", LOAD_REFLECTIONS)
        else:
            load = cable if load is None else _resistance(load, "load")
        delay = 0.0 if cable_delay is None else cable_delay
        delay = checks.within(delay, "cable_delay", 0, LONGEST_CABLE, "s")
        return cls(load, cable, delay, cable if source is None else _resistance(source, "source"))

    @property
    def at_source(self) -> float:
        """The pulser's reflection. It is never quite whole, so that no resonance is infinite."""
        return reflection(max(self.source, IMPEDANCES[0]), self.cable)

    def at_load(self, impedance: float) -> float:
        """The load's reflection, for a mode of this impedance."""
        if isinstance(self.load, str):
            return LOAD_REFLECTIONS[self.load]
        return reflection(self.load, impedance)

    def at_feed(self, impedance: float, cable: Any) -> Any:
        """The reflection of a backward wave, where the `cable`'s round trip is this phasor."""
        step, back = reflection(self.cable, impedance), self.at_source * cable
        return (step + back) / (1 + step * back)

    def forward(self, impedance: float, plates: Any, cable: Any) -> Any:
        """F at the feed per launched volt, where the two round trips are these phasors."""
        step = reflection(self.cable, impedance)
        entering = (1 - step) / (1 + step * self.at_source * cable)
        return entering / (1 - self.at_feed(impedance, cable) * self.at_load(impedance) * plates)

    def returned(self, impedance: float) -> float:
        """The share of a flat top that runs back up the cable."""
        step, end = reflection(self.cable, impedance), self.at_load(impedance)
        return (end - step) / (1 - step * end)

    def flat_top(self, impedance: float, backward_force: float, pulse: Pulse | None) -> float:
        """The kick over a matched kicker's, half-way along the top of a `pulse`.

        Without one, it is that before anything has come back along the cable.
        """
        again = self.at_source * self.returned(impedance)
        total = 1.0 if self.cable_delay else 1 / (1 - again)
        if pulse and self.cable_delay:
            middle, trip = sum(pulse.top) / 2, 2 * self.cable_delay
            trips = np.arange(min((middle - pulse.times[0]) // trip, MAX_REFLECTIONS) + 1)
            launched = np.interp(middle - trip * trips, pulse.times, pulse.values)
            total = float(again**trips @ launched / launched[0]) if launched[0] else 1.0
        wave = total * self.forward(impedance, 1.0, 0.0)
        return float(wave * (1 + backward_force * self.at_load(impedance)))

    def burden(self, impedance: float) -> tuple[float, float]:
        """The most volts and amperes at the pulser per launched volt, up to the first return."""
        back = self.returned(impedance)
        voltage, current = 1 + (1 + self.at_source) * back, 1 - (1 - self.at_source) * back
        return max(voltage, 1.0), max(current, 1.0) / self.cable

    def highest_voltage(self, impedance: float, transit: float) -> float:
        """Anywhere on the plates and at any time, after a launched step of 1 V."""
        delays, heights = reflections(self, impedance, transit)
        both = np.append(heights, self.at_load(impedance) * heights)
        lags = transit * np.linspace(0.01, 1.99, 5)
        steps = (in_order(np.append(delays, delays + lag), both, transit)[1] for lag in lags)
        return max(float(np.abs(np.cumsum(each)).max()) for each in steps)


def reflection(resistance: float, impedance: float) -> float:
    return (resistance - impedance) / (resistance + impedance)


@lru_cache(maxsize=256)
def reflections(wiring: Wiring, impedance: float, transit: float) -> tuple[Array, Array]:
    """F at the feed as copies of the launched wave: their delays in s, rising, and their heights.

    Light takes the `transit` time along the plates. Each row of copies has been to the pulser once
    more than the last, and its terms are the round trips along the plates.
    """
    step, end = reflection(wiring.cable, impedance), wiring.at_load(impedance)
    bounces = math.log(FAINTEST**1.5) / math.log(abs(step * end) + 1e-300)
    ringing = (step * end) ** np.arange(min(math.ceil(bounces), MAX_REFLECTIONS + 1))
    by_the_pulser = wiring.at_source * np.convolve(ringing, [-step, end])
    row, delays, heights, count = (1 - step) * ringing, list[Array](), list[Array](), 0
    while np.abs(row).sum() > FAINTEST or not count:
        kept = np.flatnonzero(np.abs(row) > FAINTEST**1.5)
        if (count := count + kept.size) > MAX_REFLECTIONS:
            raise InputError(
                f"leaves the wave ringing past the limit of {MAX_REFLECTIONS:,} reflections, since "
                "the lines have no losses. Bring the source or the load nearer to the cable's "
                "impedance.",
                key="source" if heights else "load",
            )
        delays.append(2 * transit * kept + 2 * wiring.cable_delay * len(delays))
        heights.append(row[kept])
        row = np.convolve(row[: kept[-1] + 1], by_the_pulser)
    return in_order(np.concatenate(delays), np.concatenate(heights), transit)


def in_order(delays: Array, heights: Array, transit: float) -> tuple[Array, Array]:
    """Sorted by delay, with those added up that only rounding keeps apart."""
    _, first, group = np.unique(np.rint(1e8 * delays / transit), True, True)
    return delays[first], np.bincount(group, heights).astype(float)


def _resistance(value: Any, key: str) -> float:
    return checks.within(value, key, 0, IMPEDANCES[1], "Ω")
