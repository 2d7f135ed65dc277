"""Telling the particles that must be tracked from the rest."""

import numpy as np
from numpy import float32 as f32

from tracking.engines.fast.layout import U_IM, U_RE, V_IM, V_RE
from tracking.tracker.loops.compiling import Single, kernel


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
        xu, xv, xd, x0, is_round = apertures[index, 0]
        yu, yv, yd, y0, _ = apertures[index, 1]
        for i in range(low.size):
            x = xu * u[i] + xv * v[i] + max(abs(xd * low[i] + x0), abs(xd * high[i] + x0))
            y = yu * u[i] + yv * v[i] + max(abs(yd * low[i] + y0), abs(yd * high[i] + y0))
            reach[i] = max(reach[i], max(x * x, y * y) + is_round * min(x * x, y * y))
    return reach
