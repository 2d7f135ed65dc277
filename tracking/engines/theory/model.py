"""The numbers that an echo depends on, in units of the beam's own size."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kickers.errors import InputError
from tracking.experiment.experiment import echo_action
from tracking.tracker.effects.gas import Scatterers

MAX_KICK_SIGMA = 40.0
MAX_TRAIN_TURNS = 200
# A parabola turns round somewhere, and particles there would ring for ever. No ring keeps to it
# so far out, so the slope falls only to this share of that under the signal.
_LEAST_SLOPE = 0.1


class BeyondTheoryError(InputError):
    """Kicks past the theory's limits. `reason` is a clause, with no full stop."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The theory cannot give this echo: {reason}.")
        self.args = (reason,)
        self.reason = reason


@dataclass(frozen=True)
class EchoModel:
    """A Gaussian beam of emittance ε, kicked on turn 0 and focused by thin lenses from `delay` on.

    With X = x/σ and P = (βx' + αx)/σ, a turn rotates z = X − iP by 2π `tune` + `shear` J/ε.
    The formulas call the echo's plane x, and the other one vertical.
    """

    tune: float
    shear: float
    """μ = 2π ε dνx/dJx, in rad a turn."""
    kick: float
    """a = βθ/σ, which the dipole adds to P."""
    lenses: tuple[float, ...]
    """q = β/f on turn `delay` and on each turn after it. P loses qX, so positive focuses."""
    delay: int
    lens_phase: float = 0.0
    """Betatron phase of the quadrupole less that of the dipole, in rad."""
    read_before_lens: bool = False
    """Whether the monitor comes before the quadrupole within a turn."""
    chromatic_spread: float = 0.0
    """ξσδ, the rms tune spread from momentum."""
    synchrotron_tune: float = 0.0
    """0 for a coasting beam."""
    bucket_filling: float = 0.0
    """σδ over the RF bucket's height; 0 makes the synchrotron motion linear."""
    slip: float = 0.0
    """|η|σδ of a coasting beam if kickers and monitor run on clock time, in turns a turn."""
    cross_shear: float = 0.0
    """2π εy dνx/dJy, in rad a turn."""
    vertical_lens_ratio: float = -1.0
    """qy/q, which is −βy/βx at the quadrupole."""
    vertical_tune: float = 0.0
    """Matters only to a train of lenses with `cross_shear`."""
    d0: float = 0.0
    """D0/ε² a turn, where the action diffuses with D(J) = D0 + D1 J/ε."""
    d1: float = 0.0
    """D1/ε² a turn."""
    d2: float = 0.0
    """D2/ε² a turn, where D has the further term D2 (J/ε)²."""
    other_d1: float = 0.0
    """The same as `d1` for the other plane, in its own emittance. It acts through `cross_shear`."""
    curvature: float = 0.0
    """2π ε² d²ν/dJ², in rad a turn."""
    knee: float = 1e30
    """The action past which the tune goes on straight. `gaussians` sets it."""
    halo_share: float = 0.0
    halo_factor: float = 1.0
    """That share of the beam has so many times the emittance. All else is in the core's units."""
    halo_is_round: bool = False
    """Whether the halo is as much wider in the other plane."""
    gas: Scatterers | None = None
    emittances: tuple[float, ...] = ()
    """The echo's and the other, in m. Only the gas needs them."""
    quick: bool = False
    """Whether to integrate by Gauss's rule: right to 1e-4, for any kick, and quick on few turns."""

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if key != "gas" and not math.isfinite(sum(value) if type(value) is tuple else value):
                raise InputError("must be finite.", key=key)
        # A fit may find a diffusion that is negative within its error.
        for key in ("delay",) if self.quick else ("delay", "d0", "d1"):
            if getattr(self, key) < 0:
                raise InputError(f"= {getattr(self, key):g} must be 0 or more.", key=key)
        if abs(self.kick) > MAX_KICK_SIGMA and not self.quick:
            raise BeyondTheoryError(
                f"the dipole kick of {self.kick:.3g}σ is past the limit of {MAX_KICK_SIGMA:g}σ"
            )
        if len(self.lenses) > MAX_TRAIN_TURNS:
            raise BeyondTheoryError(
                f"the quadrupole fires on {len(self.lenses)} turns, past the limit of "
                f"{MAX_TRAIN_TURNS}"
            )

    @property
    def slope(self) -> float:
        """The shear at the action that carries the signal."""
        return self.shear + self.curvature * min(echo_action(self.kick), self.knee)

    def gaussians(self) -> list[tuple[float, "EchoModel"]]:
        """The core and the halo: each one's share, and its model in units of its own size."""
        knee, factor = self.knee, self.halo_factor
        if self.curvature * self.slope < 0:
            knee = min(
                knee, echo_action(self.kick) - (1 - _LEAST_SLOPE) * self.slope / self.curvature
            )
        core = replace(self, halo_share=0.0, halo_factor=1.0, knee=knee)
        if not self.halo_share:
            return [(1.0, core)]
        other = factor if self.halo_is_round else 1.0
        halo = replace(
            core,
            kick=self.kick / math.sqrt(factor),
            shear=self.shear * factor,
            curvature=self.curvature * factor**2,
            knee=knee / factor,
            d0=self.d0 / factor**2,
            d1=self.d1 / factor,
            cross_shear=self.cross_shear * other,
            other_d1=self.other_d1 / other,
            emittances=tuple(np.multiply(self.emittances, (factor, other)).tolist())
            if self.gas
            else (),
        )
        return [(1 - self.halo_share, core), (self.halo_share, halo)]

    @cached_property
    def pivot(self) -> float:
        """The middle of the lenses in turns. Echo l comes at 2l times this."""
        weights = np.abs(self.lenses)
        if not weights.any():
            return float(self.delay)
        return self.delay + float(np.average(np.arange(weights.size), weights=weights))


def shear_of(emittance: float, detuning: float) -> float:
    """μ in rad a turn, from an emittance in m and dν/dJ in 1/m."""
    return 2 * math.pi * emittance * detuning
