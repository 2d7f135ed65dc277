"""The round pipe's Green's function, G = ln|1 − z z̄'| − ln|z − z'|, for a pipe of radius 1.

Charges here are line charges over 2πε0, so that Φ = Σ q G.
"""

from typing import NamedTuple

import numpy as np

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


def solve_for_each_plate(rows: Reals, plates: int) -> Reals:
    """The unknowns, indexed [driven plate, plate, unknown], that put 1 V on one plate at a time.

    `rows` gives the potential at each collocation point from each unknown. If it holds only the
    points of plate 0, the others are that plate turned, and the Fourier modes solve apart.
    """
    size = rows.shape[1] // plates
    if rows.shape[0] > size:
        drives = np.repeat(np.eye(plates), size, axis=0)
        return np.linalg.solve(rows, drives).T.reshape(plates, plates, size)
    blocks = np.fft.rfft(rows.reshape(size, plates, size), axis=1).conj()
    modes = [
        # Real arithmetic is four times as fast, and serves the modes that alternate or do not vary.
        np.linalg.solve(block.real if 2 * order % plates == 0 else block, np.ones(size))
        for order, block in enumerate(blocks.transpose(1, 0, 2))
    ]
    first = np.fft.irfft(modes, plates, axis=0)
    steps = np.arange(plates)
    return first[steps - steps[:, None]]
