"""Telling the particles that need every turn from the rest."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from tracking.engines.fast.kernels.compiling import Single, kernel
from tracking.engines.fast.layout import U_IM, U_RE, V_IM, V_RE


@kernel
def amplitudes(state: Single) -> Single:
    """Rows |u| and |v|."""
    sizes = np.empty((2, state.shape[1]), f32)
    for i in range(state.shape[1]):
        sizes[0, i] = np.sqrt(state[U_RE, i] * state[U_RE, i] + state[U_IM, i] * state[U_IM, i])
        sizes[1, i] = np.sqrt(state[V_RE, i] * state[V_RE, i] + state[V_IM, i] * state[V_IM, i])
    return sizes


@kernel
def aperture_reach(sizes: Single, apertures: Single, low: Single, high: Single) -> Single:
    """The square of how far each orbit, with d from `low` to `high`, reaches into an aperture."""
    reach, u, v = np.zeros(low.size, f32), sizes[0], sizes[1]
    for index in range(len(apertures)):
        xa, xb, xc, xe, xd, x0, is_round = apertures[index, 0]
        ya, yb, yc, ye, yd, y0, _ = apertures[index, 1]
        xu, xv, yu, yv = np.hypot(xa, xb), np.hypot(xc, xe), np.hypot(ya, yb), np.hypot(yc, ye)
        for i in range(low.size):
            x = xu * u[i] + xv * v[i] + max(abs(xd * low[i] + x0), abs(xd * high[i] + x0))
            y = yu * u[i] + yv * v[i] + max(abs(yd * low[i] + y0), abs(yd * high[i] + y0))
            reach[i] = max(reach[i], max(x * x, y * y) + is_round * min(x * x, y * y))
    return reach


@kernel
def distortion(
    sizes: Single,
    terms: NDArray[np.int64],
    offsets: Single,
    drives: Single,
    low: Single,
    high: Single,
) -> Single:
    """The most that a resonance moves each particle, in beam sizes: its kick over 2π × its gap.

    `low` and `high` are the rates at the two ends of the particle's momenta.
    """
    worst, u, v = np.zeros(sizes.shape[1], f32), sizes[0], sizes[1]
    one = f32(1)
    for term in range(len(terms)):
        m, n = abs(terms[term, 1]), abs(terms[term, 2])
        kx, ky, offset = f32(terms[term, 3]), f32(terms[term, 4]), offsets[term]
        (r0, r1, r2, _), (i0, i1, i2, _) = drives[term, 0], drives[term, 1]
        for i in range(u.size):
            first = offset + kx * low[0, i] + ky * low[1, i]
            last = offset + kx * high[0, i] + ky * high[1, i]
            gap = max(min(first, last), min(f32(0), max(first, last)))
            g, h = r0 + gap * (r1 + gap * r2), i0 + gap * (i1 + gap * i2)
            of_u = (u[i] if m > 0 else one) * (u[i] if m > 1 else one) * (u[i] if m > 2 else one)
            of_v = (v[i] if n > 0 else one) * (v[i] if n > 1 else one) * (v[i] if n > 2 else one)
            kick = np.sqrt(g * g + h * h) * of_u * of_v
            worst[i] = max(worst[i], kick / (f32(2 * np.pi) * abs(gap) + f32(1e-4)))
    return worst
