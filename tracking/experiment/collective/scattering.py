"""The coefficients of intrabeam scattering, from Xsuite, in Nagaitsev's formalism."""

import math
import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from kickers.errors import InputError
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from tracking.experiment.beam import Beam
from tracking.experiment.collective.bunches import (
    bunch_count,
    bunch_length,
    momentum_spread,
    particles_per_ampere,
)
from tracking.experiment.collective.space_charge import beam_sizes
from tracking.runtime.cache import kept

# Xsuite integrates from one element to the next, so long drifts must be cut.
_CUTS = 400
_NAME = "intrabeam_scattering"
# The theory drops terms of order 1 beside the logarithm.
_LEAST_LOGARITHM = 1.0


class TooColdError(InputError):
    """The beam's collisions are not the many weak ones that the theory sums."""


@dataclass(frozen=True)
class Scattering:
    """`growth_rates` are those of εx, εy and σδ², in 1/s.

    Growth is what friction leaves of diffusion, and may be nothing; the echo feels the diffusion.
    `d1` is that of the echo's plane in m² a turn, and δ gains the variance
    2 `momentum_diffusion` a turn. In each plane, `friction` damps the momentum at that rate in 1/s,
    and its variance rises at twice the rate `diffusion`.
    """

    growth_rates: tuple[float, float, float]
    d1: float
    momentum_diffusion: float
    diffusion: tuple[float, ...] = ()
    friction: tuple[float, ...] = ()


@lru_cache(maxsize=64)
def scattering(ring: Ring, beam: Beam, current: float) -> Scattering:
    """In the unkicked beam, for a mean `current` in A, which must be positive."""

    def found() -> bytes:
        return pickle.dumps(scattering_in(ring, beam, current, beam, bunch_length(ring, beam)))

    # Xsuite takes seconds to load, and every plan asks for this.
    return pickle.loads(kept("scattering", f"{ring.fingerprint} {beam!r} {current!r}", found))


def scattering_in(ring: Ring, first: Beam, current: float, beam: Beam, length: float) -> Scattering:
    """In a beam that was `first`, and now has the sizes of `beam` and this rms `length` in m."""
    import xtrack as xt
    from xfields.ibs import NagaitsevIBS

    kick, twiss = _kinetic_kick(ring, replace(first, wake=0.0))
    optics, spread, bunches = ring.optics, momentum_spread(beam), bunch_count(ring, beam)
    count = current * particles_per_ampere(ring) / bunches
    # A coasting beam has the mean density of a Gaussian bunch of this length.
    length = min(length, optics.circumference / bunches / (2 * math.sqrt(math.pi)))
    sizes = {"gemitt_x": beam.emittance_x, "gemitt_y": beam.emittance_y, "sigma_delta": spread}
    logarithm = NagaitsevIBS(twiss).coulomb_log(
        **sizes, bunch_length=length, total_beam_intensity=count
    )
    if not logarithm >= _LEAST_LOGARITHM:
        raise TooColdError(
            f"gives a beam that is too cold for the theory of intrabeam scattering: its Coulomb "
            f"logarithm is {logarithm:.2g}, and must be above {_LEAST_LOGARITHM:g}.",
            key="beam.current",
        )
    # Not Bjorken and Mtingwa's: there xfields multiplies the dispersion by β, which is wrong for a
    # slow beam.
    rates = twiss.get_ibs_growth_rates(
        formalism="nagaitsev",
        total_beam_intensity=count,
        **sizes,
        bunch_length=length,
    )
    x, y, momentum = rates.to_emittance_growth_rates().as_tuple()
    # The kick reads only rms values off its particles, and two particles give those exactly.
    sides = np.array([-1.0, 1.0])
    pair = xt.Particles(
        mass0=ring.particle.mass,
        q0=ring.particle.charge,
        p0c=ring.particle.momentum,
        x=sides * _size(twiss, "x", beam.emittance_x, spread),
        y=sides * _size(twiss, "y", beam.emittance_y, spread),
        zeta=sides * length,
        delta=sides * spread,
        weight=count / 2,
    )
    diffusion, friction = (
        np.array(each.as_tuple()) for each in kick.compute_kinetic_coefficients(pair)
    )
    # The kick takes the density at one place for the whole ring, and the rates do not. So the
    # larger coefficient is set by their difference.
    net = np.array([x, y, momentum])
    smaller = np.where(net > 0, friction, diffusion)
    return Scattering(
        # Xsuite's rate is for a bunch, which passes half of the heat on to its length.
        growth_rates=(x, y, momentum if beam.bunched else 2 * momentum),
        d1=float(diffusion[first.plane])
        * optics.revolution_time
        * beam.emittances[first.plane] ** 2,
        momentum_diffusion=float(diffusion[2]) * optics.revolution_time * spread**2,
        diffusion=tuple((smaller + np.maximum(net, 0)).tolist()),
        friction=tuple((smaller + np.maximum(-net, 0)).tolist()),
    )


@lru_cache(maxsize=4)
def _kinetic_kick(ring: Ring, beam: Beam) -> tuple[Any, Any]:
    """Xsuite's kick in this ring, and the ring's twiss.

    The kick takes the beam's density at its own place for the whole ring, so it stands where that
    is the mean.
    """
    import xfields as xf

    from lattices.insertion import insert_thin
    from lattices.xsuite.lines import quiet

    if isinstance(ring, SmoothRing):
        # Its β does not depend on the tunes, and Xsuite finds no optics at a half-integer.
        ring = replace(ring, optics=replace(ring.optics, tunes=(0.31, 0.43)))
    optics, line, kick = ring.optics, ring.line(), xf.IBSKineticKick(num_slices=1)
    density = 1 / beam_sizes(optics, beam).prod(axis=0)
    mean = np.trapezoid(density, optics.s) / optics.circumference
    with quiet():
        if not isinstance(ring, SmoothRing):
            line.cut_at_s(np.linspace(0, optics.circumference, _CUTS, endpoint=False)[1:])
        insert_thin(line, _NAME, kick, float(optics.s[np.abs(density - mean).argmin()]))
        line.build_tracker()
        line.xfields.ibs_configure(update_every=1)
        return kick, line.twiss4d()


def _size(twiss: Any, plane: str, emittance: float, spread: float) -> float:
    beta, dispersion = twiss[f"bet{plane}", _NAME], twiss[f"d{plane}", _NAME]
    return math.sqrt(beta * emittance + (dispersion * spread) ** 2)
