"""The main line of turn-by-turn signals, by Laskar's numerical analysis of frequencies (NAFF)."""

import numpy as np
from numpy.typing import NDArray

_NEWTON_STEPS = 3
_PADDING = 4


def window(turns: int) -> NDArray[np.float64]:
    """Weights of sum 1, so smooth that a mean over a regular orbit converges as 1/turns⁵."""
    weights = np.sin(np.pi * (np.arange(turns) + 0.5) / turns) ** 4
    return weights / weights.sum()


def main_line(
    signals: NDArray[np.complex128],
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The tune ν in [0, 1) and the amplitude c of the strongest c exp(2πiνn) in each row."""
    turns = signals.shape[-1]
    weights = window(turns)
    weighted = (signals - (signals @ weights)[..., None]) * weights
    tune = np.argmax(np.abs(np.fft.fft(weighted, _PADDING * turns)), axis=-1) / (_PADDING * turns)
    middle = (turns - 1) / 2
    time = -2j * np.pi * (np.arange(turns) - middle)
    for _ in range(_NEWTON_STEPS):
        terms = weighted * np.exp(tune[..., None] * time)
        value, slope, bend = terms.sum(axis=-1), terms @ time, terms @ time**2
        # Newton's step to the top of |value|²; a signal that is 0 throughout stays where it is.
        curvature = np.abs(slope) ** 2 + (value.conj() * bend).real
        tune = tune - (value.conj() * slope).real / np.where(curvature < 0, curvature, -1.0)
    amplitude = (weighted * np.exp(tune[..., None] * time)).sum(axis=-1)
    return tune % 1, amplitude * np.exp(-2j * np.pi * tune * middle)
