"""Kickers that several tests share."""

import math
from dataclasses import replace

import numpy as np

from kickers import Stripline

SIZES = {"pipe_radius": 0.025, "plate_radius": 0.020, "length": 0.2}
DIPOLE = Stripline.dipole(**SIZES, half_angle=math.radians(32.5))
QUADRUPOLE = Stripline.quadrupole(**SIZES, half_angle=math.radians(30))
THICK = replace(DIPOLE, plate_radius=0.017, thickness=0.003)
ROUND = replace(THICK, edge="round")
FLAT = Stripline.dipole(**SIZES | {"plate_radius": 0.015}, shape="flat", width=0.025)
CROOKED = replace(
    QUADRUPOLE,
    roll=0.3,
    offset=(1e-3, -2e-3),
    plate_offsets=((1e-3, 0), (0, -5e-4), (0, 0), (4e-4, 4e-4)),
    plate_voltages=(1, 0.9, 1.05, 1),
)


def corners(points):
    return [(z.real, z.imag) for z in np.asarray(points).tolist()]


def circle(radius, count):
    """A polygon with the circle's area."""
    step = 2 * math.pi / count
    return corners(radius * math.sqrt(step / math.sin(step)) * np.exp(1j * step * np.arange(count)))


def random_kicker(seed):
    """Any number of plates of any shape, thin or thick, centred or displaced."""
    rng = np.random.default_rng(seed)
    plates, radius = 1 + seed % 5, rng.uniform(0.012, 0.018)
    angle = rng.uniform(0.3, 0.7) * math.pi / max(plates, 4)
    options = {"shape": "flat", "width": radius * angle} if seed % 2 else {"half_angle": angle}
    if seed % 3 == 0:
        options |= {
            "thickness": rng.uniform(5e-4, 2e-3),
            "edge": ("round", "square")[seed % 4 // 2],
        }
    if seed % 4 < 2:
        options["plate_offsets"] = rng.uniform(-4e-4, 4e-4, (plates, 2))
    return Stripline(plates, 0.025, radius, 0.2, **options)
