"""The normal form's polynomials and a kicker's multipoles, for many particles."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.layout import RATE_POWERS, U_IM, U_RE, V_IM, V_RE
from tracking.tracker.loops.compiling import BLOCK, Single, inlined, kernel


@inlined
def _term(c: Single, monomial: int, d: f32) -> f32:
    """The coefficient of a nonlinear monomial, which is only linear in d."""
    return c[monomial, 0] + d * c[monomial, 1]


@inlined
def _full_term(c: Single, monomial: int, d: f32) -> f32:
    return _term(c, monomial, d) + d * d * (c[monomial, 2] + d * c[monomial, 3])


@kernel
def apply_map(coefficients: Single, points: Single, momentum: Single) -> Single:
    """Σ coefficients[output, monomial, k] dᵏ monomial(points), in four rows.

    The sum is nested as in Horner's rule, and written out so that it stays in the registers.
    """
    result = np.empty((4, momentum.size), f32)
    for output in range(4):
        c, row = coefficients[output].copy(), result[output]
        for i in range(momentum.size):
            w, x, y, z, d = points[0, i], points[1, i], points[2, i], points[3, i], momentum[i]
            ww = (
                _term(c, 5, d)
                + w * _term(c, 15, d)
                + x * _term(c, 16, d)
                + y * _term(c, 17, d)
                + z * _term(c, 18, d)
            )
            wx = _term(c, 6, d) + x * _term(c, 19, d) + y * _term(c, 20, d) + z * _term(c, 21, d)
            wy = _term(c, 7, d) + y * _term(c, 22, d) + z * _term(c, 23, d)
            wz = _term(c, 8, d) + z * _term(c, 24, d)
            xx = _term(c, 9, d) + x * _term(c, 25, d) + y * _term(c, 26, d) + z * _term(c, 27, d)
            xy = _term(c, 10, d) + y * _term(c, 28, d) + z * _term(c, 29, d)
            xz = _term(c, 11, d) + z * _term(c, 30, d)
            yy = _term(c, 12, d) + y * _term(c, 31, d) + z * _term(c, 32, d)
            yz = _term(c, 13, d) + z * _term(c, 33, d)
            zz = _term(c, 14, d) + z * _term(c, 34, d)
            row[i] = (
                _full_term(c, 0, d)
                + w * (_full_term(c, 1, d) + w * ww + x * wx + y * wy + z * wz)
                + x * (_full_term(c, 2, d) + x * xx + y * xy + z * xz)
                + y * (_full_term(c, 3, d) + y * yy + z * yz)
                + z * (_full_term(c, 4, d) + z * zz)
            )
    return result


@kernel
def rate_series(coefficients: Single, state: Single) -> Single:
    """Each particle's three rates as series in d, at its own actions: [rate, power, particle]."""
    count = state.shape[1]
    series = np.empty((3, RATE_POWERS, count), f32)
    jx, jy = np.empty(count, f32), np.empty(count, f32)
    for i in range(count):
        jx[i] = f32(0.5) * (state[U_RE, i] * state[U_RE, i] + state[U_IM, i] * state[U_IM, i])
        jy[i] = f32(0.5) * (state[V_RE, i] * state[V_RE, i] + state[V_IM, i] * state[V_IM, i])
    for rate in range(3):
        for power in range(RATE_POWERS):
            c, cx, cy, cxx, cxy, cyy = coefficients[rate, power]
            row = series[rate, power]
            for i in range(count):
                row[i] = c + jx[i] * (cx + cxx * jx[i] + cxy * jy[i]) + jy[i] * (cy + cyy * jy[i])
    return series


@kernel
def rates_at(series: Single, momentum: Single) -> Single:
    """The three rates of each particle at its momentum."""
    rates = np.empty((3, momentum.size), f32)
    for rate in range(3):
        c, row = series[rate], rates[rate]
        for i in range(momentum.size):
            d = momentum[i]
            row[i] = c[0, i] + d * (c[1, i] + d * (c[2, i] + d * (c[3, i] + d * c[4, i])))
    return rates


@kernel
def deflect(
    orbit: Single, series: NDArray[np.complex64], radius: np.float32, z: np.float32, share: Single
) -> None:
    """Kick rows x, px, y, py by a thin slice `z` further along the drift.

    `series` is in powers of (x + iy)/radius. It diverges beyond the plates, so a particle that is
    about to be lost there gets the kick at their edge.
    """
    count = share.size
    real, imag = np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    across, up = np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        x, px = orbit[0, first : first + size], orbit[1, first : first + size]
        y, py = orbit[2, first : first + size], orbit[3, first : first + size]
        for i in range(size):
            a, b = x[i] + z * px[i], y[i] + z * py[i]
            scale = f32(1) / np.sqrt(max(a * a + b * b, radius * radius))
            across[i], up[i], real[i], imag[i] = a * scale, b * scale, 0, 0
        for power in range(series.size - 1, -1, -1):
            c, s = series[power].real, series[power].imag
            for i in range(size):
                a, b = real[i], imag[i]
                real[i], imag[i] = a * across[i] - b * up[i] + c, a * up[i] + b * across[i] + s
        strength = share[first : first + size]
        for i in range(size):
            px[i] += strength[i] * real[i]
            x[i] -= z * strength[i] * real[i]
        for i in range(size):
            py[i] -= strength[i] * imag[i]
            y[i] += z * strength[i] * imag[i]
