"""What the residual gas does to the stored beam: its lifetime and its growth."""

from dataclasses import dataclass

import numpy as np

from tracking.analysis.pipe import acceptance_of
from tracking.experiment.experiment import Experiment
from tracking.tracker.effects.gas import LARGEST_ANGLE

LEFT_OUT = "a change of charge, the loss of energy, bremsstrahlung and the nucleus's size"
_DIRECTIONS = (np.arange(16) + 0.5) * np.pi / 32


@dataclass(frozen=True)
class GasEstimate:
    """A particle has so many `scatterings` a turn. One takes it from the axis out of the ring's
    `acceptance`, x and y in m, once in its `lifetime` in s. The others add `emittance_growth`, in
    m a turn.
    """

    scatterings: float
    lifetime: float
    acceptance: tuple[float, float]
    emittance_growth: tuple[float, float]

    @property
    def sentence(self) -> str:
        x, y = (f"{1e6 * each:.3g}" for each in self.acceptance)
        return (
            f"The gas scatters a particle {self.scatterings:.3g} times a turn. That alone gives a "
            f"lifetime of {self.lifetime:.3g} s, in an acceptance of {x} by {y} µm. Left out are "
            f"{LEFT_OUT}."
        )


def gas_estimate(experiment: Experiment) -> GasEstimate | None:
    if (gas := experiment.gas) is None:
        return None
    acceptance = acceptance_of(experiment)
    # [plane, place, direction]: the X² + PX² that an angle of 1 rad gives.
    squares = (
        np.array(gas.root_betas).T[..., None]
        * np.array([[np.cos(_DIRECTIONS)], [np.sin(_DIRECTIONS)]])
    ) ** 2
    largest = 1 / np.maximum(np.tensordot(1 / acceptance, squares, 1), LARGEST_ANGLE**-2)
    loss, growth = 0.0, np.zeros(2)
    for rate, angle in zip(gas.rates, gas.angles, strict=True):
        beyond = angle**2 / (angle**2 + largest)
        loss += rate * float(beyond.mean())
        growth += (
            rate * angle**2 * np.mean(squares * (beyond - 1 - np.log(beyond)), axis=(1, 2)) / 2
        )
    lifetime = experiment.ring.optics.revolution_time / loss
    pairs = ((float(x), float(y)) for x, y in (acceptance, growth))
    return GasEstimate(sum(gas.rates), lifetime, *pairs)
