"""Thin kicks."""

from collections.abc import Sequence

from tracking.tracker.compiled.series import arctangent, complex_polynomial
from tracking.tracker.compiled.state import State
from tracking.tracker.compiled.tracing import sqrt


def lens(p: State, horizontal: float, vertical: float) -> None:
    """Δpx/x and Δpy/y, in 1/m."""
    p.px += horizontal * p.x
    p.py += vertical * p.y


def multipole(p: State, coefficients: Sequence[complex]) -> None:
    """Δpx − iΔpy = −Σ cₙ (x + iy)ⁿ."""
    real, imag = complex_polynomial(coefficients, p.x, p.y)
    p.px -= real
    p.py += imag


def thin_bend(p: State, angle: float, focusing: float, sextupole: float) -> None:
    """What a curved frame adds to a multipole: its own `angle`, and the terms h k₀l and h k₁l."""
    p.px += angle * p.momentum - focusing * p.x + sextupole * (p.y**2 / 2 - p.x**2)
    p.py += sextupole * p.x * p.y
    p.path += angle * p.x


def nonlinear_lens(p: State, strength: float, size: float) -> None:
    """Danilov and Nagaitsev's potential, Re[z arcsin z/√(1 − z²)] with z = (x + iy)/`size`.

    With z = sin w, its slope is sin w/cos²w + w/cos³w.
    """
    x, y = p.x / size, p.y / size
    cosh = (sqrt((x + 1) ** 2 + y**2) + sqrt((x - 1) ** 2 + y**2)) / 2
    sin = x / cosh
    cos = sqrt(1 - sin**2)
    sinh = y / cos
    w_real = 2 * arctangent(sin / (1 + cos))
    w_imag = 2 * arctangent(sinh / (1 + cosh), is_hyperbolic=True)
    # 1/cos w, and then (z + w/cos w)/cos²w.
    norm = (cos * cosh) ** 2 + (sin * sinh) ** 2
    a, b = cos * cosh / norm, sin * sinh / norm
    real, imag = x + w_real * a - w_imag * b, y + w_real * b + w_imag * a
    a, b = a * a - b * b, 2 * a * b
    p.px -= strength / size * (real * a - imag * b)
    p.py += strength / size * (real * b + imag * a)
