"""Steps that the searches along one setting share."""

import math
from collections.abc import Callable

from tracking.jobs.plan.trials import Trial

# A setting, and the figure that was found at it.
Sample = tuple[float, float]

_MOST_STEPS = 8
# A lens that is off by this share takes 0.2% of the echo.
_AT_THE_TOP = 0.04


def midway(inner: float, outer: float) -> float:
    """The next try between two values of one sign: their geometric mean, or half way from 0."""
    return math.copysign(math.sqrt(inner * outer), outer) or outer / 2


def crossing(inner: Sample, outer: Sample, level: float) -> float:
    """The setting at which the straight line through two samples reaches `level`."""
    (x0, y0), (x1, y1) = inner, outer
    return x0 + (x1 - x0) * (level - y0) / (y1 - y0)


def best_lens(trial_at: Callable[[float], Trial], voltage: float, factor: float) -> Trial:
    """Walk uphill by a wide `factor`, and take the top of the parabola through the last three.

    The highest of many close trials would be the one with the luckiest noise.
    """
    step, direction = 0, -1
    for _ in range(_MOST_STEPS):
        here = trial_at(voltage * factor**step)
        sides = direction, -direction
        uphill = (s for s in sides if trial_at(voltage * factor ** (step + s)).size > here.size)
        if not (direction := next(uphill, 0)):
            break
        step += direction
    else:
        return trial_at(voltage * factor**step)
    below, above = (trial_at(voltage * factor ** (step + side)) for side in (-1, 1))
    low, middle, high = (math.log(abs(t.setting.quadrupole_voltage)) for t in (below, here, above))
    if not (below.size and above.size and low < middle < high):
        return here
    rise, fall = (
        (here.size - below.size) / (middle - low),
        (here.size - above.size) / (high - middle),
    )
    top = (low + middle) / 2 + (high - low) / 2 * (rise / (rise + fall) if rise + fall else 0.5)
    if abs(top - middle) < _AT_THE_TOP:
        return here
    summit = trial_at(math.copysign(math.exp(top), voltage))
    return summit if summit.size else here
