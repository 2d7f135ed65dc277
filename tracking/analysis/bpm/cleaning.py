"""The readings that no beam gave: those of a monitor that is stuck, and isolated glitches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kickers.arrays import Array

# Noise as large as the last digit repeats a value so often once in 1e5 readings.
_STUCK = 12
# Noise is seldom 10 times its median size. An oscillation is at most 1.5 times the upper quartile
# of its neighbours, and the median would not do: at a quarter-integer every second turn may be 0.
OVER_THE_NOISE, _OVER_THE_NEIGHBOURS, _NEIGHBOURS = 10.0, 4.0, 15


def stuck(positions: Array) -> NDArray[np.bool_]:
    """Those in long runs of one value. A coarse monitor has them too, once the beam is quiet."""
    runs = np.cumsum(np.append(True, np.diff(positions) != 0))
    return np.asarray(np.bincount(runs)[runs] >= _STUCK)


def glitches(swings: Array, floor: Array | float = 0.0) -> NDArray[np.bool_]:
    """Those far outside the range of their neighbours, and above the `floor`.

    The swings are about the orbit, or about the oscillation.
    """
    sizes = np.abs(swings)
    found = sizes > np.maximum(max(OVER_THE_NOISE * np.median(sizes), 1e-4 * sizes.max()), floor)
    around = sliding_window_view(np.pad(sizes, _NEIGHBOURS // 2, "reflect"), _NEIGHBOURS)
    found[found] = sizes[found] > _OVER_THE_NEIGHBOURS * np.sort(around[found])[:, -4]
    return np.asarray(found)
