"""Weighted least squares over all the shots, with the priors as further rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kickers.arrays import Array
from tracking.engines.theory.model import BeyondTheoryError
from tracking.jobs.fit.unknowns import EMITTANCE_TRUST, PRIORS, Family, Unknowns

# Well above the theory's quadrature error, which jumps when its grid changes.
_STEP = 1e-4
_MOST_EVALUATIONS = 25
# A step that gains less in χ² ends the search.
_CLOSE_ENOUGH = 0.1


@dataclass(frozen=True)
class Problem:
    """`noises` weigh the shots: each is the rms of white noise that would do as much harm.

    `beam_size` is σ at the monitor in the data's unit, if it is taken from the study.
    """

    family: Family
    noises: Sequence[float]
    beam_size: float | None = None

    @classmethod
    def weighted_by_scatter(cls, family: Family, about: Unknowns) -> "Problem":
        """For a start, when nothing is known of the noise."""
        least = 1e-6 * about.amplitude
        return cls(family, [max(float(row.std()), least) for row in family.residuals(about)])

    def residuals(self, unknowns: Unknowns) -> Array:
        """The weighted rows of the data, shot after shot, and then those of the priors."""
        shots = zip(self.family.residuals(unknowns), self.noises, strict=True)
        return np.concatenate([*(left / noise for left, noise in shots), self.priors(unknowns)])

    def priors(self, unknowns: Unknowns) -> Array:
        priors = [
            (centre - getattr(unknowns, name)) / width for name, (centre, width) in PRIORS.items()
        ]
        if self.beam_size:
            variance = unknowns.amplitude**2 / unknowns.kick_squared
            priors.append(math.log(self.beam_size**2 / (variance + 1e-300)) / EMITTANCE_TRUST)
        return np.array(priors)

    def misfit(self, unknowns: Unknowns) -> float:
        try:
            return float(np.sum(self.residuals(unknowns) ** 2))
        except BeyondTheoryError:
            return math.inf

    def derivatives(self, function: Callable[[Unknowns], Array | float], at: Unknowns) -> Array:
        """Along the last axis, the change of `function` for one scale of each free unknown."""
        scales, value = self.family.scales(at), function(at)
        moved = (
            at._replace(**{name: getattr(at, name) + _STEP * getattr(scales, name)})
            for name in self.family.free
        )
        return np.stack([(function(point) - value) / _STEP for point in moved], axis=-1)

    def solve(self, start: Unknowns) -> Unknowns:
        """The nearest minimum."""
        from scipy.optimize import least_squares

        names = self.family.free

        def free(unknowns: Unknowns) -> Array:
            return np.array([getattr(unknowns, name) for name in names])

        lowest, highest = map(free, self.family.bounds)
        origin, unit = free(start), free(self.family.scales(start))
        # The solver's first step is as long as its starting point, so that must not be 0.
        origin = np.clip(origin, lowest, highest) - unit / 4

        def point(steps: Array) -> Unknowns:
            values = np.clip(origin + unit * steps, lowest, highest)
            return start._replace(**dict(zip(names, values.tolist(), strict=True)))

        def residuals(steps: Array) -> Array:
            try:
                return self.residuals(point(steps))
            except BeyondTheoryError:
                return np.full(first.size, np.inf)

        def jacobian(steps: Array) -> Array:
            at = point(steps)
            return self.derivatives(self.residuals, at) * unit / free(self.family.scales(at))

        first = self.residuals(start)
        bounds = (lowest - origin) / unit, (highest - origin) / unit
        solution = least_squares(
            residuals,
            np.clip(0.25, *bounds),
            jacobian,
            bounds=bounds,
            ftol=_CLOSE_ENOUGH / first.size,
            xtol=1e-7,
            max_nfev=_MOST_EVALUATIONS,
        )
        return point(solution.x)
