"""Exact flows through a length of drift, bend, gradient or solenoid."""

import math

from tracking.tracker.compiled.series import sine_and_cosine, small_arctangent, stumpff
from tracking.tracker.compiled.state import State
from tracking.tracker.compiled.tracing import Real, root_less_one, sqrt

# Below this field, in 1/m, dividing by it would cost digits.
_WEAK_FIELD = 0.01
# The series of a gradient hold for momenta down to the reference's over this.
_SOFTEST = 1.25
# In rad. In so short a step of a bend, one term gives the path to 1e-12 of itself at δ = 0.01.
_SHORT_STEP = 4e-3


def drift(p: State, length: float) -> None:
    """Paraxial."""
    xp, yp = p.px * p.rpp, p.py * p.rpp
    p.x += length * xp
    p.y += length * yp
    p.path += length / 2 * (xp**2 + yp**2)


def exact_drift(p: State, length: float) -> None:
    reach = length / p.pz
    p.x += reach * p.px
    p.y += reach * p.py
    p.path += reach * p.momentum - length


def curved_drift(p: State, length: float, curvature: float) -> None:
    """A straight line, seen from a frame that bends."""
    angle, pz = curvature * length, p.pz
    cos, sin = math.cos(angle), math.sin(angle)
    # The distance to the next plane over the momentum.
    reach = (p.x * sin + sin / curvature) / (pz * cos - p.px * sin)
    px = p.px * cos + pz * sin
    p.x = p.x * cos - 2 * math.sin(angle / 2) ** 2 / curvature + reach * px
    p.px = px
    p.y += reach * p.py
    p.path += reach * p.momentum - length


def bend(p: State, length: float, field: float, curvature: float) -> None:
    """A helix in a uniform `field` k₀, seen from a frame that bends, or from a straight one."""
    angle = curvature * length
    sine_over_curvature = math.sin(angle) / curvature if angle else length
    sagitta = 2 * math.sin(angle / 2) ** 2 / curvature if angle else 0.0
    helix(p, field, angle, sine_over_curvature, sagitta, length)


def helix(
    p: State,
    field: float,
    angle: float,
    ahead: float = 0.0,
    aside: float = 0.0,
    length: float = 0.0,
) -> None:
    """To a plane that is turned by `angle`, and whose origin lies so far `ahead` and `aside`.

    The centre of the circle, (x − pz/k₀, s + px/k₀), is the same in both frames. The reference goes
    `length`. Its own large terms are summed apart, so that they cost a particle no digits.
    """
    cos, sin = math.cos(angle), math.sin(angle)
    # These three are less 1: pz² + px², pz, and the centre's distance times k₀.
    px, in_plane = p.px, p.delta * (2 + p.delta) - p.py**2
    pz = root_less_one(in_plane - px**2)
    arm = pz - field * p.x
    p.px = (px * cos + (sin - field * ahead)) + arm * sin
    new_pz = root_less_one(in_plane - p.px**2)
    if abs(field) > _WEAK_FIELD:
        p.x = new_pz / field + (
            px * (sin / field) + ((1 - cos) / field - aside) - arm * (cos / field)
        )
    else:
        # The same, with the field divided out by hand.
        drifted_px, drifted_pz = px * cos + (1 + pz) * sin, (1 + pz) * cos - px * sin
        slope = (p.px + drifted_px) / (1 + new_pz + drifted_pz)
        p.x = p.x * cos - aside + slope * (p.x * sin + ahead)
    # The momentum turns with the frame, and by twice this arctangent within it. The series takes
    # only what differs from the angle of a particle on the axis.
    rise, run = px - p.px, pz + new_pz + 2
    usual = math.asin(max(-1.0, min(1.0, field * ahead - sin)))
    usual = usual if abs(usual) > 1e-3 else 0.0
    slope = math.tan(usual / 2)
    terms = 4 if abs(angle) > _SHORT_STEP or abs(field * ahead - sin) > _SHORT_STEP**2 else 1
    own = small_arctangent((rise - slope * run) / (run + slope * rise), terms)
    arc = (angle + usual) / field
    reach = arc + 2 / field * own
    p.y += reach * p.py
    p.path += 2 / field * own + (arc - length) + reach * p.delta


def gradient(p: State, length: float, k1: float, field: float, curvature: float) -> None:
    """The paraxial flow in a gradient k₁, with or without a bend."""
    force = curvature - field * p.rpp
    p.x, p.px, path = _plane(p, p.x, p.px, length, field * curvature + k1, force, curvature)
    p.y, p.py, more = _plane(p, p.y, p.py, length, -k1, 0.0, 0.0)
    p.path += path + more


def _plane(
    p: State, x: Real, px: Real, length: float, focusing: float, force: Real, curvature: float
) -> tuple[Real, Real, Real]:
    """x″ = force − focusing x/(1 + δ), and the path ∫ (curvature x + x′²/2) ds."""
    z = focusing * length**2
    cosine, sine, fall, lag = (
        length**n * stumpff(n, z * p.rpp, _SOFTEST * abs(z)) for n in range(4)
    )
    slope, pull = px * p.rpp, force - focusing * p.rpp * x
    path = curvature * (x * length + slope * fall + pull * lag)
    path += (pull**2 * (lag + sine * fall) + slope**2 * (length + cosine * sine)) / 4
    path += pull * slope * sine**2 / 2
    return x + slope * sine + pull * fall, px * cosine + pull * sine * p.momentum, path


def solenoid(p: State, length: float, strength: float) -> None:
    """A turn about the axis, and an equal focusing in both planes."""
    half = strength / 2
    reach = length / sqrt(p.momentum**2 - (p.px + half * p.y) ** 2 - (p.py - half * p.x) ** 2)
    sin, cos = sine_and_cosine(half / math.tau * reach)
    x, y = cos * p.x + sin * p.y, cos * p.y - sin * p.x
    px, py = cos * p.px + sin * p.py, cos * p.py - sin * p.px
    p.x, p.px = cos * x + sin / half * px, cos * px - sin * half * x
    p.y, p.py = cos * y + sin / half * py, cos * py - sin * half * y
    p.path += reach * p.momentum - length
