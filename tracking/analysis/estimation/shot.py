"""One shot's data, reduced to what they say of Z on a few knots round the kick and the echo."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag, eigh

from kickers.arrays import Array
from tracking.analysis.bpm.figures import HALF_TIMES
from tracking.analysis.bpm.knots import Complex, Evidence, Turns, knots_between
from tracking.analysis.estimation.parameters import Frame, Parameters
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.signal import centroid_signal

# Z over the shot's own first amplitude, on some turns.
Model = Callable[[Frame, Parameters, "Shot", Turns], Complex]

# With so many knots in the turns to half, they hold a beam with a halo to 1e-4.
_KNOTS_TO_HALF = 7
# A record that needs more is cut short. These take a second to prepare.
_MOST_KNOTS = 240
# The model beam is not the real one, so no row is taken to be free of its noise.
_UNFORESEEN = 0.015
# The cosines that take up a wandering tune or a misfit, in each of the two stretches. The last
# one's period is 1.5 times the turns to half, or three times in the echo.
COSINES = 8


@dataclass(frozen=True, eq=False)
class Shot:
    """`projection` times the parts of Z on the `knots` should be `data`, with a noise of 1 each.

    Z is without the `carrier` tune, and in units of the frame's amplitude. It falls to half in
    `lifetime` turns, is used for `reach`, and changes in `step`. A beam of one particle would add
    the variances `sampling`. `number` is the shot's place in its series.
    """

    number: int
    nominal: EchoModel
    carrier: float
    lifetime: float
    reach: float
    step: float
    knots: Turns
    projection: Array
    data: Array
    sampling: Array

    @property
    def has_echo(self) -> bool:
        return bool(self.is_late(self.knots).any())

    def is_late(self, turns: Turns) -> np.ndarray:
        return (turns >= self.nominal.delay) & any(self.nominal.lenses)

    def cosines(self, turns: Turns) -> tuple[Array, Array]:
        """Slow shapes in the first signal and then in the echo: for the phase, and for the size."""
        late, orders = self.is_late(turns)[:, None], np.arange(1, COSINES + 1)
        places = np.where(late[:, 0], (turns - 2 * self.nominal.pivot) / 2 + self.reach / 2, turns)
        shapes = np.cos(np.pi * np.outer(np.clip(places / self.reach, 0, 1), orders))
        lines = np.column_stack([places**0, places / self.reach]) @ _mean_lines(
            self.reach / self.lifetime
        )
        phases, sizes = (
            np.hstack([each * ~late, shapes * late]) for each in (shapes - lines, shapes)
        )
        return phases, sizes

    def with_sampling(self, covariance: Array) -> "Shot":
        """The rows are turned so that this noise of Z's parts is independent between them."""
        variances, axes = eigh(self.projection @ covariance @ self.projection.T)
        turned = {"projection": axes.T @ self.projection, "data": axes.T @ self.data}
        return replace(self, **turned, sampling=variances + _UNFORESEEN * variances.mean())

    @cached_property
    def observed(self) -> Complex:
        """Z on the knots, times their weights: its product with a model's Z is their overlap."""
        return np.asarray(self.projection.T @ self.data).view(complex)


@lru_cache(maxsize=64)
def _mean_lines(lifetimes: float) -> Array:
    """Each cosine's straight part under the first signal, which is left to the shot's own tune."""
    places = np.linspace(0, 1, 200)[:, None]
    weights = 0.5 ** ((lifetimes * places) ** 2)
    shapes = np.cos(np.pi * places * np.arange(1, COSINES + 1))
    return np.asarray(np.linalg.lstsq(places ** [0, 1] * weights, shapes * weights)[0])


def theory(frame: Frame, p: Parameters, shot: Shot, turns: Turns) -> Complex:
    return centroid_signal(frame.model(p, shot.nominal), turns)


def shot_of(
    number: int,
    evidence: Evidence,
    unit: float,
    nominal: EchoModel,
    carrier: float,
    lifetime: float,
    first_turn: int = 1,
    with_echo: bool = True,
) -> Shot:
    """The evidence is of `unit` times Z, which falls to half in `lifetime` turns."""
    last = int(evidence.turns[-1])
    step = min(lifetime, last / HALF_TIMES) / _KNOTS_TO_HALF
    if (
        nominal.synchrotron_tune
        and (swing := abs(nominal.chromatic_spread / nominal.synchrotron_tune)) > 0.03
    ):
        # The echo's swing is up to three times that of the first signal.
        step = min(step, 1 / (nominal.synchrotron_tune * (5 + 14 * swing)))
    step = max(step, 1.0)
    reach = min(HALF_TIMES * lifetime, _MOST_KNOTS * step, last)
    stretches: list[tuple[float, float]] = [(first_turn, reach)]
    if any(nominal.lenses):
        centre, after = 2 * nominal.pivot, nominal.delay + len(nominal.lenses)
        half = min(reach, _MOST_KNOTS * step / 2)
        stretches = [(first_turn, min(reach, nominal.delay - 1))]
        stretches += [
            (max(centre - half, after), min(centre + half, 1.5 * centre, last))
        ] * with_echo
    knots, blocks, data = [], [], []
    for start, stop in stretches:
        if np.count_nonzero((evidence.turns >= start) & (evidence.turns <= stop)) < 2:
            continue
        knots.append(knots_between(math.ceil(start), math.floor(stop), step))
        band, right = evidence.normal_equations(knots[-1])
        lower = sum(np.diag(row[: right.size - d], -d) for d, row in enumerate(band))
        weights, axes = eigh(lower, lower=True)
        # One monitor sees nothing of some directions, and a gap hides others.
        seen = weights > 1e-8 * weights[-1]
        roots, axes = np.sqrt(weights[seen]), axes[:, seen]
        blocks.append(unit * roots[:, None] * axes.T)
        data.append(axes.T @ right / roots)
    rows = np.concatenate(data)
    return Shot(
        number,
        nominal,
        carrier,
        lifetime,
        reach,
        step,
        np.concatenate(knots),
        block_diag(*blocks),
        rows,
        0 * rows,
    )
