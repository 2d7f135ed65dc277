"""The charge that thin arcs of finite length hold beyond that of endless ones.

A Galerkin solve in three dimensions. The charge is expanded in T_p(θ/θ0) T_q(2z/L) over the square
roots that give the edges' singularities. These have the Fourier transforms J_p(mθ0) J_q(kL/2), on
which the pipe's Green's function acts as a factor g(m, k). Lengths are in pipe radii.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, ive, jv, kve, yv

from kickers.geometry.curve import Reals
from kickers.geometry.section import CrossSection
from kickers.solvers.panels import gauss_rule
from kickers.solvers.series import charge_weights

# No field reaches this far along the pipe: its slowest mode falls as exp(−2.405 z). So the ends of
# a longer kicker do not feel each other, and its added charge is the same.
REACH = 7.0
# Beyond this √(m² + (kb)²), Debye's expansions stand in for Bessel functions that would overflow.
_DEBYE_FROM = 40.0


def end_charge(section: CrossSection, length: float, terms: int) -> tuple[Reals, Reals]:
    """The added charge of both ends, with `terms` functions each way, and with two thirds of them.

    Each is the Chebyshev series in θ/θ0 on every plate, indexed [plate, p], for 1 V on plate 0.
    """
    half_length, plates = length / 2, section.plates
    angle, b = section.covered_angle, section.radius_ratio
    step = 2 * math.pi / (2 * half_length + REACH)
    kz, along = _bessel_products(2 * np.arange(terms), step * half_length, 0.5)
    by_mode = np.empty((2, plates // 2 + 1, terms), dtype=complex)
    for mode in range(plates // 2 + 1):
        m_theta, around = _bessel_products(np.arange(terms), plates * angle, mode / plates)
        m = np.abs(m_theta) / angle
        kernel = _green(m[:, None], np.abs(kz) / half_length, b) / (2 * math.pi * half_length)
        finite = np.linalg.multi_dot([around.T, kernel, along]).reshape((terms,) * 4)
        endless = np.dot(0.5 / charge_weights(section, m), around).reshape(terms, terms)
        for row, kept in enumerate((terms, 2 * terms // 3)):
            block = finite[:kept, :kept, :kept, :kept].transpose(0, 2, 1, 3).reshape(kept**2, -1)
            without_ends = 2 * half_length * _first_column(endless[:kept, :kept])
            added = _first_column(block)[::kept] - without_ends
            phases = 1j ** np.arange(kept)
            by_mode[row, mode] = np.pad(angle * added * phases, (0, terms - kept))
    fine, coarse = np.fft.irfft(by_mode, plates, axis=1)
    return fine, coarse


def _first_column(matrix: Reals) -> Reals:
    """Of the inverse: a constant potential projects only on the first function."""
    return np.linalg.solve(matrix, np.eye(len(matrix), 1))[:, 0]


def _bessel_products(orders: NDArray[np.integer], step: float, start: float) -> tuple[Reals, Reals]:
    """Nodes x and weights, indexed [node, p and p'], for step Σ J_p(x) J_p'(x) f(x).

    The sum runs over x = step (start + any integer), and its terms fall only as 1/x². So a smooth
    window hands it over to an integral of the part of J_p J_p' that does not oscillate.
    """
    slowest_beat = min(2.0, 2 * math.pi / step - 2)
    width, first = 8 / slowest_beat, 1.5 * orders[-1] + 4
    centre, last = first + 4 * width, first + 8 * width

    count = math.ceil(last / step)
    x = step * (start + np.arange(-count, count + 1))
    bessel = jv(orders, x[:, None])
    window = step * erfc((np.abs(x) - centre) / width) / 2
    summed = window[:, None, None] * bessel[:, :, None] * bessel[:, None, :]

    t, weights = gauss_rule(24)
    ratio = (t + 1) / 2
    far = np.concatenate([first + (last - first) * ratio, last / ratio**2])
    spans = np.concatenate([(last - first) * weights / 2, last * weights / ratio**3])
    hankel = jv(orders, far[:, None]) + 1j * yv(orders, far[:, None])
    mean = (hankel[:, :, None] * hankel[:, None, :].conj()).real / 2
    both_signs = 1 + (-1) ** (orders + orders[:, None])
    integrated = (spans * erfc((centre - far) / width) / 2)[:, None, None] * mean * both_signs
    products = np.concatenate([summed, integrated]).reshape(-1, orders.size**2)
    return np.concatenate([x, far]), products


def _green(m: Reals, k: Reals, b: float) -> Reals:
    """g(m, k) = I_m(kb) K_m(kb) − I_m(kb)² K_m(k) / I_m(k), between two points at the radius b."""
    m, k = np.broadcast_arrays(m, k)
    (log_inner, inner), (log_wall, wall) = _debye(m, k * b), _debye(m, k)
    kernel = inner - wall * np.exp(2 * (log_inner - log_wall))
    low = np.hypot(m, k * b) < _DEBYE_FROM
    m, k = m[low], k[low]
    ratio = ive(m, k * b) / ive(m, k) * np.exp(k * (b - 1))
    kernel[low] = ive(m, k * b) * kve(m, k * b) - ratio**2 * ive(m, k) * kve(m, k)
    return kernel


def _debye(m: Reals, x: Reals) -> tuple[Reals, Reals]:
    """ln I_m(x) up to a constant, and I_m(x) K_m(x), for large √(m² + x²)."""
    size = np.hypot(m, x)
    share = (m / size) ** 2
    log_i = size + m * np.log(x / (m + size)) - np.log(size) / 2 + (3 - 5 * share) / (24 * size)
    return log_i, (1 + (1 - 6 * share + 5 * share**2) / (8 * size**2)) / (2 * size)
