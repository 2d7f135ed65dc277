"""The tune diffusion from how the echoes of a series fade, with no model of the beam.

Shots with one dipole kick and one qτ have the same echo but for the factor
exp[−(2/3) (2π)² Dν τ³]. So the logarithm of the echo's energy is a straight line against τ³.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array
from kickers.errors import warn
from tracking.analysis.bpm.figures import HALF_TIMES, MeasuredShot, Shape, scatter_of
from tracking.analysis.estimate import Estimate

# Delays nearer than this ratio count as one.
DISTINCT_DELAYS = 1.1
# The rms by which 2% of the kick and 1% of q change the logarithm of the energy, from shot to shot.
_JITTER = 0.035
# Shots share a kick or a qτ if they are within this share of the median: over three such jitters.
_SAME_KICK, _SAME_LENS = 0.1, 0.05
# Where D grows with the action, the logarithm is −x + bx². This is b for D ∝ J and a kick of 2σ.
_BEND = 0.05
# Three σ for one degree of freedom.
_CROOKED = 9.0


@dataclass(frozen=True, eq=False)
class Fading:
    """Each echo's energy over its first signal's, at its delay; and the line through their logs."""

    tune_diffusion: Estimate
    delays: tuple[int, ...] = ()
    energies: tuple[Estimate, ...] = ()
    undamped: float | None = None


def fading_rate(delays: Array, logs: Array, errors: Array) -> tuple[float, float, float]:
    """Dν and its error, and the line's value at no delay."""
    columns = np.column_stack([-4 / 3 * math.tau**2 * (delays / delays.max()) ** 3, delays**0.0])
    inverse = np.linalg.pinv(columns / errors[:, None])
    (rate, start), unit = inverse @ (logs / errors), float(delays.max()) ** 3
    return float(rate / unit), float(np.linalg.norm(inverse[0]) / unit), float(start)


def fading_of(shapes: Sequence[Shape], shots: Sequence[MeasuredShot]) -> Fading:
    pairs = [(shape, shot) for shape, shot in zip(shapes, shots, strict=True) if shot.delay]
    seen = [(shape, shot) for shape, shot in pairs if shot.echo_turn]
    delays = np.array([shot.delay for _, shot in seen], dtype=float)
    if delays.size < 2 or delays.max() < DISTINCT_DELAYS * delays.min():
        return Fading(Estimate(reason="it needs echoes at two or more delays"))
    # One window for all, which the shortest delay and every record can hold.
    reach = min(
        HALF_TIMES * float(np.median([shape.lifetime for shape, _ in seen])),
        0.7 * delays.min(),
        *(
            max(shape.knots[-1] - 2 * d, 2 * shape.lifetime)
            for (shape, _), d in zip(seen, delays, strict=True)
        ),
    )
    energies = tuple(_energy(shape, d, reach) for (shape, _), d in zip(seen, delays, strict=True))
    found = tuple(map(int, delays)), energies
    heads = [shape.oscillation.table.head for shape, _ in seen]
    lenses = [None if head.q is None else head.q * d for head, d in zip(heads, delays, strict=True)]
    if not _are_alike(_kicks([shape for shape, _ in seen]), _SAME_KICK):
        return Fading(
            Estimate(reason="the shots' dipole kicks differ; only fit can compare them"), *found
        )
    if not _are_alike([each for each in lenses if each], _SAME_LENS):
        return Fading(
            Estimate(
                reason="q times the delay differs between the shots; only fit can compare them"
            ),
            *found,
        )
    values, errors = np.array([(each.value, each.error) for each in energies]).T
    logs, errors = np.log(values), np.hypot(errors / values, _JITTER)
    rate, error, start = fading_rate(delays, logs, errors)
    crookedness = _crookedness(logs, errors, 4 / 3 * math.tau**2 * rate * delays**3)
    if None in lenses:
        if crookedness > _CROOKED or rate < -3 * error:
            reason = "no q is given, and the echoes do not fade as those of one q τ do. Give --q"
            return Fading(Estimate(reason=reason), *found)
        warn("No q is given, so the tune diffusion assumes that all shots have one q τ. Give --q.")
    elif crookedness > _CROOKED:
        warn("The echoes do not fade as τ³, so more than diffusion acts. The error counts that.")
    if lost := [shot.source for _, shot in pairs if not shot.echo_turn]:
        warn(f"The tune diffusion leaves out {', '.join(lost)}, where no echo is seen.")
    return Fading(Estimate(rate, error * math.sqrt(max(crookedness, 1))), *found, math.exp(start))


def _crookedness(logs: Array, errors: Array, losses: Array) -> float:
    """χ² for each degree of freedom, about a line that may bend as far as diffusion bends it."""
    columns = np.column_stack([losses**0, losses, losses**2]) / errors[:, None]
    columns = np.vstack([columns, [0, 0, 1 / _BEND]])
    targets = np.append(logs / errors, 1.0)
    misses = targets - columns @ np.linalg.lstsq(columns, targets)[0]
    return float(misses @ misses / max(logs.size - 2, 1))


def common_gains(shapes: Sequence[Shape]) -> list[float]:
    """What brings each shot's Z to the first one's reference monitor, which it may lack."""
    gains = [
        {c.name.casefold(): abs(c.gain) for c in shape.oscillation.channels if not c.fault}
        for shape in shapes
    ]
    return [
        float(np.median([own[name] / gains[0][name] for name in own if name in gains[0]] or [1.0]))
        for own in gains
    ]


def _kicks(shapes: Sequence[Shape]) -> list[float]:
    return [
        shape.amplitude * gain for shape, gain in zip(shapes, common_gains(shapes), strict=True)
    ]


def _are_alike(values: Sequence[float], share: float) -> bool:
    sizes = np.abs(values)
    return not sizes.size or bool(np.all(np.abs(sizes / np.median(sizes) - 1) < share))


def _energy(shape: Shape, delay: float, reach: float) -> Estimate:
    def within(first: float, last: float) -> Array:
        turns = shape.between(first, last)
        is_read = np.interp(turns, shape.knots, shape.is_read) > 0.99
        values = shape.at(turns[is_read])
        noise = np.mean(np.abs(values[:, 1:] - values[:, :1]) ** 2, axis=1, keepdims=True)
        powers = np.abs(values) ** 2 - noise * np.minimum(np.arange(values.shape[1]) + 1, 2)
        return np.asarray(np.trapezoid(powers, turns[is_read], axis=0))

    # The first signal is half a peak, and its record starts a turn or more after the kick.
    first = within(0, reach) + shape.knots[0] * shape.amplitudes**2
    ratios = within(2 * delay - reach, 2 * delay + reach) / (2 * first)
    return scatter_of(np.maximum(ratios, 1e-12))
