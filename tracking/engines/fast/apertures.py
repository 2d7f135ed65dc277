"""The plates and the ring's own apertures, as limits on the normal form's amplitudes."""

from functools import lru_cache

import numpy as np
from numpy import float32 as f32

from tracking.engines.fast.frames import frame_at
from tracking.engines.fast.probes import ProbeSetup
from tracking.tracker.loops.compiling import Single


@lru_cache(maxsize=16)
def aperture_table(setup: ProbeSetup) -> Single:
    """[aperture, plane, term]: how far out a particle goes, in units of the opening.

    The terms go with |u|, |v|, d and 1. The last is 1 for a round opening, and 0 for a square one.
    """
    table = np.array([_reach(setup, *opening) for opening in setup.program.openings], f32)
    # An aperture that is roomier than another in every term can take no particle of its own.
    size, alike = np.abs(table).reshape(len(table), -1), np.sign(table[..., 2] * table[..., 3])
    kept: list[int] = []
    for index in np.argsort(-size.sum(axis=1)):
        covers = (size[kept] >= size[index]).all(axis=1) & (alike[kept] == alike[index]).all(axis=1)
        if not covers.any():
            kept.append(index)
    return table[kept]


def _reach(
    setup: ProbeSetup, s: float, a: float, b: float, x: float, y: float, is_round: float
) -> list[list[float]]:
    frame, rows = frame_at(setup.ring.optics_at(s), setup.beam), []
    for row, half, centre in ((0, a, x), (2, b, y)):
        modes = np.hypot(frame.matrix[row, ::2], frame.matrix[row, 1::2])
        terms = np.array([*modes, frame.dispersion[row], frame.orbit[row] - centre]) / half
        rows.append([*np.round(terms, 9), is_round])
    return rows
