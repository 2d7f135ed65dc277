"""The most probable values for a series, with the sizes of its noise, jitter and misfit.

Beside the `Parameters`, each shot's Z is multiplied by slow factors: its own phase, the tune and
height of its echo, a tune that wanders, and an envelope that the model misses in all shots alike.
How large such groups are is not known beforehand. It is found from the data, as the size that
makes them most likely (MacKay's rule), and the errors then count it.

Scipy's solvers take fixed weights, so the Gauss-Newton steps are made here.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kickers.arrays import Array, Indices
from tracking.analysis.bpm.knots import Complex, Turns
from tracking.analysis.estimation.parameters import JITTERS, WIDTHS, Frame, Parameters
from tracking.analysis.estimation.sampling import deviations
from tracking.analysis.estimation.shot import COSINES, Model, Shot, theory

NAMED = len(Parameters._fields)
_NAMES = (*Parameters._fields, "gain", "phase", "late_phase", "echo_tune", "echo_height")
PLACES = {name: place for place, name in enumerate(_NAMES)}
_HEIGHT = PLACES["echo_height"]
_WANDER = slice(_HEIGHT + 1, _HEIGHT + 1 + 2 * COSINES)
# Shared by all shots, the same cosines are a misfit of the phase, and the next ones of the size.
MISFIT = slice(_WANDER.start, _WANDER.stop + 2 * COSINES)
_ORDERS = np.tile(np.arange(1, COSINES + 1), 2)
# A tune that walks at random gives the phase a spectrum of 1/k², and an echo lasts longer.
WANDER_SHAPE = np.repeat([1, 2**1.5], COSINES) / _ORDERS**2
# A shot's own signal fixes these. Ripple gives the echo, and the rest of the first signal beneath
# it, phases that nothing else can tell.
_FREE = {"drive": 1.0, "phase": math.pi, "late_phase": math.pi, "lens_phase": math.pi / 2}
# The least sizes of the slow factors: too small for any monitor to see.
_LEAST_FACTOR = 3e-4
# Forward differences over this step are right to 0.1%, for a model that is smooth to 1e-7.
STEP = 1e-3
# For each group: the width that it starts from, since it grows slowly from its least; and the
# largest, past which it would stand in for the signal itself.
_GROUPS = {
    "tune": (0.1, 5.0),
    "lens": (0.05, 1.0),
    "size": (0.02, 0.15),
    "echo_tune": (0.05, 0.5),
    "wander": (0.1, 2.0),
    "misfit": (0.01, 0.3),
}
# Noise like that of fewer particles would drown an echo.
FEWEST_PARTICLES = 300
# A step that would gain less in χ² moves no value by half its error, and most by far less.
_SETTLED = 0.2


class Problem:
    """Row 0 of `values`, `centres` and `widths` is shared, and each further one is a shot's own.

    A width of 0 holds a value. A row's variance is `white`, and `sampling` times that of one
    particle. Each shot stands for so many `repeats`.
    """

    def __init__(self, frame: Frame, shots: Sequence[Shot], start: Parameters) -> None:
        self.frame, self.shots = frame, list(shots)
        self.model: Model = theory
        self.values = np.zeros((1 + len(shots), MISFIT.stop))
        self.values[0, :NAMED] = start
        self.centres, self.widths = self.values.copy(), 0 * self.values
        self.white, self.sampling, self.repeats = 1.0, 0.0, np.ones(len(shots))
        self.least_sampling = 1e-9
        self.columns: list[Array] = []
        self.widths[0, :NAMED] = WIDTHS
        self.widths[1:, :NAMED] = np.array(JITTERS) * (len(shots) > 1)
        self.widths[1:, [PLACES[name] for name in _FREE]] = list(_FREE.values())
        self.widths[1, PLACES["drive"]] = 0
        self.widths[1:, [PLACES["echo_tune"], _HEIGHT]] = _LEAST_FACTOR
        self.widths[1:, _WANDER] = _LEAST_FACTOR * WANDER_SHAPE
        self.widths[0, MISFIT] = _LEAST_FACTOR / np.sqrt(np.tile(_ORDERS, 2))
        self._least = self.widths.copy()
        masks = {name: self._mask(PLACES[name]) for name in _GROUPS if name in PLACES}
        masks |= {
            "wander": self._mask(_WANDER),
            "misfit": self._mask(_HEIGHT) | self._mask(MISFIT, 0),
        }
        self._masks = {name: masks[name] for name in _GROUPS if masks[name].any()}
        self._groups = [(mask, *_GROUPS[name]) for name, mask in self._masks.items()]

    def copy(self) -> "Problem":
        other = copy.copy(self)
        other.values, other.centres, other.widths = map(
            np.copy, (self.values, self.centres, self.widths)
        )
        return other

    def parameters(self, shot: int | None = None) -> Parameters:
        """The shared ones, or those of a shot."""
        values = self.values[0] if shot is None else self.values[0] + self.values[1 + shot]
        return Parameters(*values[:NAMED].tolist())

    def hold(self, *names: str) -> None:
        self.widths[:, [PLACES[name] for name in names]] = 0

    def loosen(self) -> None:
        """Give each group the width that it starts from."""
        for mask, first, _ in self._groups:
            self._resize(mask, first)

    def expect(self, group: str, width: float) -> None:
        """Give a group the size that it would be found to have."""
        if group in self._masks:
            self._resize(self._masks[group], min(width, _GROUPS[group][1]))

    def signal(self, index: int, turns: Turns, values: Array | None = None) -> Complex:
        """A shot's Z as the monitors read it, for these `values` of all rows."""
        values = self.values if values is None else values
        return self._signal(self.shots[index], values[0] + values[1 + index], turns)

    def count_particles(self) -> None:
        """Work out the noise of one particle, for the present values."""
        shots = []
        for index, shot in enumerate(self.shots):
            p, factors = self.parameters(index), (self.values[0] + self.values[1 + index])[NAMED:]
            turning = np.exp(self._exponents(shot, shot.knots) @ factors + p.amplitude + p.drive)
            turning *= np.exp(-2j * np.pi * shot.carrier * shot.knots)
            found = turning[:, None] * deviations(self.frame.model(p, shot.nominal), shot.knots)
            parts = np.ascontiguousarray(found.T).view(float)
            shots.append(shot.with_sampling(parts.T @ parts / len(parts)))
        self.shots = shots

    def residuals(self, values: Array | None = None) -> list[Array]:
        return [
            shot.data - shot.projection @ self.signal(index, shot.knots, values).view(float)
            for index, shot in enumerate(self.shots)
        ]

    def variances(self, shot: Shot) -> Array:
        return self.white + self.sampling * shot.sampling

    def cost(self, values: Array | None = None, residuals: list[Array] | None = None) -> float:
        """χ², with that of the priors."""
        values = self.values if values is None else values
        pairs = zip(self.shots, residuals or self.residuals(values), strict=True)
        misses = sum(float(miss**2 @ (1 / self.variances(shot))) for shot, miss in pairs)
        return misses + float(np.sum(self._pulls(values) ** 2))

    def surprise(self) -> float:
        """−2 ln of the data's probability, by which fits with other noise and widths compare."""
        noise = sum(float(np.log(self.variances(shot)).sum()) for shot in self.shots)
        return self.cost() + noise + float(np.linalg.slogdet(self._normal())[1])

    @property
    def misfit(self) -> float:
        """The size that has been found for it, as a share of the envelope."""
        return float(self.widths[0, MISFIT].max())

    def linearise(self) -> None:
        """The Jacobian of each shot's rows, by the sums of the shared and its own values."""
        self.columns = []
        for index, shot in enumerate(self.shots):
            local = self.values[0] + self.values[1 + index]
            signal = self._signal(shot, local, shot.knots)
            slopes = np.zeros((local.size, signal.size), complex)
            slopes[NAMED:] = self._exponents(shot, shot.knots).T * signal
            for place in np.flatnonzero(self.widths[[0, 1 + index], :NAMED].any(axis=0)):
                moved = local + STEP * (np.arange(local.size) == place)
                slopes[place] = (self._signal(shot, moved, shot.knots) - signal) / STEP
            self.columns.append(shot.projection @ slopes.view(float).T)

    def covariance(self) -> Array:
        """Of the values that are not held, in units of their widths."""
        return np.asarray(np.linalg.inv(self._normal()))

    def designs(self) -> list[tuple[Indices, Array]]:
        """For each shot, the places of its values among those not held, and their columns."""
        free = self.widths > 0
        places, found = np.cumsum(free).reshape(free.shape) - 1, []
        for row, columns in enumerate(self.columns, start=1):
            rows, which = np.nonzero(free[[0, row]])
            found.append(
                (places[rows * row, which], columns[:, which] * self.widths[rows * row, which])
            )
        return found

    def solve(self, adapt: bool = False, steps: int = 25) -> "Problem":
        """With `adapt`, the noise and the groups' sizes are found too."""
        residuals = self.residuals()
        for _ in range(steps):
            self.linearise()
            # Far from the best fit, a group would grow to hide what the next step mends.
            widest = [min(3 * self.widths[mask].max(), most) for mask, _, most in self._groups]
            for _ in range(12 * adapt):
                self._adapt(residuals, widest)
            factor, gradient = cho_factor(self._normal()), self._gradient(self.values, residuals)
            if gradient @ cho_solve(factor, gradient) < _SETTLED:
                break
            if not (better := self._step(factor, gradient, cost := self.cost(residuals=residuals))):
                break
            self.values, residuals = better
            if cost - self.cost(residuals=residuals) < _SETTLED:
                break
        return self

    def _step(
        self, factor: tuple, gradient: Array, cost: float
    ) -> tuple[Array, list[Array]] | None:
        """A valley is narrow and curved, so each try is brought back to its floor twice."""
        step = cho_solve(factor, gradient)
        # A change of one half in any of the beam's figures is as far as a straight line holds.
        largest = np.abs(self._moved(0 * self.values, step)[0, : PLACES["tune"]]).max()
        for share in np.array([1, 0.4, 0.15, 0.04]) / max(2 * largest, 1):
            values, best = self._moved(self.values, share * step), None
            for _ in range(3):
                residuals = self.residuals(values)
                if (found := self.cost(values, residuals)) < cost:
                    cost, best = found, (values, residuals)
                left = self._gradient(values, residuals) - (1 - share) * gradient
                back = cho_solve(factor, np.nan_to_num(left))
                if left @ back < _SETTLED or np.abs(self._moved(0 * values, back)[0]).max() > 1:
                    break
                values = self._moved(values, back)
            if best:
                return best
        return None

    def _adapt(self, residuals: list[Array], widest: list[float]) -> None:
        """One step of all sizes, for the values that the linear problem would give."""
        covariance = self.covariance()
        step = covariance @ self._gradient(self.values, residuals)
        # Five rows' worth of trust in the monitors' noise as measured, and in a real beam.
        found, expected = np.array([5 / self.white, 0.0]), np.array([5.0, 5.0])
        for shot, miss, (places, design) in zip(self.shots, residuals, self.designs(), strict=True):
            variances = self.variances(shot)
            leverage = np.sum(design @ covariance[np.ix_(places, places)] * design, axis=1)
            shares = np.array([self.white / variances, 1 - self.white / variances])
            found += shares @ ((miss - design @ step[places]) ** 2 / variances)
            expected += shares @ np.maximum(1 - leverage / variances, 0)
        self.white *= found[0] / expected[0]
        self.sampling = float(
            np.clip(
                self.sampling * found[1] / expected[1], self.least_sampling, 1 / FEWEST_PARTICLES
            )
        )
        pulls, known = self._pulls(self._moved(self.values, step)), 1 - np.diag(covariance)
        free = self.widths > 0
        for (mask, *_), most in zip(self._groups, widest, strict=True):
            if (inside := mask[free]).any():
                ratio = math.sqrt(np.sum(pulls[inside] ** 2) / max(known[inside].sum(), 1e-9))
                self._resize(mask, min(ratio * self.widths[mask].max(), most))

    def _resize(self, mask: np.ndarray, width: float) -> None:
        least = self._least[mask] * (self.widths[mask] > 0)
        self.widths[mask] = least * max(width / self._least[mask].max(), 1)

    def _normal(self) -> Array:
        free = self.widths > 0
        counts = np.append(1, np.maximum(self.repeats, 1))
        normal = np.diag(np.broadcast_to(counts[:, None], free.shape)[free])
        for shot, count, (places, design) in zip(
            self.shots, self.repeats, self.designs(), strict=True
        ):
            normal[np.ix_(places, places)] += count * design.T / self.variances(shot) @ design
        return normal

    def _gradient(self, values: Array, residuals: list[Array]) -> Array:
        gradient = -self._pulls(values)
        for shot, miss, (places, design) in zip(self.shots, residuals, self.designs(), strict=True):
            gradient[places] += miss / self.variances(shot) @ design
        return gradient

    def _pulls(self, values: Array) -> Array:
        free = self.widths > 0
        return np.asarray((values - self.centres)[free] / self.widths[free])

    def _moved(self, values: Array, step: Array) -> Array:
        moved, free = values.copy(), self.widths > 0
        moved[free] += step * self.widths[free]
        return moved

    def _mask(self, places: int | slice, rows: int | slice = slice(1, None)) -> np.ndarray:
        mask = np.zeros(self.widths.shape, bool)
        mask[rows, places] = True
        return np.asarray(mask & (self.widths > 0))

    def _signal(self, shot: Shot, local: Array, turns: Turns) -> Complex:
        p = Parameters(*local[:NAMED].tolist())
        signal = math.exp(p.amplitude + p.drive) * self.model(self.frame, p, shot, turns)
        exponents = self._exponents(shot, turns) @ local[NAMED:] - 2j * np.pi * shot.carrier * turns
        return np.asarray(signal * (1 - p.compression * np.abs(signal) ** 2) * np.exp(exponents))

    def _exponents(self, shot: Shot, turns: Turns) -> Complex:
        late, (phases, sizes) = shot.is_late(turns), shot.cosines(turns)
        ramp = late * self.frame.rate * (turns - 2 * shot.nominal.pivot)
        return np.column_stack(
            [1 + 0 * turns, 1j + 0 * turns, 1j * late, 1j * ramp, late, 1j * phases, sizes]
        )
