"""What is fitted, how far each value is trusted beforehand, and what it means to the theory.

A shot's value is the sum of one that all shots share and one of its own. They are chosen so that
the data fix each nearly apart from the others: the tune and its slope are those at the action j*
that carries the signal.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from tracking.engines.theory.model import EchoModel
from tracking.experiment.experiment import echo_action


class Parameters(NamedTuple):
    kick: float = 0.0
    """The logarithm of the frame's amplitude in rms beam sizes. It stands for the emittance."""
    decay: float = 0.0
    """The rms spread of the phase advance, with the detuning's sign, over the frame's rate."""
    bend: float = 0.0
    """The share of the tune's slope at j* that its curvature gives."""
    halo: float = 0.0
    halo_width: float = 0.0
    """The halo's share, and the logarithm of its emittance over three times the core's."""
    tune: float = 0.0
    """The phase advance at j* less the frame's, over its rate."""
    lens: float = 0.0
    """The logarithm of q over the nominal one."""
    lens_phase: float = 0.0
    loss: float = 0.0
    tilt: float = 0.0
    """The exponent of the echo factor at j* and the frame's delay, and the share of d1 in it."""
    momentum: float = 0.0
    synchrotron: float = 0.0
    cross: float = 0.0
    """The shares by which ξσδ, νs and the cross-detuning exceed the nominal ones."""
    amplitude: float = 0.0
    """The logarithm of the first shot's amplitude over the frame's."""
    drive: float = 0.0
    size: float = 0.0
    """The logarithms of a shot's amplitude over the first's, and its emittance over the mean."""
    compression: float = 0.0
    """The share by which the monitors read the frame's amplitude too low."""


# The 1σ widths of the shared values. Those of the imperfections make the cases that have been seen
# in simulations of IOTA one to two σ: a slope that falls by a quarter up to j*, a quarter of the
# beam at three times the emittance, and monitors that read 5% low. Those of q, ξσδ, νs and the
# cross-detuning are how well a control room knows them. The rest only keep the search finite.
WIDTHS = Parameters(
    kick=1.0,
    decay=3.0,
    bend=0.25,
    halo=0.15,
    halo_width=0.35,
    tune=5.0,
    lens=0.2,
    loss=10.0,
    tilt=0.6,
    momentum=0.3,
    synchrotron=0.1,
    cross=0.3,
    amplitude=1.0,
    compression=0.05,
)
# The least rms by which values differ between shots. The data raise it where they show more.
JITTERS = Parameters(tune=0.002, lens=0.015, size=0.01)
# Between a constant D and the D ∝ J of scattering, and one σ short of that.
USUAL_TILT = 0.6
# A Gaussian envelope falls to half when the phases have spread by this many rad.
HALF_WAY = math.sqrt(math.log(4))


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@dataclass(frozen=True)
class Frame:
    """The scales of a series: an `amplitude` in √m, a `rate` of decay in rad a turn, a `tune`, a
    `delay`, and the `nominal` model of the ring and the beam.

    Unless it `has_unit`, the amplitude is the data's own. Bunching adds `path_length` to dν/dJ, in
    1/m.
    """

    amplitude: float
    rate: float
    tune: float
    delay: int
    nominal: EchoModel
    path_length: float = 0.0
    has_unit: bool = True

    def emittance(self, p: Parameters) -> float:
        return (self.amplitude / math.exp(_clipped(p.kick, -5, 7))) ** 2

    def core_emittance(self, p: Parameters) -> float:
        share, factor = self._halo(p)
        return self.emittance(p) / max(1 + share * (factor - 1), 0.3)

    def model(self, p: Parameters, nominal: EchoModel | None = None) -> EchoModel:
        """`nominal` has a shot's own lenses and delay."""
        nominal, (share, factor) = nominal or self.nominal, self._halo(p)
        kick = self.amplitude * math.exp(p.amplitude) / math.sqrt(self.core_emittance(p))
        action, size = echo_action(kick), math.exp(p.size)
        slope = p.decay * self.rate / math.sqrt(2 + kick**2)
        bend = _clipped(p.bend, -1.5, 0.9)
        shear, curvature = slope * (1 - bend), slope * bend / action
        cross_shear = (1 + p.cross) * nominal.cross_shear
        shift = action * (shear + curvature * action / 2) + cross_shear
        # An echo cannot grow much, and with no detuning it tells nothing of the diffusion.
        diffusion = 1.5 * max(p.loss, -0.5) / (max(abs(slope) * self.delay, 0.01) ** 2 * self.delay)
        momentum, synchrotron = 1 + p.momentum, _clipped(1 + p.synchrotron, 0.3, 3)
        emittances = nominal.emittances
        if emittances and self.has_unit:
            emittances = (self.core_emittance(p) * size, emittances[1])
        return replace(
            nominal,
            tune=self.tune + (p.tune * self.rate - shift) / math.tau,
            shear=shear * size,
            curvature=curvature * size**2,
            kick=kick * math.exp(p.drive - p.size / 2),
            halo_share=share,
            halo_factor=factor,
            lenses=tuple(math.exp(_clipped(p.lens, -5, 2)) * lens for lens in nominal.lenses),
            lens_phase=nominal.lens_phase + p.lens_phase,
            chromatic_spread=momentum * nominal.chromatic_spread,
            synchrotron_tune=synchrotron * nominal.synchrotron_tune,
            bucket_filling=nominal.bucket_filling * abs(momentum) / synchrotron,
            cross_shear=cross_shear,
            d0=diffusion * (1 - p.tilt) / size**2,
            d1=diffusion * p.tilt / action / size,
            d2=0.0,
            other_d1=0.0,
            emittances=emittances,
            quick=True,
        )

    def parameters(self, model: EchoModel, like: Parameters) -> Parameters:
        """Of the model's Gaussian beam, ring and diffusion, with the kicks of `like`."""
        kick = math.exp(like.kick + like.amplitude)
        action = echo_action(kick)
        diffusion = model.d0 + model.d1 * action
        advance = math.tau * (model.tune - self.tune) + model.shear * action + model.cross_shear
        fields = {
            "momentum": "chromatic_spread",
            "synchrotron": "synchrotron_tune",
            "cross": "cross_shear",
        }
        return Parameters(
            **{name: getattr(like, name) for name in ("kick", "amplitude", "drive", "lens")},
            **{
                name: getattr(model, field) / nominal - 1
                for name, field in fields.items()
                if (nominal := getattr(self.nominal, field))
            },
            decay=model.shear * math.sqrt(2 + kick**2) / self.rate,
            tune=advance / self.rate,
            loss=diffusion * model.shear**2 * self.delay**3 / 1.5,
            tilt=model.d1 * action / diffusion if diffusion else USUAL_TILT,
        )

    @staticmethod
    def _halo(p: Parameters) -> tuple[float, float]:
        """A share below 0 stands for a beam that has been scraped."""
        return _clipped(p.halo, -0.3, 0.9), 3 * math.exp(0.9 * math.tanh(p.halo_width / 0.9))
