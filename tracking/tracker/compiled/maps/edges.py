"""The fringe fields of hard-edged magnets, after Forest."""

from collections.abc import Sequence

from tracking.tracker.compiled.series import complex_polynomial, polynomial
from tracking.tracker.compiled.state import State
from tracking.tracker.compiled.tracing import Real

# The root of Y = y + tY²/2y, over y, as a series in t; and tan t over t, in t².
_ROOT = (1, 1 / 2, 1 / 2, 5 / 8)
_TANGENT = (1, 1 / 3, 2 / 15, 17 / 315, 62 / 2835)

Slopes = tuple[Real, ...]


def square_fringe(p: State, field: float) -> None:
    """A hard edge that the beam meets head on, where tan ψ is x′ to a share x′²/2 of itself."""
    lift = field * p.rpp * p.y
    p.x += lift * p.y / 2
    p.py -= lift * p.px
    p.path += lift * p.y / 2 * (p.px * p.rpp)


def dipole_fringe(p: State, field: float, softness: float) -> None:
    """The generator is k₀ tan ψ y²/2, for a step `field` that is smeared over `softness` in m."""
    pz, across = p.pz, p.momentum**2 - p.px**2
    both = 1 / (pz * across)
    per_pz, per_across = both * across, both * pz
    # tan ψ = x′/(1 + y′²), and its slopes by px, py and δ.
    tangent, ratio = p.px * pz * per_across, p.px * both
    twice = 2 * tangent * per_across
    slopes: Slopes = (
        pz * per_across + p.px * (twice - ratio),
        -p.py * ratio,
        p.momentum * (ratio - twice),
    )
    if softness:
        tangent, slopes = _softened(p, tangent, slopes, per_pz, 2 * field * softness)
    p.y *= polynomial(_ROOT, field * slopes[1] * p.y)
    weight = field / 2 * p.y**2
    p.x += weight * slopes[0]
    p.py -= field * tangent * p.y
    p.path -= weight * slopes[2]
    if softness > 1e-9:
        cubic = field**2 / (72 * softness) * p.rpp * p.y**3
        p.py -= 4 * cubic
        p.path += cubic * p.y * p.rpp


def _softened(
    p: State, hard: Real, hard_slopes: Slopes, per_pz: Real, angle: float
) -> tuple[Real, Slopes]:
    """ψ loses `angle` (1 + x′²(2 + y′²))/((1 + tan²ψ) pz)."""
    xp, yp = p.px * per_pz, p.py * per_pz
    growth, flat = 1 + xp**2 * (2 + yp**2), 1 / (1 + hard**2)
    loss = angle * growth * flat * per_pz
    tan_loss = loss * polynomial(_TANGENT, loss**2)
    tangent = (hard - tan_loss) / (1 + hard * tan_loss)
    slopes = []
    changes = zip((1, 0, 0), (0, 1, 0), (-xp, -yp, p.momentum * per_pz), hard_slopes, strict=True)
    for dpx, dpy, dpz, dhard in changes:
        dxp, dyp = (dpx - xp * dpz) * per_pz, (dpy - yp * dpz) * per_pz
        dgrowth = 2 * xp * ((2 + yp**2) * dxp + xp * yp * dyp)
        dloss = loss * (dgrowth / growth - 2 * hard * dhard * flat - dpz * per_pz)
        slopes.append((1 + tangent**2) * (dhard * flat - dloss))
    return tangent, tuple(slopes)


def multipole_fringe(p: State, steps: Sequence[complex]) -> None:
    """The generator is −(px fx + py fy)/(1 + δ). `steps` are those of (kₙ + i kₛₙ)/n!."""
    plain = [-step / (4 * (n + 2)) for n, step in enumerate(steps)]
    weighted = [term * (n + 3) / (n + 1) for n, term in enumerate(plain)]
    (u, _), (_, v) = (complex_polynomial([0, *terms], p.x, p.y) for terms in (plain, weighted))
    (u_x, minus_u_y), (v_y, v_x) = (
        complex_polynomial([(n + 1) * term for n, term in enumerate(terms)], p.x, p.y)
        for terms in (plain, weighted)
    )
    fx, fy = u * p.x + v * p.y, u * p.y - v * p.x
    # The Jacobian of the new positions.
    xx = 1 - p.rpp * (u + u_x * p.x + v_x * p.y)
    xy = -p.rpp * (v - minus_u_y * p.x + v_y * p.y)
    yx = -p.rpp * (u_x * p.y - v - v_x * p.x)
    yy = 1 - p.rpp * (u - minus_u_y * p.y - v_y * p.x)
    determinant = xx * yy - xy * yx
    p.px, p.py = (yy * p.px - yx * p.py) / determinant, (xx * p.py - xy * p.px) / determinant
    p.x -= fx * p.rpp
    p.y -= fy * p.rpp
    p.path -= (p.px * fx + p.py * fy) * p.rpp**2
