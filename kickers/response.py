"""A kicker over frequency, in the TEM model: its shunt impedance, and its impedance to the beam.

With k = ω/βc, a wave slips past a particle by the phase 2θ = kL(1 ± β); + runs against the beam.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kickers import checks
from kickers.arguments import typed
from kickers.circuit import true_modes
from kickers.errors import InputError, warn
from kickers.geometry.curve import Points, Reals, xy
from kickers.kick import WAVES, Kick, Wave, backward_force, force_factor
from kickers.particle import SPEED_OF_LIGHT, Particle, as_particle
from kickers.pulse import Pulse
from kickers.solvers.solution import VACUUM_IMPEDANCE
from kickers.stripline import Stripline, wiring_of
from kickers.wiring import Wiring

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

    The beam impedances are those of lines in their circuit, or else matched at both ends: the
    `longitudinal` in Ω, and the driving `horizontal` and `vertical` in Ω/m. They lack the images'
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
    order, wiring = kicker.main_order, wiring_of(kicker)
    # Each wave's force, with its transit factor and the length; and the two round trips.
    own, other = (
        2 * half_slip(each) * np.sinc(k * half_slip(each) / math.pi)
        for each in (wave, WAVES[wave == "counter"])
    )
    along, cable = (
        np.exp(-2j * math.pi * frequency * time)
        for time in (length / SPEED_OF_LIGHT, 2 * wiring.cable_delay if wiring else 0.0)
    )

    def force(impedance: float) -> Any:
        if wiring is None:
            return own
        both = own + other * along * wiring.at_load(impedance)
        return both * wiring.forward(impedance, along**2, cable)

    gradient = order * np.linalg.norm(_main_harmonic(kicker, force), axis=0) / section.radius**order
    shunt = gradient**2 / kicker.pulse_power(1.0)

    # The beam drives each line only at its two ends. This is (2 − e^(−2jθ₊) − e^(2jθ₋)) / 2k.
    matched = 1j * sum(
        sign * slip * np.sinc(k * slip / math.pi) * np.exp(-1j * sign * k * slip)
        for slip, sign in ((half_slip("counter"), 1), (half_slip("co"), -1))
    )
    # And this is (along² − 1) / 2k.
    standing = -1j * particle.beta * length * along * np.sinc(k * particle.beta * length / math.pi)

    def ends(impedance: float) -> Any:
        if wiring is None:
            return matched
        feed, far = wiring.at_feed(impedance, cable), wiring.at_load(impedance)
        once = (1 + feed) * (1 + far) * matched + (feed + far + 2 * feed * far) * standing
        return once / (1 - feed * far * along**2)

    potential, x_slope, y_slope = np.sum(
        [np.multiply.outer(couplings, ends(z)) for z, couplings in _couplings(kicker)], axis=0
    )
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
        longitudinal=potential * k,
        horizontal=x_slope,
        vertical=y_slope,
        image_reactance=images * k,
        error=error,
        valid_below=valid_below,
        cut_off=cut_off,
    )


def flat_top(kicker: Stripline, kick: Kick, wiring: Wiring, pulse: Pulse | None = None) -> float:
    """What this `wiring` makes of the matched kicker's main harmonic, on a `pulse`'s top."""
    force = backward_force(kick.particle, kick.wave)
    wired = _main_harmonic(kicker, lambda impedance: wiring.flat_top(impedance, force, pulse))
    matched = _main_harmonic(kicker, lambda _: 1.0)
    return float(wired @ matched / (matched @ matched))


def _main_harmonic(kicker: Stripline, gain: Callable[[float], Any]) -> Any:
    """Its normal and its skew part, with each true mode times the `gain` for its impedance."""
    field, order = kicker.field(), kicker.main_order
    return sum(
        np.multiply.outer(
            xy(replace(field, voltages=part).harmonics(order)[order]), gain(impedance)
        )
        for impedance, part in true_modes(kicker.circuit, kicker.drive)
    )


def _couplings(kicker: Stripline) -> list[tuple[float, Reals]]:
    """Each true mode's Z, and Z g²: g is its potential at the beam, or its slope in x or y."""
    endless, found = replace(kicker, ends=False), []
    for impedance, voltages in zip(*kicker.circuit.eigenmodes(), strict=True):
        constant, linear = endless.field(voltages.tolist()).harmonics(1)
        slope = linear / kicker.section.radius
        found.append(
            (impedance, impedance * np.array([constant.real, slope.real, slope.imag]) ** 2)
        )
    return found


def _checked(frequency: ArrayLike) -> Reals:
    values = checks.numbers(frequency, "frequency")
    if not values.size or np.asarray(frequency).dtype == bool:
        raise InputError(
            f"= {frequency!r:.60} must be a number in Hz, or several.", key="frequency"
        )
    for extreme in (values.min(), values.max()):
        checks.within(extreme, "frequency", 0, MAX_FREQUENCY, "Hz")
    return values.copy()
