"""The readings that no beam gave: those of a monitor that is stuck, and isolated glitches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kickers.arrays import Array

# Noise as large as the last digit repeats a value so often once in 1e5 readings.
_STUCK = 12
# An oscillation is at most 1.5 times its median size, and noise seldom 8 times.
_GLITCH, _NEIGHBOURS = 10.0, 15


def stuck(positions: Array) -> NDArray[np.bool_]:
    """Those in long runs of one value. A coarse monitor has them too, once the beam is quiet."""
    runs = np.cumsum(np.append(True, np.diff(positions) != 0))
    return np.asarray(np.bincount(runs)[runs] >= _STUCK)


def glitches(swings: Array) -> NDArray[np.bool_]:
    """Those far outside the range of their neighbours. The swings are about the orbit."""
    sizes = np.abs(swings)
    found = sizes > _GLITCH * max(np.median(sizes), 1e-4 * sizes.max())
    around = sliding_window_view(np.pad(sizes, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS)
    found[found] = sizes[found] > _GLITCH * np.median(around[found], axis=1)
    return found
