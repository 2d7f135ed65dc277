"""Space charge and scattering, set against the tune spread that the echo lives on."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from kickers.errors import warn
from tracking.engines.theory.model import shear_of
from tracking.engines.theory.parameters import path_length_shifts
from tracking.experiment.collective.scattering import Scattering, scattering
from tracking.experiment.collective.space_charge import tune_shift_per_ampere
from tracking.experiment.experiment import Experiment

# What can be neglected: a tune shift of this share of the spread, and this loss of echo.
NEGLIGIBLE_SHIFT = 0.1
NEGLIGIBLE_LOSS = 0.01

# So thin a beam has the largest Coulomb logarithm, and so the most scattering for each ampere.
_THIN_BEAM = 1e-12
_NO_SCATTERING = Scattering((0.0, 0.0, 0.0), 0.0, 0.0)


@dataclass(frozen=True)
class CollectiveEstimate:
    """What a mean `current`, in A, would do to the echo. All figures are for the unkicked beam.

    `tune_shift` (x, y) is that of space charge at the beam's centre, and `tune_spread` is
    ε |dνx/dJx|. Scattering makes εx, εy and σδ² grow at `growth_rates`, in 1/s, diffuses as
    `scattering_d1`, in m² a turn, and takes the share `scattering_loss` of the echo.
    """

    current: float
    tune_shift: tuple[float, float]
    tune_spread: float
    growth_rates: tuple[float, float, float]
    scattering_d1: float
    scattering_loss: float
    negligible_current: float

    @classmethod
    def from_json(cls, figures: dict[str, Any]) -> "CollectiveEstimate":
        pairs: dict[str, Any] = {
            name: tuple(value) for name, value in figures.items() if isinstance(value, list)
        }
        return cls(**(figures | pairs))

    def as_json(self) -> dict[str, Any]:
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
        }


def collective_estimate(experiment: Experiment) -> CollectiveEstimate | None:
    """The estimate at `beam.current`, or None for a study that gives no current."""
    current, ring, beam = experiment.current, experiment.ring, experiment.beam
    if current is None:
        return None
    shift_x, shift_y = tune_shift_per_ampere(ring, beam)
    scattered = scattering(ring, beam, current) if current else _NO_SCATTERING
    return CollectiveEstimate(
        current=current,
        tune_shift=(current * shift_x, current * shift_y),
        tune_spread=_shear(experiment) / (2 * math.pi),
        growth_rates=scattered.growth_rates,
        scattering_d1=scattered.d1,
        scattering_loss=-math.expm1(-_blur(experiment, scattered)),
        negligible_current=negligible_current(experiment),
    )


def negligible_current(experiment: Experiment) -> float:
    """The mean current in A below which both effects can be neglected."""
    ring, beam = experiment.ring, experiment.beam
    spread = _shear(experiment) / (2 * math.pi)
    for_shift = NEGLIGIBLE_SHIFT * spread / abs(tune_shift_per_ampere(ring, beam)[0])
    blur = _blur(experiment, scattering(ring, beam, _THIN_BEAM)) / _THIN_BEAM
    return min(for_shift, NEGLIGIBLE_LOSS / blur if blur > 0 else math.inf)


def check_current(experiment: Experiment) -> None:
    """Warn if `beam.current` is too high for an echo that is tracked without it."""
    estimate = collective_estimate(experiment)
    if estimate is None or estimate.current <= estimate.negligible_current:
        return
    warn(
        f"At {amperes(estimate.current)}, {effects_clause(estimate)}. Neither is in the tracked "
        f"echo. Both can be neglected below {amperes(estimate.negligible_current)}."
    )


def effects_clause(estimate: CollectiveEstimate) -> str:
    if estimate.scattering_loss > 0.995:
        loss = "all"
    elif estimate.scattering_loss >= 0.01:
        loss = f"about {estimate.scattering_loss:.0%}"
    else:
        loss = "under 1%"
    return (
        f"space charge lowers the tune by up to {-estimate.tune_shift[0]:.2g}, against a spread of "
        f"{estimate.tune_spread:.2g} from the detuning, and intrabeam scattering takes {loss} of "
        "the echo"
    )


def amperes(current: float) -> str:
    steps = ((1.0, "A"), (1e-3, "mA"), (1e-6, "µA"), (1e-9, "nA"))
    size, unit = next((step for step in steps if current >= step[0]), steps[-1])
    return f"{current / size:.3g} {unit}"


def _shear(experiment: Experiment) -> float:
    detuning = experiment.ring.optics.detuning + path_length_shifts(experiment)[0]
    return abs(shear_of(experiment.beam.emittance_x, detuning))


def _blur(experiment: Experiment, scattered: Scattering) -> float:
    """Scattering lowers the echo by exp(−blur): half the variance of the phase that it leaves."""
    optics, beam, delay = experiment.ring.optics, experiment.beam, experiment.delay
    # The action, in emittances, of the particles that carry an echo of the best strength.
    action = 2 + experiment.first_amplitude**2 / 2
    d1 = scattered.d1 / beam.emittance_x**2
    by_detuning = 2 / 3 * d1 * action * _shear(experiment) ** 2 * delay**3
    tune = optics.rf.synchrotron_tune if optics.rf and beam.bunched else 0.0
    chromatic = (2 * math.pi * optics.chromaticity[0]) ** 2 * scattered.momentum_diffusion
    return by_detuning + chromatic * chromatic_memory(delay, tune)


def chromatic_memory(delay: int, synchrotron_tune: float) -> float:
    """∫G² dt, where a step of δ at time t leaves the phase 2πξ G at the echo; 2τ³/3 if coasting.

    The step then swings as cos(2π νs n), and the phase that it gains before the lens counts against
    the rest.
    """
    # Eight samples a synchrotron period resolve the squared sines.
    steps = max(256, math.ceil(8 * synchrotron_tune * delay))
    ahead = (np.arange(steps) + 0.5) * delay / steps

    def gained(turns: Any) -> Any:
        return turns * np.sinc(2 * synchrotron_tune * turns)

    before, after = gained(delay + ahead) - 2 * gained(ahead), gained(ahead)
    return float(delay * np.mean(before**2 + after**2))
