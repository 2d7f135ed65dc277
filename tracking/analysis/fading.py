"""What each cause of fading takes of an echo at any delay, by the theory, with qτ held."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import with_halo
from tracking.engines.theory.signal import echo_signal
from tracking.experiment.collective.bunches import bunch_length
from tracking.experiment.collective.scattering import scattering_in
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.relevance import chromatic_memory, scattering_of
from tracking.tracker.effects.gas import Scatterers

# In widths of the echo: where its peak is looked for.
_ABOUT_THE_ECHO = np.linspace(-1.5, 1.5, 31)


@dataclass(frozen=True)
class Fading:
    """A cause in the theory's terms, which `EchoModel` explains.

    The tune's variance gains twice `chromatic` a turn through δ, and amplitudes lose `damping`.
    """

    d0: float = 0.0
    d1: float = 0.0
    d2: float = 0.0
    other_d1: float = 0.0
    gas: Scatterers | None = None
    chromatic: float = 0.0
    damping: float = 0.0

    def chromatic_blur(self, model: EchoModel) -> float:
        memory = chromatic_memory(model.delay, model.synchrotron_tune) if self.chromatic else 0.0
        return math.tau**2 * self.chromatic * memory


def scattering_fading(experiment: Experiment) -> Fading:
    """In the beam as it is once the dipole's kick has filamented."""
    ring, beam, optics = experiment.ring, experiment.beam, experiment.ring.optics
    if not scattering_of(experiment, experiment.current or 0.0).diffusion:
        return Fading()
    growth = 1 + experiment.first_amplitude**2 / 2
    x, y = beam.ordered((growth * beam.emittance, beam.emittances[1 - beam.plane]))
    wider = replace(beam, emittance_x=x, emittance_y=y)
    found = scattering_in(ring, beam, experiment.current or 0.0, wider, bunch_length(ring, beam))
    own, other = (rate * optics.revolution_time for rate in beam.ordered(found.diffusion))
    chromatic = optics.chromaticity[beam.plane] ** 2 * found.momentum_diffusion
    return Fading(d1=growth * own, other_d1=other, chromatic=chromatic)


def _radiation_fading(experiment: Experiment) -> Fading:
    if (radiation := experiment.radiation) is None:
        return Fading()
    beam, plane = experiment.beam, experiment.plane
    own, other = (
        radiation.excitation[each] / beam.emittances[each] for each in beam.ordered((0, 1))
    )
    chromatic = experiment.ring.optics.chromaticity[plane] ** 2 * radiation.excitation[2]
    return Fading(d1=own, other_d1=other, chromatic=chromatic, damping=radiation.damping[plane])


class Fadings:
    """Of an experiment, and of the theory's `model` of it."""

    def __init__(self, experiment: Experiment, model: EchoModel) -> None:
        self._model, self._beam = replace(model, quick=True), experiment.beam
        asked = experiment.d1 / experiment.beam.emittance**2
        self.causes = {
            "gas": Fading(gas=model.gas),
            "scattering": scattering_fading(experiment),
            "radiation": _radiation_fading(experiment),
            "diffusion": Fading(model.d0, asked, model.d2, model.other_d1),
        }

    def factor(self, cause: str, delay: int) -> float:
        fading = self.causes[cause]
        return 1.0 if fading == Fading() else self.height(delay, fading) / self.height(delay)

    def whole_height(self, delay: int) -> float:
        """With all causes together."""
        rates: dict[str, Any] = {
            name: sum(getattr(fading, name) for fading in self.causes.values())
            for name in vars(Fading()).keys() - {"gas"}
        }
        return self.height(delay, Fading(**rates, gas=self._model.gas))

    def height(self, delay: int, fading: Fading | None = None) -> float:
        """Of the echo with no spread of momenta, and no other cause of fading."""
        model, fading = self._at(delay), fading or Fading()
        terms = {name: getattr(fading, name) for name in ("d0", "d1", "d2", "other_d1", "gas")}
        faded = with_halo(replace(model, chromatic_spread=0.0, **terms), self._beam)
        width = 1 / (abs(model.shear) * math.sqrt(2 + model.kick**2))
        turns = np.maximum(2 * model.pivot + width * _ABOUT_THE_ECHO, model.pivot)
        loss = fading.chromatic_blur(model) + 2 * delay * fading.damping
        return float(np.abs(echo_signal(faded, turns)).max()) * math.exp(-loss)

    def _at(self, delay: int) -> EchoModel:
        """The lenses of a train or a pulse keep their lag behind the `delay`."""
        model = self._model
        lenses = tuple(lens * model.delay / delay for lens in model.lenses)
        return replace(model, delay=delay, lenses=lenses)
