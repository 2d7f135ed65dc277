"""What momentum spread, the vertical plane and slip leave of a signal.

A particle reaches echo l with the phase ψ(n) − 2l ψ(τ), where ψ(n) is what it has gained in n
turns. Each factor is the mean of that phasor over one cause. Order 0 is the first signal.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from tracking.engines.theory.bucket import thermal_orbits
from tracking.engines.theory.model import EchoModel

_LINEAR_FILLING = 1e-3
_MOST_ORBITS = 256
_MOST_CACHED_TURNS = 50_000
# Orbits times turns that are worked on at once.
_AT_ONCE = 20_000
_SLIP_SAMPLES = 4001


def chromatic_factor(
    model: EchoModel, order: int, turns: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean over momentum: Gaussian for linear synchrotron motion or none, else by orbits."""
    if model.chromatic_spread == 0:
        return np.ones(turns.shape)
    if model.synchrotron_tune == 0:
        unbalanced = turns - 2 * order * model.pivot
        return np.exp(-((2 * np.pi * model.chromatic_spread * unbalanced) ** 2) / 2)
    bunch = (model.chromatic_spread, model.synchrotron_tune, model.bucket_filling)
    average = _bunched_factor if turns.size <= _MOST_CACHED_TURNS else _bunched_factor.__wrapped__
    return average(*bunch, order, model.pivot, turns.tobytes())


@lru_cache(maxsize=128)
def _bunched_factor(
    spread: float, tune: float, filling: float, order: int, pivot: float, packed_turns: bytes
) -> NDArray[np.float64]:
    turns = np.frombuffer(packed_turns)

    def swing(own_tune: Any) -> NDArray[np.float64]:
        """The chromatic phase's amplitude, (ξσδ/νs) |Eⁿ − 2l E^τ + 2l − 1|, E = exp(2πi νs)."""
        balance = 2 * order * (np.exp(2j * math.pi * own_tune * pivot) - 1) + 1
        half_angle = math.pi * own_tune * turns - np.angle(balance) / 2
        square = (1 - abs(balance)) ** 2 + 4 * abs(balance) * np.sin(half_angle) ** 2
        return spread / own_tune * np.sqrt(square)

    if filling < _LINEAR_FILLING:
        return np.exp(-(swing(tune) ** 2) / 2)
    # The slowest orbit falls behind the fastest by about this many radians.
    lag = 2 * math.pi * tune * min(0.4, 7 * filling**2) * turns.max(initial=0)
    orbits = thermal_orbits(filling, min(_MOST_ORBITS, 16 * math.ceil(2 + lag / 16)))
    factor = np.zeros(turns.shape)
    rows = np.array([orbits.weights, orbits.tunes, orbits.amplitudes])[..., None]
    blocks = min(rows.shape[1] * turns.size // _AT_ONCE + 1, rows.shape[1])
    for weights, ratios, amplitudes in np.array_split(rows, blocks, axis=1):
        factor += weights[:, 0] @ j0(amplitudes * swing(ratios * tune))
    return factor


def cross_factor(
    model: EchoModel, order: int, turns: NDArray[np.float64], fired: int
) -> NDArray[np.complex128]:
    """The mean over the vertical Gaussian, whose action the first `fired` lenses have changed."""
    factor = np.ones(turns.shape, dtype=complex)
    if model.cross_shear == 0:
        return factor
    advance = 2 * math.pi * model.vertical_tune
    rotation = np.array(
        [[math.cos(advance), math.sin(advance)], [-math.sin(advance), math.cos(advance)]]
    )
    transfer = np.eye(2)
    for lens in model.lenses[:fired]:
        transfer = np.array([[1, 0], [-lens * model.vertical_lens_ratio, 1]]) @ rotation @ transfer
    pivot = model.pivot if fired else 0.0
    wound = (2 * order - 1) ** 2 * pivot**3 + np.abs(turns - pivot) ** 3
    blur = model.other_d1 * model.cross_shear**2 * wound / 3
    for stretch in np.linalg.svd(transfer, compute_uv=False) ** 2:
        unbalanced = stretch * (turns - model.pivot) - (2 * order - 1) * model.pivot
        factor *= 1 + blur - 1j * model.cross_shear * unbalanced
    # Each factor's phase is within ±π/2, so the product never crosses the root's branch cut.
    return np.asarray(1 / np.sqrt(factor), dtype=complex)


def slip_factor(model: EchoModel, order: int) -> float:
    """What is left of an echo's peak when particles slip across the edges of the clock's turns.

    A particle that starts a fraction u into the turn and slips by s turns during the delay misses
    the echo's condition by floor(2l frac(u + s) − (2l − 1) u) of its own turns.
    """
    if order < 1 or model.slip == 0:
        return 1.0
    misses, shares = _slipped_turns(model.slip * model.pivot, order)
    return float(shares @ np.cos(2 * np.pi * model.tune * misses))


@lru_cache(maxsize=256)
def _slipped_turns(slip: float, order: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each miss in turns, and the share of the beam that has it."""
    spreads = np.linspace(-6, 6, _SLIP_SAMPLES)[:, None]
    slipped = slip * spreads
    # The miss is constant in u between the places where either clock ticks.
    ticks = np.sort(np.hstack([-slipped % 1, -2 * order * slipped % 1]), axis=1)
    edges = np.hstack([np.zeros_like(slipped), ticks, np.ones_like(slipped)])
    start = (edges[:, 1:] + edges[:, :-1]) / 2
    miss = np.floor(start + 2 * order * slipped) - 2 * order * np.floor(start + slipped)
    misses, which = np.unique(miss, return_inverse=True)
    shares = np.bincount(which.ravel(), (np.diff(edges) * np.exp(-(spreads**2) / 2)).ravel())
    return misses, shares / shares.sum()
