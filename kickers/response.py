"""A kicker over frequency, in the TEM model: its shunt impedance, and its impedance to the beam.

With k = ω/βc, a wave slips past a particle by the phase 2θ = kL(1 ± β); + runs against the beam.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from kickers import checks
from kickers.arguments import typed
from kickers.errors import InputError, warn
from kickers.geometry.curve import Points, Reals
from kickers.kick import WAVES, Wave, force_factor
from kickers.particle import SPEED_OF_LIGHT, Particle, as_particle
from kickers.solvers.solution import VACUUM_IMPEDANCE
from kickers.stripline import Stripline

MAX_FREQUENCY = 1e13
TEM_TOLERANCE = 0.01
# The two-dimensional kick is high by about this times (kb/γ)².
_TEM_ERROR = 0.2
# The first zero of J₁′, which gives a round pipe's lowest mode.
_TE11 = 1.8412


@dataclass(frozen=True, eq=False)
class Response:
    """Arrays over `frequency`, in Hz. Time goes as exp(jωt), so an inductance has Im Z > 0.

    `shunt_impedance` is V⊥²/2P with the `transit_factor` in it, in Ω for a dipole drive. For a
    kicker of `main_order` m, V⊥ is per offset to the power m − 1: a quadrupole drive has Ω/m².

    The beam impedances are those of lines that are matched at both ends: `longitudinal` in Ω, and
    the driving ones, `horizontal` and `vertical`, in Ω/m. They leave out the image charges'
    reactance; that of `longitudinal` is at most `image_reactance`. The kick is high by the share
    `error`, which is under 1% up to `valid_below`; that is also no higher than the empty pipe's
    `cut_off`.
    """

    frequency: Reals
    shunt_impedance: Reals
    transit_factor: Reals
    longitudinal: Points
    horizontal: Points
    vertical: Points
    image_reactance: Reals
    error: Reals
    valid_below: float
    cut_off: float


@typed
def frequency_response(
    kicker: Stripline, frequency: ArrayLike, particle: Particle, wave: Wave = "counter"
) -> Response:
    """The shunt and beam impedances of `kicker` at a `frequency` in Hz, or at each of an array.

    The `wave` runs "counter" to the `particle`, or "co". It warns where the TEM model has ended.
    """
    particle = as_particle(particle)
    checks.one_of(wave, "wave", WAVES)
    frequency, section, length = _checked(frequency), kicker.section, kicker.length
    k = 2 * math.pi * frequency / particle.speed

    def half_slip(wave: Wave) -> float:
        return length * force_factor(particle, wave) / 2

    transit = np.sinc(k * half_slip(wave) / math.pi)
    order = kicker.main_order
    gradient = order * abs(kicker.field().harmonics(order)[order]) / section.radius**order
    shunt = (2 * half_slip(wave) * transit * gradient) ** 2 / kicker.pulse_power(1.0)

    # The beam drives each line only at its two ends. This is (2 − e^(−2jθ₊) − e^(2jθ₋)) / 2k.
    against, along = (
        slip * np.sinc(k * slip / math.pi) * np.exp(-1j * sign * k * slip)
        for slip, sign in ((half_slip("counter"), 1), (half_slip("co"), -1))
    )
    ends, (potential, x_slope, y_slope) = 1j * (against - along), _couplings(kicker)
    cut_off = _TE11 * SPEED_OF_LIGHT / (2 * math.pi * section.reach)
    reach = particle.gamma * particle.speed / (2 * math.pi * section.radius)
    valid_below = min(cut_off, reach * math.sqrt(TEM_TOLERANCE / _TEM_ERROR))
    error = _TEM_ERROR * (frequency / reach) ** 2
    if (highest := float(frequency.max())) > valid_below:
        cause = (
            f"the pipe carries other waves from about {cut_off / 1e6:.4g} MHz"
            if highest > cut_off
            else f"its kick is high by about {error.max():.1%} there"
        )
        warn(
            f"{highest / 1e6:.4g} MHz is past the end of the TEM model, which holds up to "
            f"{valid_below / 1e6:.3g} MHz for this beam and these {kicker.plates} plates: {cause}."
        )
    # No metal draws more image charge than a whole pipe through its nearest point.
    nearer = math.log(section.reach / kicker.field().clear_radius)
    images = VACUUM_IMPEDANCE * length * nearer / (2 * math.pi * particle.beta * particle.gamma**2)
    return Response(
        frequency=frequency,
        shunt_impedance=shunt,
        transit_factor=transit,
        longitudinal=potential * k * ends,
        horizontal=x_slope * ends,
        vertical=y_slope * ends,
        image_reactance=images * k,
        error=error,
        valid_below=valid_below,
        cut_off=cut_off,
    )


def _couplings(kicker: Stripline) -> list[float]:
    """gᵀ Z g, where g is each plate's potential per volt at the beam, or its slope in x or y."""
    endless, impedances = replace(kicker, ends=False), np.linalg.inv(kicker.circuit.admittance)
    constant, linear = np.array(
        [endless.field(row).harmonics(1) for row in np.eye(kicker.plates).tolist()]
    ).T
    slope = linear / kicker.section.radius
    return [float(g @ impedances @ g) for g in (constant.real, slope.real, slope.imag)]


def _checked(frequency: ArrayLike) -> Reals:
    values = checks.numbers(frequency, "frequency")
    if not values.size or np.asarray(frequency).dtype == bool:
        raise InputError(
            f"= {frequency!r:.60} must be a number in Hz, or several.", key="frequency"
        )
    for extreme in (values.min(), values.max()):
        checks.within(extreme, "frequency", 0, MAX_FREQUENCY, "Hz")
    return values.copy()
