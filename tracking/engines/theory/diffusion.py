"""What diffusion in action does to a harmonic that the detuning winds up and then unwinds.

Each stretch of n turns multiplies it by about exp[−D(j) (kμ)² n³/3]. Scattering, which is d1, keeps
a wound-up Gaussian a Gaussian, and is solved exactly. The terms d0 and d2 are taken to first order.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.engines.theory.gas import gas_loss, signal_actions
from tracking.engines.theory.model import EchoModel

Complex = NDArray[np.complex128]


def growth_of(model: EchoModel) -> float:
    """The factor on the emittance when the lens fires, from d1."""
    return 1 + _scattering(model) * model.pivot


def before_lenses(model: EchoModel, harmonic: int) -> tuple[complex, complex, complex]:
    """The c, s and e of the factor exp(−c − sj + e x Iₖ₊₁(x)/Iₖ(x)) on the grown beam's harmonic k.

    Here j is in the grown emittance, and x is the argument of that beam's Bessel function.
    """
    turns, growth, d1 = model.pivot, growth_of(model), _scattering(model)
    winding = 1j * harmonic * model.slope
    cosh, sinh = _hyperbolic(d1 * winding, turns)
    width = cosh + d1 * sinh
    slope = (winding * sinh + cosh) / width - 1 / growth - winding * turns
    constant = (1 + abs(harmonic)) * np.log(width / growth)
    constant -= model.kick**2 / 2 * d1 * (sinh / width - turns / growth)
    loss, per_action = _constant_part(model, harmonic, turns, is_before=True)
    per_action = per_action + gas_loss(model, harmonic, turns)[1]
    return (
        complex(constant + loss),
        complex(growth * (slope + per_action)),
        complex(growth / width - 1),
    )


def after_lenses(
    model: EchoModel, harmonic: int, turns: NDArray[np.float64]
) -> tuple[Complex, Complex]:
    """The c and s of the factor exp(−c − sj) on a particle's mean z, so many `turns` later."""
    winding = -1j * model.slope
    cosh, sinh = _hyperbolic(_scattering(model) * winding, turns)
    loss, per_action = _constant_part(model, harmonic, turns, is_before=False)
    per_action = per_action + gas_loss(model, 1, turns)[1] + 1.5 * model.d2 * winding * turns**2
    return 2 * np.log(cosh) + loss, winding * (sinh / cosh - turns) + per_action


def gas_factor(
    model: EchoModel, order: int | None, turns: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The part of the gas's factor that all actions share, so many `turns` after the lenses.

    The rest is in the s above. For the first signal, the `order` is None.
    """
    before = 0.0 if order is None else gas_loss(model, 2 * order - 1, model.pivot)[0]
    return np.exp(-before - gas_loss(model, 1, turns)[0])


def _scattering(model: EchoModel) -> float:
    """A fit may try a negative one, which must not shrink the beam to nothing."""
    return max(model.d1, -0.3 / max(model.pivot, 1))


def _hyperbolic(square: complex, turns: ArrayLike) -> tuple[Complex, Complex]:
    """cosh λn and sinh(λn)/λ, for λ² = `square`. A signal has gone long before the cap."""
    root, turns = np.sqrt(square), np.asarray(turns)
    if not root:
        return np.ones(turns.shape, complex), turns + 0j
    angles = root * np.minimum(turns, 300 / abs(root))
    return np.cosh(angles), np.sinh(angles) / root


def _constant_part(
    model: EchoModel, harmonic: int, turns: ArrayLike, is_before: bool
) -> tuple[Complex, Complex]:
    """The c and s of d0. The phase comes from the slope of the density or of the amplitude √(2j)
    under the ripples, and is taken as a straight line across the actions that carry the signal.
    """
    if not model.d0:
        return np.zeros(np.shape(turns), complex), np.zeros(np.shape(turns), complex)
    low, high = signal_actions(model.kick, harmonic)
    at_low, at_high = (
        -_log_slope(abs(model.kick), abs(harmonic), j) if is_before else 1 / (2 * j)
        for j in (low, high)
    )
    rate, turns = model.slope * (harmonic if is_before else 1), np.asarray(turns)
    slope, wound = (at_high - at_low) / (high - low), model.d0 * rate * turns**2
    return wound * (rate * turns / 3 - 1j * (at_low - slope * low)), -1j * wound * slope


def _log_slope(kick: float, harmonic: int, action: float) -> float:
    """d/dj of ln[exp(−j) Iₖ(a√(2j))], from Debye's expansion."""
    argument_squared = 2 * action * kick**2
    both = argument_squared + harmonic**2
    return (math.sqrt(both) - argument_squared / (2 * both)) / (2 * action) - 1
