"""An echo's height for a weak lens, where it depends on the kick a and on Q = qμτ alone."""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.special import ive, jnp_zeros, jv, roots_legendre

from kickers.arrays import Array

_REACH_SIGMA = 7.0
_SMALLEST_KICK = 1e-6


def echo_height(
    kick: float, strength: float, order: int = 1, d0_loss: float = 0.0, d1_loss: float = 0.0
) -> float:
    """The envelope at turn 2lτ over the kick, for l = `order`, a = `kick` and Q = `strength`.

    A = (1/a) |∫ dj √(2j) exp(−j − a²/2) I₂ₗ₋₁(a√(2j)) Jₗ((2l − 1)Qj)|. The losses are
    (2/3) d μ²τ³ for each kind of diffusion, whatever the order.
    """
    kick = max(abs(kick), _SMALLEST_KICK)
    harmonic = 2 * order - 1
    low, high = max(0.0, kick - _REACH_SIGMA), kick + _REACH_SIGMA
    radians = abs(harmonic * strength) * high * (high - low)
    points, weights = gauss_rule(2 ** math.ceil(math.log2(48 + radians / 2)))
    radius = low + (high - low) * points
    action = radius**2 / 2
    blur = harmonic**2 * order * (d0_loss + d1_loss * action)
    density = np.exp(-((radius - kick) ** 2) / 2 - blur) * ive(harmonic, kick * radius) / kick
    integrand = radius**2 * density * jv(order, harmonic * strength * action)
    return abs(float((high - low) * weights @ integrand))


@lru_cache(maxsize=1024)
def best_strength(kick: float, order: int = 1) -> float:
    """The Q = qμτ > 0 that makes echo `order` highest after a kick of a = `kick`."""
    from scipy.optimize import minimize_scalar

    # The Bessel function's first maximum, at the action where the integrand has its weight.
    guess = jnp_zeros(order, 1)[0] / ((2 * order - 1) * (1.6 + order + kick**2 / 2))
    best = minimize_scalar(
        lambda ratio: -echo_height(kick, ratio * guess, order) / echo_height(kick, guess, order),
        bounds=(0.5, 1.5),
        options={"xatol": 1e-6},
    )
    return float(best.x * guess)


@cache
def gauss_rule(size: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on [0, 1]."""
    points, weights = roots_legendre(size)
    return (points + 1) / 2, weights / 2
