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

ONE_DELAY = Estimate(reason="it needs echoes at two or more delays")
# Delays nearer than this ratio count as one.
DISTINCT_DELAYS = 1.1
# The rms by which 2% of the kick and 1% of q change the logarithm of the energy, from shot to shot.
_JITTER = 0.035
# Shots share a kick or a qτ if they are within this share of the median: over three such jitters.
SAME_KICK, _SAME_LENS = 0.1, 0.05
# D may grow with the action. Then the wide particles fade first, and the line bends. This is the
# relative variance of Dν across the echo, with its doubt: 0 for a constant D, 0.1 to 0.2 for D ∝ J
# after a kick of 2σ to 3σ, and 0.3 with a halo.
_VARIANCE, _DOUBT = 0.14, 0.1
# Three σ for one degree of freedom.
_CROOKED = 9.0


@dataclass(frozen=True, eq=False)
class Fading:
    """Each echo's energy over its first signal's, at its delay; and the line through their logs."""

    tune_diffusion: Estimate
    delays: tuple[int, ...] = ()
    energies: tuple[Estimate, ...] = ()
    undamped: float | None = None


def rate_weights(delays: Array) -> Array:
    """Their sum with the energies' logarithms is Dν, from the line that weighs all alike."""
    cubes = delays**3 - np.mean(delays**3)
    return np.asarray(-cubes / (cubes @ cubes) / (4 / 3 * math.tau**2))


def fading_of(shapes: Sequence[Shape], shots: Sequence[MeasuredShot], has_one_q: bool) -> Fading:
    """Shots that give no q are taken to have one qτ, unless they are known to have one q."""
    pairs = [(shape, shot) for shape, shot in zip(shapes, shots, strict=True) if shot.delay]
    seen = [(shape, shot) for shape, shot in pairs if shot.echo_turn]
    delays = np.array([shot.delay for _, shot in seen], dtype=float)
    if delays.size < 2 or delays.max() < DISTINCT_DELAYS * delays.min():
        return Fading(ONE_DELAY)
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
    lenses = [
        head.q * d if head.q else d if has_one_q else None
        for head, d in zip(heads, delays, strict=True)
    ]
    stated = [head.kick_sigma for head in heads if head.kick_sigma]
    kicks = kicks_of([shape for shape, _ in seen])
    if not (_are_alike(stated, SAME_KICK) and _are_alike(kicks, SAME_KICK)):
        reason = "the shots' dipole kicks differ; only fit can compare them"
        return Fading(Estimate(reason=reason), *found)
    if not _are_alike([each for each in lenses if each], _SAME_LENS):
        reason = "q times the delay differs between the shots; only fit can compare them"
        return Fading(Estimate(reason=reason), *found)
    values, errors = np.array([(each.value, each.error) for each in energies]).T
    logs, errors = np.log(values), np.hypot(errors / values, _JITTER)
    rate, error, start, crookedness = _line(delays, logs, errors)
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


def _line(delays: Array, logs: Array, errors: Array) -> tuple[float, float, float, float]:
    """Dν, its error, the line's start, and χ² for each degree of freedom.

    The line is laid through a fitted curve, so that a faint echo adds no more noise than it must.
    The curve is that of a gamma distribution of Dν.
    """
    cubes = (delays / delays.max()) ** 3

    def curve(values: Array) -> Array:
        start, loss, variance = values
        bend = np.maximum(variance * loss * cubes, -0.5) + 1e-9
        return np.asarray(start - loss * cubes * np.log1p(bend) / bend)

    values, weights = np.array([logs.max(), 0.0, _VARIANCE]), 1 / np.append(errors, _DOUBT)
    for _ in range(12):
        slopes = (
            np.array([curve(values + step) - curve(values) for step in 1e-5 * np.eye(3)]).T / 1e-5
        )
        misses = weights * np.append(logs - curve(values), _VARIANCE - values[2])
        inverse = np.linalg.pinv(weights[:, None] * np.vstack([slopes, [0, 0, 1]]))
        values += inverse @ misses
    rate = float(rate_weights(delays) @ curve(values))
    error = float(np.linalg.norm(rate_weights(delays) @ slopes @ inverse))
    start = np.mean(curve(values) + 4 / 3 * math.tau**2 * rate * delays**3)
    return rate, error, float(start), float(misses @ misses / max(delays.size - 2, 1))


def kicks_of(shapes: Sequence[Shape]) -> list[float]:
    """Each shot's amplitude at the first one's reference monitor, which it may lack."""
    first, *_ = gains = [
        {c.name.casefold(): abs(c.gain) for c in shape.oscillation.channels if not c.fault}
        for shape in shapes
    ]
    ratios = [[own[name] / first[name] for name in own if name in first] for own in gains]
    return [s.amplitude * float(np.median(r or [1])) for s, r in zip(shapes, ratios, strict=True)]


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
