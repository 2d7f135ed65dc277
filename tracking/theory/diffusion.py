"""What diffusion in action does to a harmonic that the detuning winds up and then unwinds."""

import math

import numpy as np
from numpy.typing import NDArray

from tracking.theory.model import EchoModel


def diffusion_exponent(
    model: EchoModel, harmonic: int, before: float, after: NDArray[np.float64]
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The c and s of the factor exp(−c − sj), for turns `before` and `after` the lenses.

    Its size is exp[−D(j) μ² (k² before³ + after³)/3]. Its phase is smaller by 1/μτ, and comes from
    the slopes of the density and of the amplitude √(2j) under the ripples. That phase is taken as
    a straight line across the actions that carry the signal.
    """
    d0, d1 = model.d0, model.d1
    wound, unwound = harmonic * model.shear * before**2, model.shear * after**2
    blur_before, blur_after = (
        (harmonic * model.shear) ** 2 * before**3 / 3,
        model.shear**2 * after**3 / 3,
    )

    def phase(action: float) -> NDArray[np.float64]:
        # With d1, the loss so far has a slope of its own.
        density_slope = _log_slope(abs(model.kick), abs(harmonic), action) - 0.4 * d1 * blur_before
        amplitude_slope = 1 / (2 * action) - 0.4 * d1 * blur_after
        coefficient = d0 + d1 * action
        return (
            coefficient * (unwound * amplitude_slope - wound * density_slope)
            + d1 * (unwound - wound) / 2
        )

    # The two-point Gauss rule of the gamma distribution with the signal's mean and variance in j.
    mean, variance = (
        (3 + abs(harmonic) + model.kick**2) / 2,
        (3 + abs(harmonic)) / 2 + model.kick**2,
    )
    centre = mean + variance / mean
    low, high = (centre + sign * math.sqrt(variance * centre / mean) for sign in (-1, 1))
    slope = (phase(high) - phase(low)) / (high - low)
    blur = blur_before + blur_after
    return d0 * blur - 1j * (phase(low) - slope * low), d1 * blur - 1j * slope


def _log_slope(kick: float, harmonic: int, action: float) -> float:
    """d/dj of ln[exp(−j) Iₖ(a√(2j))], from Debye's expansion."""
    argument_squared = 2 * action * kick**2
    both = argument_squared + harmonic**2
    return (math.sqrt(both) - argument_squared / (2 * both)) / (2 * action) - 1
