"""The echoes in a signal's envelope."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from kickers.arrays import Array
from tracking.analysis.first_signal import FirstSignal
from tracking.engines.theory.model import shear_of
from tracking.engines.theory.parameters import lens_shares
from tracking.experiment.experiment import Experiment

LATEST_ECHO = 3
# The chance that noise tops the floor in one search. A run makes up to three.
_FALSE_ALARM = 2e-4
# That floor in errors, for a search no wider than one peak of the noise.
NOISE_PEAK = 4.5
# Past the humps of a strong lens an echo falls as the cube of μn, to 2% at this many.
_WIDTHS = 4.0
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
    no echo, and its `peak` is just the highest point. `floor_cause` is what sets the floor: the
    "noise", the "first signal", the "model error", or "no lens".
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
    floor_cause: str = "noise"

    def as_json(self) -> dict[str, Any]:
        """The attributes by name, for JSON."""
        return asdict(self)


@dataclass(frozen=True)
class Search:
    """Where echoes can lie: for a lens of `q` in all, and a `shear` μ in rad a turn.

    The kicks come up to `mistimed` turns from 0 and from the `delay`. By default, nothing is known.
    """

    delay: int
    q: float = math.inf
    shear: float = 0.0
    mistimed: int = 0

    def turns(self, order: int) -> range:
        """A strong lens splits an echo into humps, qτ before and after its turn."""
        reach = (2 * order - 1) * self.delay * (self.q + self.q**2) + 4 * order * self.mistimed
        reach += _WIDTHS / abs(self.shear) + 2 if self.shear else math.inf
        half = int(min(reach, self.delay // 2))
        return range(2 * order * self.delay - half, 2 * order * self.delay + half + 1)


def search_of(experiment: Experiment) -> Search:
    first, shares = lens_shares(experiment)
    dipole, plane = experiment.firing_turns(experiment.dipole), experiment.plane
    lens = first - experiment.delay
    late = (dipole.start, dipole.stop - 1, lens, lens + len(shares) - 1)
    detuning = min(
        abs(experiment.detuning + shift) for shift in (0, experiment.path_length_shifts[0])
    )
    kicker = experiment.quadrupole
    # Any of its harmonics may make an echo, and a rolled one does so in a coupled ring.
    strength = max(abs(experiment.q), 1e-9 * bool(kicker.kick.power_series[1:].any()))
    return Search(
        experiment.delay,
        strength * float(np.abs(shares).mean(axis=1).sum()),
        shear_of(experiment.beam.emittances[plane], detuning),
        max(map(abs, late)),
    )


def find_echoes(
    envelope: Array,
    search: Search,
    error: float,
    first_signal: FirstSignal,
    model_error: float = 0.0,
) -> list[Echo]:
    """The echo at twice the delay, found or not, and each later one that the run reaches."""
    envelope, delay = np.nan_to_num(envelope), search.delay
    orders = [order for order in range(2, LATEST_ECHO + 1) if 2 * order * delay < envelope.size]
    before = signal_before_lens(envelope, delay)
    echoes = [
        replace(
            _find_echo(envelope, search, order, error, first_signal, model_error), before=before
        )
        for order in (1, *orders)
    ]
    if first_signal.tracked is None:
        return echoes
    return [_with_space_charge(echo, envelope, delay, first_signal) for echo in echoes]


def noise_floor(after_lens: Array, error: float, turns: int) -> float:
    """The height that noise of this rms `error` all but never reaches within so many turns.

    By Rice's formula its envelope rises through ρ errors at a rate that goes as ρ exp(−ρ²/2). The
    rate at one error is counted in the signal itself.
    """
    rises = np.count_nonzero((after_lens[:-1] <= error) & (after_lens[1:] > error))
    looks = 1 + math.exp(0.5) * rises * turns / max(after_lens.size, turns, 1)
    height = NOISE_PEAK
    for _ in range(3):
        height = math.sqrt(2 * math.log(looks * height / _FALSE_ALARM))
    return max(height, NOISE_PEAK) * error


def signal_before_lens(envelope: Array, delay: int) -> float:
    return float(np.nan_to_num(envelope[delay - max(delay // 10, 1) : delay]).mean())


def highest_peak(envelope: Array, turns: range) -> tuple[float, int | None]:
    """The height and turn of the highest peak among these turns, if there is one."""
    first, window = turns.start, np.nan_to_num(envelope[turns.start : turns.stop])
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
        is_unclear = echo.floor_cause == "model error" and not echo.found
        if echo.peak_turn is None or echo.peak <= NOISE_PEAK * echo.error or is_unclear:
            return echo
        without_lens, error = first_signal.tracked()
        left, when = float(without_lens[echo.peak_turn]), echo.peak_turn
        floor = max(echo.floor, _OVER_THE_FIRST_SIGNAL * left)
        echo = (
            replace(echo, floor=floor, floor_cause="first signal") if floor > echo.floor else echo
        )
        if echo.peak > _OVER_THE_FIRST_SIGNAL * left:
            return echo
        if not outlasts_the_optics(left, error, when):
            return replace(echo, found=False, amplitude=0.0, turn=None, fwhm=None)
    first = 2 * echo.order * delay - delay // 2
    window = envelope[first : first + delay + 1]
    peak, turn = float(window.max(initial=0)), first + int(window.argmax()) if window.size else None
    floor = max(echo.floor, peak)
    unfound = replace(echo, found=False, amplitude=0.0, turn=None, fwhm=None, decohered=False)
    return replace(unfound, floor=floor, peak=peak, peak_turn=turn, floor_cause="first signal")


def _find_echo(
    envelope: Array,
    search: Search,
    order: int,
    error: float,
    first_signal: FirstSignal,
    model_error: float,
) -> Echo:
    delay, turns = search.delay, search.turns(order)
    peak, turn = highest_peak(envelope, turns)
    due = turn or 2 * order * delay
    noise = max(noise_floor(envelope[delay:], error, len(turns)), LEAST_ECHO)
    leftover = _LEFTOVER_MARGIN * first_signal.left_on(due, envelope[: delay + 1])
    # The noise rides on the first signal, as far as both the optics and the run leave one.
    together = max(
        noise + min(first_signal.expected_on(due), leftover / _LEFTOVER_MARGIN), leftover
    )
    floors = {"noise" if noise > leftover else "first signal": together, "model error": model_error}
    cause = max(floors, key=floors.__getitem__)
    floor = floors[cause]
    if not search.q and peak > floor:
        cause, floor = "no lens", peak
    if turn is None or turn == min(turns.stop, envelope.size) - 1 or peak <= floor:
        return Echo(order, False, 0.0, None, None, error, floor, peak, turn, floor_cause=cause)
    after, before = _half_width(envelope[turn:]), _half_width(envelope[turn : turn - delay : -1])
    fwhm = None if after is None or before is None else after + before
    return Echo(order, True, peak, turn, fwhm, error, floor, peak, turn, floor_cause=cause)


def _half_width(flank: Array) -> float | None:
    """The turns that it takes to fall to half of the first value, if it does."""
    below = np.flatnonzero(flank < flank[0] / 2)
    if not below.size:
        return None
    last, next_ = flank[below[0] - 1], flank[below[0]]
    return float(below[0] - 1 + (last - flank[0] / 2) / (last - next_))
