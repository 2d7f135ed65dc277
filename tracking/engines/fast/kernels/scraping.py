"""Taking out the particles that an aperture will catch."""

import numpy as np
from numpy import float32 as f32

from tracking.engines.fast.kernels.compiling import Single, kernel
from tracking.engines.fast.layout import U_IM, U_RE, V_IM, V_RE, WEIGHT


@kernel
def scrape(state: Single, apertures: Single, low: Single, high: Single, fitted: Single) -> int:
    """Lose each particle whose orbit, with d from `low` to `high`, touches one of the apertures.

    Gives the number of survivors whose |u| or |v| is beyond the `fitted` ones.
    """
    count = state.shape[1]
    u, v, weight = np.empty(count, f32), np.empty(count, f32), state[WEIGHT]
    for i in range(count):
        u[i] = np.sqrt(state[U_RE, i] * state[U_RE, i] + state[U_IM, i] * state[U_IM, i])
        v[i] = np.sqrt(state[V_RE, i] * state[V_RE, i] + state[V_IM, i] * state[V_IM, i])
    for index in range(len(apertures)):
        (xu, xv, xd, x0, is_round), (yu, yv, yd, y0, _) = apertures[index, 0], apertures[index, 1]
        for i in range(count):
            x = xu * u[i] + xv * v[i] + max(abs(xd * low[i] + x0), abs(xd * high[i] + x0))
            y = yu * u[i] + yv * v[i] + max(abs(yd * low[i] + y0), abs(yd * high[i] + y0))
            reach = max(x * x, y * y) + is_round * min(x * x, y * y)
            weight[i] = weight[i] if reach < f32(1) else f32(0)
    for row in range(4):
        amplitude = state[row]
        for i in range(count):
            amplitude[i] = amplitude[i] if weight[i] > 0 else f32(0)
    beyond, most_u, most_v = f32(0), fitted[0], fitted[1]
    for i in range(count):
        beyond += weight[i] if (u[i] > most_u) | (v[i] > most_v) else f32(0)
    return int(beyond)
