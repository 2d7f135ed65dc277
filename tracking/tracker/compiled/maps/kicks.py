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


def thin_bend(
    p: State, angle: float, focusing: float, sextupole: float, knl: Sequence[float] = (0, 0, 0)
) -> None:
    """A multipole's first `knl`, and what a curved frame adds: its `angle`, h k₀l and h k₁l."""
    dipole, gradient, half = knl[0], knl[1], knl[2] / 2
    along = p.x * (focusing + gradient + (sextupole + half) * p.x)
    p.px = p.px + (angle * p.delta + (angle - dipole)) - along + (sextupole / 2 + half) * p.y**2
    p.py += p.y * (gradient + (sextupole + 2 * half) * p.x)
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
