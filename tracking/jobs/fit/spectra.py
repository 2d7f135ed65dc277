"""What a record's spectrum says of its monitor."""

import math

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array


def monitor_noise(turns: NDArray[np.int64], residual: Array) -> float:
    """The rms of the white part, from the median of a spectrum whose lines take up little of it."""
    filled = np.zeros(np.ptp(turns) + 1)
    window = np.hanning(filled.size + 2)[1:-1][turns - turns[0]]
    filled[turns - turns[0]] = window * residual
    power = np.abs(np.fft.rfft(filled)) ** 2 / (window @ window)
    return math.sqrt(np.median(power) / math.log(2))
