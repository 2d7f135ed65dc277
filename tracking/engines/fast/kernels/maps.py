"""The normal form's polynomials and a kicker's multipoles, for many particles."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.kernels.compiling import BLOCK, Single, kernel
from tracking.engines.fast.layout import RATE_POWERS, RECIPE, U_IM, U_RE, V_IM, V_RE

_MONOMIALS = len(RECIPE) + 1


@kernel
def apply_map(coefficients: Single, points: Single, momentum: Single) -> Single:
    """Σ coefficients[monomial, output, k] dᵏ monomial(points), in four rows."""
    count = momentum.size
    result = np.empty((4, count), f32)
    terms, sums = np.ones((_MONOMIALS, BLOCK), f32), np.empty(4 * BLOCK, f32)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        d = momentum[first : first + size]
        sums[:] = 0
        for index in range(_MONOMIALS):
            term = terms[index]
            if index:
                earlier = terms[RECIPE[index - 1, 0]]
                factor = points[RECIPE[index - 1, 1], first : first + size]
                for i in range(size):
                    term[i] = earlier[i] * factor[i]
            (a0, a1, a2, a3), (b0, b1, b2, b3) = coefficients[index, 0], coefficients[index, 1]
            (c0, c1, c2, c3), (e0, e1, e2, e3) = coefficients[index, 2], coefficients[index, 3]
            for i in range(size):
                t, p = term[i], d[i]
                sums[i] += t * (a0 + p * (a1 + p * (a2 + p * a3)))
                sums[BLOCK + i] += t * (b0 + p * (b1 + p * (b2 + p * b3)))
                sums[2 * BLOCK + i] += t * (c0 + p * (c1 + p * (c2 + p * c3)))
                sums[3 * BLOCK + i] += t * (e0 + p * (e1 + p * (e2 + p * e3)))
        for row in range(4):
            target = result[row, first : first + size]
            for i in range(size):
                target[i] = sums[row * BLOCK + i]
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
