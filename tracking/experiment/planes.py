"""A kick as one plane sees it. Planes are numbered 0 for x, and 1 for y."""

from kickers.kick import Kick
from lattices.optics import LocalOptics


def angle_in(kick: Kick, plane: int) -> float:
    """Δx′ or Δy′ on the axis, in rad."""
    return (kick.angle, kick.ksl[0])[plane]


def focusing_in(kick: Kick, plane: int) -> float:
    """The inverse focal length in 1/m."""
    return (kick.k_q, -kick.k_q)[plane]


def lens_beta(local: LocalOptics, plane: int) -> complex:
    """β, as a quadrupole acts on this mode: its part in the other plane counts against it."""
    sizes = local.normalising[::2, 2 * plane] + 1j * local.normalising[::2, 2 * plane + 1]
    return complex(sizes[plane] ** 2 - sizes[1 - plane] ** 2)
