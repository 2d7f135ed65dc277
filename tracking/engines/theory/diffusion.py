"""What diffusion in action does to a harmonic that the detuning winds up and then unwinds."""

import math

import numpy as np
from numpy.typing import NDArray

from tracking.engines.theory.model import EchoModel


def diffusion_exponent(
    model: EchoModel, harmonic: int, before: float, after: NDArray[np.float64]
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The c and s of the factor exp(−c − sj), for turns `before` and `after` the lenses.

    Its size is exp[−D(j) μ² (k² before³ + after³)/3]. Its phase is smaller by 1/μτ, and comes from
    the slopes of the density and of the amplitude √(2j) under the ripples. That phase is taken as
    a straight line across the actions that carry the signal.
    """
    d0, d1 = model.d0, model.d1
    if d0 == d1 == 0:
        return np.zeros(after.shape, dtype=complex), np.zeros(after.shape, dtype=complex)
    wound, unwound = harmonic * model.slope * before**2, model.slope * after**2
    blur_before = harmonic * model.slope * before * wound / 3
    blur_after = model.slope * after * unwound / 3

    # The two-point Gauss rule of the gamma distribution with the signal's mean and variance in j.
    power = (3 + abs(harmonic)) / 2
    mean, variance = power + model.kick**2 / 2, power + model.kick**2
    centre = mean + variance / mean
    low, high = (centre + sign * math.sqrt(variance * centre / mean) for sign in (-1, 1))

    def phase(action: float) -> NDArray[np.float64]:
        coefficient = d0 + d1 * action
        of_amplitude = coefficient / (2 * action) + d1 / 2
        of_density = coefficient * _log_slope(abs(model.kick), abs(harmonic), action) + d1 / 2
        return unwound * of_amplitude - wound * of_density

    at_low = phase(low)
    slope = (phase(high) - at_low) / (high - low)
    # With d1, the loss so far has a slope of its own, and that phase too goes as D(j).
    blur = blur_before + blur_after + 0.4j * d1 * (unwound * blur_after - wound * blur_before)
    return d0 * blur - 1j * (at_low - slope * low), d1 * blur - 1j * slope


def _log_slope(kick: float, harmonic: int, action: float) -> float:
    """d/dj of ln[exp(−j) Iₖ(a√(2j))], from Debye's expansion."""
    argument_squared = 2 * action * kick**2
    both = argument_squared + harmonic**2
    return (math.sqrt(both) - argument_squared / (2 * both)) / (2 * action) - 1
