"""How far each setting may be off, the other two held, before the echo or the beam suffers."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tracking.jobs.plan.line_search import crossing
from tracking.jobs.plan.trials import Evaluator, Setting, Trial, rounded
from tracking.runtime.turns import MAX_TURNS

# Within its tolerance, the echo keeps this share of its size,
KEPT_SIZE = 0.9
# and the losses stay within this multiple of their limit.
LOSSES_ALLOWED = 1.5

SETTINGS = ("dipole_voltage", "quadrupole_voltage", "delay")

_FACTORS = {
    "dipole_voltage": (0.5, 0.65, 0.8, 0.9, 1.0, 1.03, 1.06, 1.12, 1.25),
    "quadrupole_voltage": (0.3, 0.45, 0.6, 0.8, 1.0, 1.2, 1.4, 1.7, 2.0),
    "delay": (0.5, 0.65, 0.8, 1.0, 1.2, 1.4, 1.7),
}
_PERIOD_SHARES = (0.04, 0.08, 0.12, 0.18, 0.3, 0.5)


@dataclass(frozen=True)
class Tolerance:
    """The range of a setting, in V or turns, as far as the `trials` about it reach."""

    low: float
    high: float
    trials: tuple[Trial, ...]


def tolerance_of(
    name: str, setting: Setting, evaluator: Evaluator, loss_limit: float, period: float | None
) -> Tolerance:
    """`period` is that of a bunch whose chromaticity makes the delay matter within it."""
    values, planned = _values(name, setting, period), evaluator(setting)
    middle = values.index(getattr(setting, name))
    least_size, most_losses = KEPT_SIZE * planned.size, LOSSES_ALLOWED * loss_limit

    def outwards(side: list[float]) -> list[Trial]:
        """Up to the first that is too far. A costly evaluator takes every other value."""
        trials = [planned]
        for value in side[::-2][::-1] if evaluator.is_costly else side:
            if (last := evaluator(replace(setting, **{name: value}))).refusal:  # type: ignore[arg-type]
                break
            trials.append(last)
            if last.size < least_size or last.losses > most_losses:
                break
        return trials

    below, above = outwards(values[:middle][::-1]), outwards(values[middle + 1 :])
    trials = (*below[:0:-1], *above)
    ends = [_end(name, side, least_size, most_losses) for side in (below, above)]
    if name == "delay":
        return Tolerance(math.ceil(min(ends)), math.floor(max(ends)), trials)
    return Tolerance(min(ends), max(ends), trials)


def _values(name: str, setting: Setting, period: float | None) -> list[float]:
    planned = getattr(setting, name)
    if name != "delay":
        others = (rounded(planned * factor, 1e7) for factor in _FACTORS[name] if factor != 1)
        return sorted({planned, *others})
    delays = [planned * factor for factor in _FACTORS[name]]
    if period and period < 2 * planned:
        delays = [planned + sign * share * period for share in _PERIOD_SHARES for sign in (-1, 1)]
    return sorted({planned, *(min(max(round(d), 1), (MAX_TURNS - 1) * 2 // 5) for d in delays)})


def _end(name: str, trials: Sequence[Trial], least_size: float, most_losses: float) -> float:
    """Where these trials, which lead away from the plan, first cross either bound."""
    for inner, outer in itertools.pairwise(trials):
        start, end = (float(getattr(each.setting, name)) for each in (inner, outer))
        if min(inner.losses, outer.losses) > most_losses:
            return start
        ends = []
        if outer.size < least_size:
            ends.append(crossing((start, inner.size), (end, outer.size), least_size))
        if outer.losses > most_losses:
            ends.append(crossing((start, inner.losses), (end, outer.losses), most_losses))
        if ends:
            return min(ends, key=lambda value: abs(value - start))
    return float(getattr(trials[-1].setting, name))
