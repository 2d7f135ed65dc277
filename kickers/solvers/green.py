"""The round pipe's Green's function, G = ln|1 − z z̄'| − ln|z − z'|, for a pipe of radius 1.

Charges here are line charges over 2πε0, so that Φ = Σ q G.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kickers.geometry.curve import Points, Reals


class Logarithm(NamedTuple):
    """sign · ln(d − t g), where t runs along a curve, with the slopes of d and g in z."""

    sign: int
    d: Points
    g: Points
    d_slope: Points | complex
    g_slope: Points | complex


def logarithms(
    z: Points, middle: Points | complex, tangent: Points | complex, bend: Reals | float
) -> tuple[Logarithm, Logarithm]:
    """The two terms whose real parts add up to G(z, z(t)) on a `Curve`: direct, and image."""
    direct = z - middle
    mirror_middle, mirror_tangent, twist = np.conj(middle), np.conj(tangent), 1j * bend
    image = 1 - z * mirror_middle
    return (
        Logarithm(-1, direct, tangent + twist * direct, 1, twist),
        Logarithm(
            1,
            image,
            z * mirror_tangent - twist * image,
            -mirror_middle,
            mirror_tangent + twist * mirror_middle,
        ),
    )


def harmonics_of_charges(
    points: Points, charges: Reals, max_order: int, about: complex, radius: float
) -> Points:
    """X_m in Φ = Re Σ X_m ((z − about) / radius)^m, from line charges and their images."""
    image = 1 - about * points.conj()
    direct_step, image_step = radius / (points - about), radius * points.conj() / image
    steps = np.concatenate([direct_step, image_step])
    terms = np.concatenate([charges, -charges]).astype(complex)
    harmonics = [charges @ np.log(np.abs(image / (points - about)))]
    for order in range(1, max_order + 1):
        terms *= steps
        harmonics.append(terms.sum() / order)
    return np.array(harmonics, dtype=complex)


def solve_for_each_plate(rows: Reals, owners: NDArray[np.integer], plates: int) -> Reals:
    """The unknowns, indexed [driven plate, unknown], that put 1 V on one plate at a time.

    `rows` gives the potential from each unknown at points on the plates `owners`. If these are only
    the first sector's, the others are that sector turned, and the Fourier modes solve apart.
    """
    drives = 1.0 * (owners[:, None] == np.arange(plates))
    if (size := len(rows)) == rows.shape[1]:
        return np.linalg.solve(rows, drives).T
    blocks, steps = rows.reshape(size, plates, size), np.arange(plates)
    modes = []
    for order in range(plates // 2 + 1):
        phases = np.exp(2j * np.pi * order * steps / plates)
        # Real arithmetic is four times as fast, and serves the modes that alternate or do not vary.
        block = (phases.real if 2 * order % plates == 0 else phases) @ blocks
        modes.append(np.linalg.solve(block, drives[:, 0]))
    first = np.fft.irfft(modes, plates, axis=0)
    return first[steps - steps[:, None]].reshape(plates, -1)
