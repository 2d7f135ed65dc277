"""A ring with no lattice: one rotation a turn, whose angle depends on amplitude and momentum."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from kickers.arguments import typed
from kickers.checks import finite, pair, positive
from kickers.errors import InputError
from kickers.particle import Particle, as_particle
from lattices.optics import LocalOptics, Optics, Rf
from lattices.ring import Ring

if TYPE_CHECKING:
    import xtrack as xt


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothRing(Ring):
    """Kickers and monitors are thin here, and all sit at s = 0, ahead of the map."""

    beta: tuple[float, float]

    def optics_at(self, s: float) -> LocalOptics:
        finite(s, "s")
        x, y = np.sqrt(self.beta)
        nothing = (0.0, 0.0, 0.0, 0.0)
        normalising = np.diag([x, 1 / x, y, 1 / y])
        return LocalOptics(0.0, self.beta, (0.0, 0.0), (0.0, 0.0), nothing, nothing, normalising)

    def for_bunch(self) -> SmoothRing:
        if self.optics.rf is None:
            raise InputError(
                "= true needs RF. Give the smooth ring a synchrotron_tune, or let the beam coast.",
                key="bunched",
            )
        return self

    @typed
    def line(self, bunched: bool = False) -> xt.Line:
        return self.cut_line(bunched, ())

    def cut_line(self, bunched: bool, places: Sequence[float]) -> xt.Line:
        """The line with its map cut at these places. β is constant, and the phase grows evenly."""
        import xtrack as xt

        from lattices.xsuite.lines import reference_particle

        optics, elements = self.optics, {}
        for index, length in enumerate(np.diff([0.0, *places, optics.circumference]).tolist()):
            share = length / optics.circumference
            elements[f"one_turn.{index}" if places else "one_turn"] = xt.LineSegmentMap(
                length=length,
                qx=share * optics.tunes[0],
                qy=share * optics.tunes[1],
                betx=self.beta[0],
                bety=self.beta[1],
                dqx=share * optics.chromaticity[0],
                dqy=share * optics.chromaticity[1],
                det_xx=share * optics.detuning,
                det_xy=share * optics.cross_detuning,
                det_yy=share * optics.vertical_detuning,
                det_yx=share * optics.cross_detuning,
                **(self._synchrotron_motion(share) if bunched else self._slip(length)),
            )
        if self.aperture is not None:
            elements["pipe"] = xt.LimitEllipse(a=self.aperture, b=self.aperture)
        line = xt.Line(elements=elements, element_names=list(elements))
        line.particle_ref = reference_particle(self.particle)
        line.twiss_default["method"] = "6d" if bunched else "4d"
        return line

    @typed
    def deck(self, bunched: bool = False) -> NoReturn:
        raise InputError(
            '= "smooth" has no lattice, and MAD-X has no element for its detuning. Use Xsuite.',
            key="lattice",
        )

    def _slip(self, length: float) -> dict[str, object]:
        return {
            "longitudinal_mode": "nonlinear",
            "momentum_compaction_factor": self.optics.momentum_compaction,
            "slippage_length": length,
            "voltage_rf": 0.0,
            "frequency_rf": 0.0,
            "phase_rf": 0.0,
        }

    def _synchrotron_motion(self, share: float) -> dict[str, object]:
        rf = self.for_bunch().optics.rf
        assert rf is not None
        tune = rf.synchrotron_tune
        slip = self.optics.slip_factor * self.optics.circumference
        return {
            "longitudinal_mode": "linear_fixed_qs",
            "qs": share * tune,
            "bets": slip / (math.tau * tune),
        }


def smooth_ring(
    particle: Particle,
    *,
    circumference: float,
    beta: Sequence[float],
    tunes: Sequence[float],
    detuning: float = 0.0,
    cross_detuning: float = 0.0,
    vertical_detuning: float = 0.0,
    chromaticity: Sequence[float] = (0.0, 0.0),
    momentum_compaction: float = 0.0,
    synchrotron_tune: float | None = None,
    aperture: float | None = None,
) -> Ring:
    """A one-turn map for `particle`, with this `circumference` in m and `momentum_compaction`.

    `beta` in m, `tunes` and `chromaticity` are pairs (x, y). `detuning`, `cross_detuning` and
    `vertical_detuning` are dνx/dJx, dνx/dJy and dνy/dJy, in 1/m. Without a `synchrotron_tune` the
    beam can only coast. `aperture` is the radius in m at which particles are lost.
    """
    particle = as_particle(particle)
    circumference = positive(circumference, "circumference")
    beta_x, beta_y = (positive(value, "beta") for value in pair(beta, "beta"))
    tune_x, tune_y = (positive(value, "tunes") for value in pair(tunes, "tunes"))
    compaction = finite(momentum_compaction, "momentum_compaction")
    slip_factor = compaction - 1 / particle.gamma**2
    aperture = None if aperture is None else positive(aperture, "aperture")
    optics = Optics(
        circumference=circumference,
        tunes=(tune_x, tune_y),
        chromaticity=pair(chromaticity, "chromaticity"),
        momentum_compaction=compaction,
        slip_factor=slip_factor,
        revolution_time=circumference / particle.speed,
        detuning=finite(detuning, "detuning"),
        cross_detuning=finite(cross_detuning, "cross_detuning"),
        vertical_detuning=finite(vertical_detuning, "vertical_detuning"),
        rf=None if synchrotron_tune is None else _linear_rf(synchrotron_tune, slip_factor),
        s=np.array([0.0, circumference]),
        beta_x=np.full(2, beta_x),
        beta_y=np.full(2, beta_y),
        dispersion_x=np.zeros(2),
    )
    content = repr((particle, optics, beta_x, beta_y, aperture))
    return SmoothRing(
        name="smooth",
        particle=particle,
        optics=optics,
        fingerprint=hashlib.sha256(content.encode()).hexdigest(),
        pipe_radius=aperture,
        aperture=aperture,
        beta=(beta_x, beta_y),
    )


def _linear_rf(synchrotron_tune: float, slip_factor: float) -> Rf:
    if not 0 < finite(synchrotron_tune, "synchrotron_tune") < 0.5:
        raise InputError(f"= {synchrotron_tune:g} must lie between 0 and 0.5.", "synchrotron_tune")
    if slip_factor == 0:
        raise InputError(
            "puts the beam on transition, where there is no synchrotron motion.",
            key="momentum_compaction",
        )
    return Rf(float(synchrotron_tune))
