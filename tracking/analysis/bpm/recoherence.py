"""The envelope's return in each synchrotron period.

Chromaticity multiplies the envelope of a bunch by exp[−depth (1 − cos 2πνs n)], with
depth = (ξσδ/νs)². So its logarithm is a smooth curve and one cosine, which linear fits can try.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracking.analysis.bpm.envelope import Envelope
from tracking.analysis.bpm.knots import Evidence
from tracking.analysis.bpm.onset import Line

_MOST_KNOTS = 600
# The search runs while the envelope comes back to this share of the kick. The rebound of a beam
# with a sharp edge stays below it.
_VISIBLE = 0.12
# The cosine must gain so many σ, and be this deep. White noise gives 4σ among the periods tried.
_SIGNIFICANT, _LEAST_DEPTH = 7.0, 0.003
# The curve cannot mimic so many periods. Fewer count only if the envelope really rises again.
_MANY_PERIODS = 6


@dataclass(frozen=True)
class Recoherence:
    """The `period` and its `error` are in turns."""

    period: float
    error: float
    depth: float

    @property
    def width(self) -> float:
        """The turns in which the envelope changes."""
        return self.period / (3 + math.tau * math.sqrt(self.depth))


def recoherence_of(evidence: Evidence, line: Line, largest: float, end: int) -> Recoherence | None:
    """From the turns up to `end`."""
    step = line.least_step
    # A first look says how long the signal lasts, and how fine a second one can be.
    for _ in range(2):
        step = max(step, min(end, 60 * line.duration) / _MOST_KNOTS)
        fine = Envelope.of(evidence, step, largest)
        top = np.abs(fine.values[fine.errors < 3 * np.median(fine.errors)]).max()
        if (noise := np.median(fine.errors) / top) < _VISIBLE / 4:
            break
        step = min(step * (4 * noise / _VISIBLE) ** 2, max(line.duration / 2, step))
    is_loud = (np.abs(fine.values) > np.maximum(_VISIBLE * top, 4 * fine.errors)) & (
        fine.knots <= end
    )
    last = fine.knots[is_loud].max(initial=0)
    used = np.flatnonzero(fine.knots <= min(last, end))[:_MOST_KNOTS]
    if used.size < 12:
        return None
    turns, sizes, errors = fine.knots[used], np.abs(fine.values[used]), fine.errors[used]
    errors = np.hypot(errors, 0.002 * top)
    weights = np.maximum(sizes - errors, 1e-3 * errors) / errors
    curve = (turns / turns[-1])[:, None] ** [0, 2, 3, 4]
    rates = np.arange(1.0, turns[-1] / (2.5 * step), 0.05) / turns[-1]
    dips = np.cos(math.tau * np.outer(turns, rates)) - 1
    targets = np.column_stack([np.log(np.maximum(sizes, errors)), dips])
    rest = (
        targets - curve @ np.linalg.lstsq(curve * weights[:, None], targets * weights[:, None])[0]
    )
    depths = (weights**2 * rest[:, 0]) @ rest[:, 1:] / (weights**2 @ rest[:, 1:] ** 2 + 1e-300)
    depths = np.append(np.maximum(depths, 0), 0.0)
    # Where the envelope is lost in the noise, its logarithm says nothing. Its size does.
    models = np.exp(np.minimum((targets - rest)[:, :1] + depths * np.roll(rest, -1, axis=1), 50))
    misses = np.sum(
        ((np.hypot(models, errors[:, None]) - sizes[:, None]) / errors[:, None]) ** 2, axis=0
    )
    best = int(np.argmin(misses))
    if not 0 < best < rates.size - 1 or depths[best] < _LEAST_DEPTH:
        return None
    scatter = max(misses[best] / (used.size - 6), 1.0)
    rise = np.max(sizes - 3 * errors - np.minimum.accumulate(sizes + 3 * errors))
    is_periodic = rise > 0.02 * top or rates[best] * turns[-1] > _MANY_PERIODS
    if misses[-1] - misses[best] < _SIGNIFICANT**2 * scatter or not is_periodic:
        return None
    # Chromaticity leaves the phase alone. Another line in the spectrum turns it as much.
    angles, phases = math.tau * rates[best] * turns, np.unwrap(np.angle(fine.values[used]))
    waves = np.column_stack([np.cos(angles), np.sin(angles), turns, curve]) * weights[:, None]
    turning = np.hypot(*np.linalg.lstsq(waves, phases * weights)[0][:2])
    if depths[best] < min(2 * turning, 0.3):
        return None
    below, least, above = misses[best - 1 : best + 2]
    bend, spacing = (below - 2 * least + above) / 2, rates[1] - rates[0]
    rate = rates[best] + spacing * (below - above) / (4 * bend)
    error = spacing * math.hypot(math.sqrt(scatter / bend), 0.1)
    return Recoherence(float(1 / rate), float(error / rate**2), float(depths[best]))
