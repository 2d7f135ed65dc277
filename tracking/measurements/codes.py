"""The numbers that instruments write in place of a sample that they lack."""

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array

LEAST_CODE = 1e20
"""Nothing measured is so large, while 9.9E37, 9.91E37, 99.999E+33 and fill values are larger."""
_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01, 0.001)]
_INTEGER_LIMITS = [2.0**bits - last for bits in (15, 16, 31, 32) for last in (0, 1)]
_SUSPECTS = [*_NINES, *_INTEGER_LIMITS, 999.25, *(10.0**power for power in range(6, 20))]
_NEIGHBOURS = 8


def find_codes(values: Array) -> NDArray[np.bool_]:
    """The codes among successive samples. A number like −999 is one only if it is out of line."""
    sizes = np.abs(values)
    codes = sizes >= LEAST_CODE
    # Binary files hold them in single precision.
    single = np.where(codes, 0, sizes).astype(np.float32)
    suspect = np.isin(single, np.array(_SUSPECTS, dtype=np.float32))
    sound = np.flatnonzero(~suspect & ~codes & ~np.isnan(values))
    if not suspect.any() or not sound.size:
        return codes | suspect
    if not values[sound].any():
        # Among zeros it is the top of a pulse that was typed in.
        return codes
    rows = np.flatnonzero(suspect)
    after, doubted = np.searchsorted(sound, rows), values[rows]
    low, high = np.full(rows.size, np.inf), np.full(rows.size, -np.inf)
    for offset in range(-_NEIGHBOURS, _NEIGHBOURS):
        neighbours = values[sound.take(after + offset, mode="clip")]
        low, high = np.minimum(low, neighbours), np.maximum(high, neighbours)
    codes[rows] = np.maximum(low - doubted, doubted - high) > np.abs(doubted) / 2
    return codes
