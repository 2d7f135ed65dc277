"""An echo's integral over the action by Gauss's rule, for any dependence of the tune on it.

Far from the echo the integrand oscillates too fast for a grid. There only its end at j = 0 counts.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.theory.height import gauss_rule
from tracking.engines.theory.spectrum import Kicks, integrand, stretch

Complex = NDArray[np.complex128]

# The density is below 1e-6 beyond this many σ.
_REACH_SIGMA = 5.3
# Past this many rad across the beam, the end's series is right to 2e-5.
_FAR = 280.0
_MOST_ANGLES, _MOST_KEPT = 256, 1000
_SAMPLES = np.linspace(0, 1, 32)


def transform(
    kicks: Kicks, order: int, offsets: Array, since: Array, loss: Complex, loss_per_action: Complex
) -> Complex:
    """∫ G(j) exp[i shift(j) t − c − sj] dj, for t = `offsets` in turns from the echo.

    The diffusion's c and s are those for a constant shear of `kicks.slope`. The kicks' d2 has acted
    for so many turns `since` the lenses.
    """
    packed = np.array(
        [offsets, loss, loss_per_action, kicks.d2 * kicks.slope**2 * since**3 / 3]
    ).tobytes()
    return (_transform if offsets.size <= _MOST_KEPT else _transform.__wrapped__)(
        kicks, order, packed
    ).copy()


@lru_cache(maxsize=32)
def _transform(kicks: Kicks, order: int, packed: bytes) -> Complex:
    """Many of a fit's changes leave it as it is."""
    turns, loss, loss_per_action, loss_per_square = np.frombuffer(packed, complex).reshape(4, -1)
    offsets, (low, _, span, wound) = turns.real, _extent(kicks, order)
    near = span * np.abs(offsets) < _FAR + wound
    found = np.zeros(offsets.shape, complex)
    if near.any():
        # Gauss's rule needs a node for each 3 rad of a phase that is quadratic in the radius.
        size = 16 * math.ceil(1.5 + (span * np.abs(offsets[near]).max() + wound) / 48)
        actions, values = _weighted_spectrum(kicks, order, size)
        steepness = kicks.steepness(actions)
        losses = np.column_stack([loss[near], loss_per_action[near], loss_per_square[near]])
        powers = steepness * actions ** np.arange(3)[:, None]
        phases = np.outer(offsets[near], kicks.shift(actions)) - losses.imag @ powers
        phases -= math.tau * np.rint(phases / math.tau)
        # In single precision, these functions take a tenth of the time.
        angles = phases.astype(np.float32)
        sizes = np.exp(np.minimum(-losses.real @ (steepness * powers), 3.0))
        parts = np.column_stack([values.real, values.imag])
        cosines, sines = (sizes * np.cos(angles)) @ parts, (sizes * np.sin(angles)) @ parts
        found[near] = cosines @ [1, 1j] + sines @ [1j, -1]
    far = ~near & (np.abs(kicks.shear * offsets) > 5)
    if far.any() and not low and order in (0, 1):
        share = kicks.shear / (kicks.slope or math.inf)
        c, s = (share**2 * x[far].real + 1j * share * x[far].imag for x in (loss, loss_per_action))
        p = s - 1j * kicks.shear * offsets[far]
        first, second, third = _end_series(kicks, order)
        third = third + first * (0.5j * kicks.curvature * offsets[far] - loss_per_square[far])
        series = (first + (2 * second + 6 * third / p) / p) / p**2
        found[far] = series * np.exp(-np.maximum(c.real, -3.0) - 1j * c.imag)
    return found


@lru_cache(maxsize=64)
def _extent(kicks: Kicks, order: int) -> tuple[float, float, float, float]:
    """The radii that hold the beam, the rad a turn across them, and the rad that lenses add."""
    widening = math.sqrt(stretch(kicks))
    low = max(abs(kicks.kick) - _REACH_SIGMA, 0.0) / widening
    high = (abs(kicks.kick) + _REACH_SIGMA) * widening
    actions = (low + (high - low) * _SAMPLES) ** 2 / 2
    steepest = np.abs(actions * kicks.steepness(actions) * kicks.slope).max()
    wound = abs(2 * order - 1) * sum(map(abs, kicks.lenses)) * kicks.middle * steepest
    return low, high, float(np.abs(np.diff(kicks.shift(actions))).sum()), min(float(wound), _FAR)


@lru_cache(maxsize=64)
def _weighted_spectrum(kicks: Kicks, order: int, size: int) -> tuple[Array, Complex]:
    low, high, _, wound = _extent(kicks, order)
    points, weights = gauss_rule(size)
    radii = low + (high - low) * points
    # The sum over angles is exact up to Bessel functions of this order, at the beam's edge.
    angles = min(8 + abs(order) + 4 * math.ceil(wound / 5), _MOST_ANGLES)
    values = integrand(kicks, order, radii**2 / 2, angles).mean(axis=1)
    return radii**2 / 2, (high - low) * weights * radii * values


@lru_cache(maxsize=64)
def _end_series(kicks: Kicks, order: int) -> Complex:
    """The coefficients of j, j² and j³ in G."""
    actions = 1e-3 * np.arange(1.0, 4.0)
    values = integrand(kicks, order, actions, 8).mean(axis=1)
    return np.asarray(np.linalg.solve(np.vander(actions, increasing=True), values / actions))
