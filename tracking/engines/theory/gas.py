"""What single scatterings off the gas do to a harmonic that the detuning winds up and unwinds.

A scattering changes both actions. If it comes t turns after the kick, or t turns before the signal
is read, that leaves a phase θ·w t. Its mean phasor over the screened Rutherford law is u K₁(u),
with u = θa |w| t. So a signal's exponent loses the rate of scatterings times ∫ (1 − u K₁(u)) dt.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.special import k1, ndtri

from kickers.arrays import Array
from tracking.engines.theory.model import EchoModel
from tracking.tracker.effects.gas import Scatterers

# The means over the two betatron phases and over the ring take so many points each. The loss is
# then right to 1%.
_NODES = 6
# ln u, from where a scattering does nothing to where it takes the particle's whole phase.
_LOG_U = np.linspace(-25, 12, 1000)
# ln of the phase, in rad, that a step of 1 √m leaves; and the angle by which the planes share it.
_LOG_PHASES = np.linspace(-10, 30, 201)
_MIXES = np.linspace(0, math.pi / 2, 25)


def gas_loss(model: EchoModel, harmonic: int, turns: ArrayLike) -> tuple[Array, Array]:
    """The c and s of the factor exp(−c − sj) on this harmonic after so many turns."""
    turns = np.asarray(turns, dtype=float)
    if model.gas is None:
        return 0 * turns, 0 * turns
    actions = signal_actions(model.kick, harmonic)
    table, rates = _log_rates(model.gas), []
    other = abs(model.cross_shear) / math.sqrt(model.emittances[1])
    for action in actions:
        own = abs(model.slope) * math.sqrt(2 * action / model.emittances[0])
        row, part = divmod(math.atan2(other, own) / _MIXES[1] * (1 - 1e-9), 1)
        logs = np.log(abs(harmonic) * math.hypot(own, other) * turns + 1e-300)
        rates.append(np.interp(logs, _LOG_PHASES, [1 - part, part] @ table[int(row) :][:2]))
    low, high = turns * np.exp(rates[0]), turns * np.exp(rates[1])
    slope = (high - low) / (actions[1] - actions[0])
    return low - slope * actions[0], slope


def signal_actions(kick: float, harmonic: int) -> tuple[float, float]:
    """Gauss's two points for the gamma distribution with the signal's mean and variance in j."""
    power = (3 + abs(harmonic)) / 2
    mean, variance = power + kick**2 / 2, power + kick**2
    centre = mean + variance / mean
    half = math.sqrt(variance * centre / mean)
    return centre - half, centre + half


@lru_cache(maxsize=8)
def _log_rates(gas: Scatterers) -> Array:
    """ln of the mean loss a turn, over `_MIXES` and `_LOG_PHASES`."""
    middles = (np.arange(_NODES) + 0.5) / _NODES
    normal = ndtri((1 + middles) / 2)
    groups = np.array_split(np.array(sorted(gas.root_betas)), _NODES)
    x, y = np.sqrt([np.mean(group**2, axis=0) for group in groups]).T[..., None, None]
    own = x * np.cos(np.pi / 2 * middles)[:, None]
    other = y * normal / np.sqrt(np.mean(normal**2))
    rows = []
    for mix in _MIXES:
        sizes = np.outer(gas.angles, np.hypot(own * math.cos(mix), other * math.sin(mix)))
        shares = np.interp(np.log(sizes)[..., None] + _LOG_PHASES, _LOG_U, _log_mean_dephasing())
        rows.append(gas.rates @ np.exp(shares).mean(axis=1))
    return np.log(rows)


@cache
def _log_mean_dephasing() -> Array:
    """ln of the mean of 1 − v K₁(v) from v = 0 to u."""
    u = np.exp(_LOG_U)
    # Below 1e-4 the difference has no digits left, and the series' first term has eight.
    dephased = np.where(u < 1e-4, u**2 / 2 * (np.log(2 / u) - np.euler_gamma + 0.5), 1 - u * k1(u))
    return np.asarray(np.log(cumulative_trapezoid(u * dephased, _LOG_U, initial=0) / u + 1e-300))
