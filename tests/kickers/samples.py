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


def travelling_waves(kicker, particle, pulse, times, wave="counter", cells=40):
    """The plate voltages that would give a matched kicker the kick of a particle that passes the
    centre at these `times`. They count from when the pulse's time 0 is there.

    The waves move by one cell a step, on all plates at once, with no use of the modes.
    """
    admittance, unit = kicker.circuit.admittance, np.eye(kicker.plates)
    step, cable = kicker.length / 299_792_458 / cells, kicker.cable or 50
    words = {"open": unit, "short": -unit, "network": 0 * unit}
    load = kicker.load or cable
    load = words[load] if load in words else kicker.circuit.reflection_matrix(load)
    source = ((kicker.source or cable) - cable) / ((kicker.source or cable) + cable)
    trip = round(2 * kicker.cable_delay / step)
    clock = pulse.times[0] + step * np.arange(-1, (max(times) - pulse.times[0] + 5e-8) / step)
    launched = np.outer(np.interp(clock, pulse.times, pulse.values, 0, 0), kicker.drive)
    forward, up = np.zeros((2, clock.size + 2 * cells + trip, kicker.plates))
    inverse = np.linalg.inv(unit + cable * admittance)
    for n in range(clock.size):
        arriving, back = launched[n] + source * up[n - trip], load @ forward[n - 2 * cells]
        forward[n] = inverse @ (2 * arriving + (cable * admittance - unit) @ back)
        up[n] = forward[n] + back - arriving
    sign, share = (1, -1)[wave == "co"], (np.arange(400) + 0.5) / 400
    passing = np.add.outer(times, sign * (0.5 - share) * kicker.length / particle.speed)
    going, coming = (
        np.array(
            [
                np.interp(passing + (0.5 - path) * cells * step, clock, each, 0).mean(axis=1)
                for each in forward[: clock.size].T
            ]
        )
        for path in (share, 2 - share)
    )
    beta = sign * particle.beta
    return (going + (1 - beta) / (1 + beta) * load @ coming).T


def matched_kicks(kicker, particle, voltages, x, y, wave="counter"):
    """Δpx + iΔpy at 1 V of drive, for each row of plate `voltages`."""
    plain = replace(
        kicker, load=None, cable=None, cable_delay=None, source=None, plate_voltages=None
    )
    each = [plain.kick(1, particle, wave, mode=list(row)) for row in np.eye(kicker.plates)]
    return voltages @ [complex(*kick.deflection(x, y)) for kick in each]
