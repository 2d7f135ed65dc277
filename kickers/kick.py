"""A kicker's effect on the beam, as the multipoles that tracking codes take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kickers import checks
from kickers.errors import InputError
from kickers.geometry.curve import Reals
from kickers.particle import SPEED_OF_LIGHT, Particle, as_particle
from kickers.pulse import Pulse
from kickers.ringing import Ringing
from kickers.wiring import FAINTEST, Wiring

Wave = Literal["counter", "co"]
WAVES = get_args(Wave)
# A float holds no larger factorial.
_MAX_TERMS = 170


def force_factor(particle: Particle, wave: Wave) -> float:
    """1 ± β: the whole Lorentz force over its electric part; + against the beam."""
    # 1 − β cancels to nothing for fast electrons; 1/(γ²(1 + β)) is the same number.
    adding = 1 + particle.beta
    return adding if wave == "counter" else 1 / (particle.gamma**2 * adding)


def backward_force(particle: Particle, wave: Wave) -> float:
    """The force of a wave that runs the other way, over that of this `wave`."""
    return force_factor(particle, WAVES[wave == "counter"]) / force_factor(particle, wave)


def kick_per_volt(particle: Particle, wave: Wave) -> float:
    """Deflection in rad per volt of field integrated along the kicker: q (1 ± β) / (β² γ m c²)."""
    return particle.charge * force_factor(particle, wave) / (particle.beta**2 * particle.energy)


@dataclass(frozen=True)
class Kick:
    """Δpx − iΔpy = −Σ (knl[n] + i ksl[n]) (x + iy)ⁿ / n!, for one particle at one voltage.

    The plates leave a clear circle of radius `aperture` about `aperture_centre`, in m. `knl` and
    `ksl` are in 1/mⁿ, for this `particle` at this `voltage` in V, on plates of this `length` in m.
    The `wave` runs "counter" to the beam, or "co". In a circuit they are those of the flat top.
    """

    knl: tuple[float, ...]
    ksl: tuple[float, ...]
    voltage: float
    length: float
    aperture: float
    particle: Particle
    wave: Wave = "counter"
    aperture_centre: tuple[float, float] = (0.0, 0.0)
    # A digest of the hardware, by which kicks of one kicker know each other.
    _plates: str = field(default="", repr=False, compare=False, kw_only=True)
    # At 0 V the strengths no longer say what a volt does, which a knob needs.
    _per_volt: tuple[complex, ...] | None = field(
        default=None, repr=False, compare=False, kw_only=True
    )
    # In a circuit: how it follows a pulse, and the kicks at 1 V by which the plates' other modes
    # stray from that on the edges.
    _ringing: Ringing | None = field(default=None, repr=False, kw_only=True)
    _strays: tuple["Kick", ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        # MAD-X would read a NaN as 0, without a word.
        checks.store(
            self,
            knl=checks.series(self.knl, "knl", _MAX_TERMS),
            ksl=checks.series(self.ksl, "ksl", _MAX_TERMS),
            voltage=checks.finite(self.voltage, "voltage"),
            length=checks.positive(self.length, "length"),
            aperture=checks.positive(self.aperture, "aperture"),
            aperture_centre=checks.pair(self.aperture_centre, "aperture_centre"),
            particle=as_particle(self.particle),
        )
        if len(self.ksl) != len(self.knl):
            raise InputError(f"must have {len(self.knl)} terms, as knl has.", key="ksl")
        checks.one_of(self.wave, "wave", WAVES)

    @property
    def angle(self) -> float:
        """Δx' on the axis, in rad."""
        return -self.knl[0]

    @property
    def k_q(self) -> float:
        """The inverse focal length in 1/m, so that Δx' = −K_q x."""
        return self.knl[1] if len(self.knl) > 1 else 0.0

    @property
    def transit_window(self) -> float:
        """How much of the waveform one particle meets, in s: L (1 ± β) / (βc)."""
        return self.length * force_factor(self.particle, self.wave) / self.particle.speed

    @property
    def power_series(self) -> NDArray[np.complex128]:
        """The coefficients cₙ of Δpx − iΔpy = Σ cₙ (x + iy)ⁿ."""
        factorials = np.array([math.factorial(n) for n in range(len(self.knl))], dtype=float)
        return -(np.array(self.knl) + 1j * np.array(self.ksl)) / factorials

    def deflection(self, x: ArrayLike, y: ArrayLike) -> tuple[Reals, Reals]:
        """Δpx and Δpy in rad of particles at `x`, `y` in m."""
        xs, ys = checks.positions(x, y)
        conjugate = np.polyval(self.power_series[::-1], xs + 1j * ys)
        return conjugate.real, -conjugate.imag

    def scaled(self, factor: float) -> "Kick":
        """The same kicker at `factor` times the voltage."""
        factor = checks.finite(factor, "factor")
        return replace(
            self,
            knl=tuple(factor * strength + 0.0 for strength in self.knl),
            ksl=tuple(factor * strength + 0.0 for strength in self.ksl),
            voltage=factor * self.voltage,
            _per_volt=None if factor * self.voltage else strengths_per_volt(self),
        )


def strengths_per_volt(kick: Kick) -> tuple[complex, ...] | None:
    """knl + i ksl at 1 V. None for a kick that was written down by hand at 0 V."""
    if kick.voltage:
        return tuple(complex(*pair) / kick.voltage for pair in zip(kick.knl, kick.ksl, strict=True))
    return None if any((*kick.knl, *kick.ksl)) else kick._per_volt


def plates_of(kick: Kick) -> str:
    """A word that all kicks of one `Stripline` share, whatever their drives. Else it is empty."""
    return kick._plates


def unringing(kick: Kick) -> Kick:
    """With the same flat top, but following its pulse as a matched kicker does."""
    return replace(kick, _ringing=None, _strays=())


def settled(kick: Kick) -> Kick:
    """What is left of it once its circuit has stopped ringing."""
    if kick._ringing is None:
        return kick
    voltage = kick.voltage or 1.0
    terms = voltage * np.sum(
        [
            np.sum(part._ringing.copies[1:]) * np.array(strengths_per_volt(part))
            for part in (kick, *kick._strays)
            if part._ringing
        ],
        axis=0,
    )
    steady = replace(unringing(kick), knl=tuple(terms.real), ksl=tuple(terms.imag), voltage=voltage)
    return steady.scaled(kick.voltage / voltage)


def hardware_of(kick: Kick) -> Kick:
    """Its plates alone, with no strength."""
    return replace(unringing(kick), knl=(0.0,), ksl=(0.0,), voltage=0.0, _per_volt=None)


def ringing_of(kick: Kick) -> Ringing | None:
    return kick._ringing


def strays_of(kick: Kick) -> list[Kick]:
    """What a pulse's edges add to the kick, each with a ringing that leaves no flat top."""
    return [stray.scaled(kick.voltage) for stray in kick._strays]


def wired(matched: Mapping[float, Kick], wiring: Wiring, pulse: Pulse | None) -> Kick:
    """The flat top of this `pulse`, from the `matched` kick of each true mode by impedance."""
    first = next(iter(matched.values()))
    force, transit = backward_force(first.particle, first.wave), first.length / SPEED_OF_LIGHT
    gains = {impedance: wiring.flat_top(impedance, force, pulse) for impedance in matched}
    main = max(matched, key=lambda impedance: abs(gains[impedance]) * _size(matched[impedance]))
    if abs(gains[main]) < FAINTEST:
        raise InputError("makes the electric and the magnetic force cancel.", key="load")
    knl, ksl = np.sum([gains[z] * np.array([k.knl, k.ksl]) for z, k in matched.items()], 0) + 0.0
    whole, strays = replace(first, knl=tuple(knl), ksl=tuple(ksl)), []
    for impedance, kick in matched.items():
        # It is given the size of the whole, so that a share means as much for both.
        if impedance != main and (share := _size(kick) / _size(whole)):
            weights = (impedance, share), (main, -share * gains[impedance] / gains[main])
            if (ringing := Ringing(wiring, transit, force, weights)).size > FAINTEST:
                stray = kick.scaled(1 / (share * kick.voltage))
                strays.append(replace(stray, voltage=1.0, _ringing=ringing))
    ringing = Ringing(wiring, transit, force, ((main, 1 / gains[main]),))
    # This refuses a circuit that rings for ever.
    _ = ringing.copies
    return replace(whole, _ringing=ringing, _strays=tuple(strays))


def _size(kick: Kick) -> float:
    """A bound on the deflection half-way to the plates."""
    return float(np.polyval(np.abs(kick.power_series[::-1]), kick.aperture / 2))
