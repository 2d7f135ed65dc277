"""The functions that maps need, from their series: a vector unit has none of them."""

import math
from collections.abc import Sequence

from tracking.tracker.compiled.tracing import Real, rint, sqrt

_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10)]
_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11)]
_ARCTANGENT = [1 / (2 * n + 1) for n in range(11)]


def polynomial(coefficients: Sequence[float], x: Real) -> Real:
    total: Real = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def complex_polynomial(coefficients: Sequence[complex], x: Real, y: Real) -> tuple[Real, Real]:
    """The real and the imaginary part of Σ cₙ (x + iy)ⁿ."""
    if len(coefficients) > 2 and not (any(coefficients[::2]) and any(coefficients[1::2])):
        # Only odd or only even powers: half as many terms in (x + iy)².
        odd = any(coefficients[1::2])
        real, imag = complex_polynomial(coefficients[odd::2], x * x - y * y, (x + x) * y)
        return (real * x - imag * y, real * y + imag * x) if odd else (real, imag)
    real = imag = 0.0
    for term in reversed(coefficients):
        real, imag = real * x - imag * y + term.real, real * y + imag * x + term.imag
    return real, imag


def sine_and_cosine(turns: Real) -> tuple[Real, Real]:
    """Of an angle in turns, of any size, to rounding."""
    rest = turns - rint(turns)
    half_sine, half_cosine = rest * polynomial(_SINE, rest**2), polynomial(_COSINE, rest**2)
    return 2 * half_sine * half_cosine, half_cosine**2 - half_sine**2


def small_arctangent(value: Real, terms: int) -> Real:
    """With 4 terms it is off by value⁹/9: that is 6e-17 at 0.02, and 1e-10 at 0.1."""
    return value * polynomial((1, -1 / 3, 1 / 5, -1 / 7)[:terms], value**2)


def arctangent(value: Real, is_hyperbolic: bool = False) -> Real:
    """To rounding for |value| ≤ 1; the hyperbolic one to 1e-11 for |value| ≤ 0.9."""
    sign = 1 if is_hyperbolic else -1
    for _ in range(2):
        value = value / (1 + sqrt(1 - sign * value**2))
    return 4 * value * polynomial(_ARCTANGENT, sign * value**2)


def stumpff(order: int, z: Real, reach: float) -> Real:
    """Σ (−z)ᵏ/(2k + order)! for |z| ≤ `reach`: cos √z for order 0, and sin √z/√z for order 1."""
    count = 1
    while reach**count / math.factorial(2 * count + order) > 1e-18:
        count += 1
    return polynomial([(-1) ** k / math.factorial(2 * k + order) for k in range(count)], z)
