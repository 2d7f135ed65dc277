"""The resonances that part of the beam reaches, which no smooth map can take away.

What the normal form leaves of a turn is fitted as kicks g·uᵐvⁿ on one plane; a negative power
stands for that of the conjugate. It adds up where the gap, kx νx + ky νy less an integer, is small.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.engines.fast.frequencies import window
from tracking.engines.fast.kernels.maps import apply_map
from tracking.engines.fast.layout import MOMENTUM, STATE_ROWS
from tracking.engines.fast.normal_form import (
    RATE_TERMS,
    START,
    NormalForm,
    particle_rates,
    rate_design,
)
from tracking.engines.fast.probes import PROBE_TURNS, Orbits

# Rows of plane, m, n, kx, ky: the lowest-order kick of each resonance up to order four.
_CANDIDATES = np.array(
    [
        (0, own, other, own - 1, other) if plane == 0 else (1, other, own, other, own - 1)
        for plane in (0, 1)
        for own in range(-3, 1)
        for other in range(-3, 4)
        if 1 <= abs(own) + abs(other) <= 3
    ]
)
# A resonance is fitted if a probe comes this near, and kept if its kicks would move a typical
# probe by this many beam sizes a turn.
_NEAR = 0.05
_WEAKEST = 3e-4


@dataclass(frozen=True, eq=False)
class Resonances:
    """`terms` has rows of plane, m, n, kx, ky, and `offsets` the gaps at the ring's own tunes.

    `drives` is [term, real or imaginary part, coefficient]: g = g₀ + g₁ gap + g₂ gap² + g₃ d. The
    kicks shift the tunes themselves, so they go with `bare_rates` in place of the normal form's.
    """

    terms: NDArray[np.int64]
    offsets: Array
    drives: Array
    bare_rates: Array


def fit_resonances(form: NormalForm, orbits: Orbits, tunes: tuple[float, float]) -> Resonances:
    kept = orbits.survived
    state = np.zeros((STATE_ROWS, kept.sum() * PROBE_TURNS), f32)
    state[MOMENTUM] = orbits.momentum[START, kept].ravel()
    points = np.ascontiguousarray(orbits.points[START][:, kept].reshape(4, -1), f32)
    state[:4] = apply_map(form.from_place[START], points, state[MOMENTUM])
    shifts = particle_rates(form.rates, state)[:2].reshape(2, -1, PROBE_TURNS)[..., 1:]
    amplitudes = (state[0:4:2].astype(float) + 1j * state[1:4:2]).reshape(2, -1, PROBE_TURNS)
    d = orbits.momentum[START, kept, 1:]
    unturned = amplitudes[..., 1:] * np.exp(-2j * np.pi * (np.array(tunes)[:, None, None] + shifts))
    kicks, middle = unturned - amplitudes[..., :-1], (unturned + amplitudes[..., :-1]) / 2

    offsets = (_CANDIDATES[:, 3:] @ tunes + 0.5) % 1 - 0.5
    mean_gaps = offsets[:, None] + _CANDIDATES[:, 3:] @ shifts.mean(axis=-1)
    is_kept = np.abs(mean_gaps).min(axis=1) < _NEAR
    drives, rates = np.zeros((len(_CANDIDATES), 4), complex), form.rates.astype(float)
    typical = np.median(np.abs(middle), axis=(1, 2)) ** np.abs(_CANDIDATES[:, 1:3])
    # The second round fits only the kicks that the first found strong.
    for _ in range(2):
        retuning = np.zeros((2, RATE_TERMS.sum()))
        drives[:] = 0
        for plane in (0, 1) if is_kept.any() else ():
            (chosen,) = np.nonzero(is_kept & (_CANDIDATES[:, 0] == plane))
            design = list(2j * np.pi * middle[plane] * rate_design(np.abs(middle) ** 2 / 2, d))
            for (_, m, n, kx, ky), offset in zip(_CANDIDATES[chosen], offsets[chosen], strict=True):
                gap = offset + kx * shifts[0] + ky * shifts[1]
                monomial = _power(middle[0], m) * _power(middle[1], n)
                design += [monomial * factor for factor in (1, gap, gap**2, d)]
            turning, driving = np.split(
                _fit(np.array(design), kicks[plane], middle), [retuning.shape[1]]
            )
            retuning[plane], drives[chosen] = turning.real, driving.reshape(-1, 4)
        is_kept &= np.abs(drives[:, 0]) * typical.prod(axis=1) > _WEAKEST
    rates[:2, RATE_TERMS] += retuning
    parts = np.stack([drives.real, drives.imag], axis=1)
    return Resonances(_CANDIDATES[is_kept], offsets[is_kept], parts[is_kept], rates)


def _power(amplitude: NDArray[np.complex128], power: int) -> NDArray[np.complex128]:
    return (amplitude if power > 0 else amplitude.conj()) ** abs(power)


def _fit(
    design: NDArray[np.complex128], kicks: NDArray[np.complex128], middle: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """Least squares of [probe, turn] on [term, probe, turn], with the far probes weighted down."""
    size = (np.abs(middle) ** 2).sum(axis=0).mean(axis=-1, keepdims=True)
    weights = window(kicks.shape[-1]) / (size + np.median(size)) ** 4
    weighted = (design.conj() * weights).reshape(len(design), -1)
    normal = weighted @ design.reshape(len(design), -1).T
    scale = 1 / np.sqrt(np.diag(normal).real + 1e-300)
    right = weighted @ kicks.ravel()
    return np.linalg.lstsq(normal * np.outer(scale, scale), right * scale, rcond=1e-7)[0] * scale
