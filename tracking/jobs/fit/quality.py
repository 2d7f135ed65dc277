"""Whether the model describes the data, and where it does not."""

import math

import numpy as np

from kickers.errors import warn
from tracking.jobs.fit.findings import FittedShot, Quality
from tracking.jobs.fit.noise import Noise

# A fit is poor if χ² is so many standard deviations too large, and the model misses this share of
# the first amplitude. It is poor whatever χ² if it misses the last share.
_SIGNIFICANT, _MATTERS, _GLARING = 5.0, 0.02, 0.1


def quality_of(shots: tuple[FittedShot, ...], noise: Noise, advice: str) -> Quality:
    """It warns of a poor fit; `advice` ends that warning."""
    miss, turn, worst = max(
        ((*_largest_miss(shot, noise.sample.coherence), shot) for shot in shots),
        key=lambda each: each[0],
    )
    chi2, dof = noise.chi2, noise.freedom
    is_large = chi2 > dof + _SIGNIFICANT * math.sqrt(2 * dof)
    if is_poor := (is_large and miss > _MATTERS) or miss > _GLARING:
        where = "in the first signal" if turn < worst.delay else "after the lens"
        warn(
            f"The fit is poor, with χ² = {chi2:,.0f} for {dof} degrees of freedom. In "
            f"{worst.source} the model misses {miss:.0%} of the first amplitude near turn {turn}, "
            f"{where}. Check the delay of {worst.delay} turns, each shot's q_kick and kick_sigma, "
            f"and the study's ring and beam, and look at the picture.{advice}"
        )
    return Quality(chi2, dof, is_poor, worst.source, turn, miss)


def _largest_miss(shot: FittedShot, coherence: float) -> tuple[float, int]:
    """From the mean square over short stretches, less the monitor's noise."""
    length = int(np.clip(2 * coherence, 20, shot.turns.size))
    sums = np.cumsum(np.concatenate([[0.0], (shot.positions - shot.model) ** 2]))
    noise = shot.noise**2 * (1 + 8 / math.sqrt(length))
    excess = (sums[length:] - sums[:-length]) / length - noise
    share = math.sqrt(2 * max(excess.max(), 0.0)) / float(shot.envelope.max())
    return share, int(shot.turns[np.argmax(excess) + length // 2])
