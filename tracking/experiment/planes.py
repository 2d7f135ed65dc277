"""A kick as one plane sees it. Planes are numbered 0 for x, and 1 for y."""

from kickers.kick import Kick


def angle_in(kick: Kick, plane: int) -> float:
    """Δx′ or Δy′ on the axis, in rad."""
    return (kick.angle, kick.ksl[0])[plane]


def focusing_in(kick: Kick, plane: int) -> float:
    """The inverse focal length in 1/m."""
    return (kick.k_q, -kick.k_q)[plane]
