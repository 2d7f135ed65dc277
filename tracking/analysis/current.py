"""What the beam's current does to the echo, in figures and in words."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from kickers.errors import warn
from lattices.placement import PLANES, Plane
from tracking.experiment.collective.scattering import TooColdError, scattering
from tracking.experiment.collective.space_charge import (
    image_shift_per_ampere,
    synchrotron_shift_per_ampere,
    tune_shift_per_ampere,
)
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.relevance import (
    NEGLIGIBLE_SHIFT,
    negligible_current,
    scattering_blur,
    scattering_matters,
    scattering_of,
    space_charge_matters,
    tune_spread,
)

# The longitudinal force, which is left out, may change the synchrotron tune by this share.
_NEGLIGIBLE_SYNCHROTRON_SHIFT = 0.002

# To first order νs falls by half of the focusing that is lost, so this is all of it.
_HALF_THE_RF = 0.5


@dataclass(frozen=True)
class CollectiveEstimate:
    """What a mean `current`, in A, would do to the echo. All figures are for the unkicked beam.

    `tune_shift` (x, y) is that of space charge at the beam's centre, and `tune_spread` is
    ε |dν/dJ| in the echo's `plane`. Scattering makes εx, εy and σδ² grow at `growth_rates`, in
    1/s, diffuses as `scattering_d1`, in m² a turn, and takes the share `scattering_loss` of the
    echo. The two flags say whether the run has each effect.
    """

    current: float
    tune_shift: tuple[float, float]
    tune_spread: float
    growth_rates: tuple[float, float, float]
    scattering_d1: float
    scattering_loss: float
    negligible_current: float
    space_charge_tracked: bool = False
    scattering_tracked: bool = False
    plane: Plane = "x"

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
    scattered = scattering_of(experiment, current)
    return CollectiveEstimate(
        current=current,
        tune_shift=(current * shift_x, current * shift_y),
        tune_spread=tune_spread(experiment),
        growth_rates=scattered.growth_rates,
        scattering_d1=scattered.d1,
        scattering_loss=-math.expm1(-scattering_blur(experiment, scattered)),
        negligible_current=negligible_current(experiment),
        space_charge_tracked=experiment.space_charge is not None,
        scattering_tracked=experiment.scatters,
        plane=PLANES[beam.plane],
    )


def check_current(experiment: Experiment) -> None:
    """Warn of each effect of `beam.current` that matters, and is not tracked."""
    estimate = collective_estimate(experiment)
    if estimate is None or not estimate.current:
        return
    current = amperes(estimate.current)
    try:
        scattering(experiment.ring, experiment.beam, estimate.current)
    except TooColdError as error:
        if experiment.scatters:
            raise
        warn(f"{error} Scattering is left out, and its figures are given as 0.")
    if experiment.space_charge:
        _check_what_space_charge_lacks(experiment, estimate)
    lacks_charge = space_charge_matters(experiment) and not experiment.space_charge
    lacks_scattering = scattering_matters(experiment) and not experiment.scatters
    if lacks_charge or lacks_scattering:
        lacking = "Space charge is not" if lacks_charge else "Scattering is not"
        warn(
            f"At {current}, {effects_clause(estimate)}. "
            f"{lacking if experiment.is_collective else 'Neither is'} in the tracked echo. "
            f"Both can be neglected below {amperes(estimate.negligible_current)}."
        )


def _check_what_space_charge_lacks(experiment: Experiment, estimate: CollectiveEstimate) -> None:
    ring, beam = experiment.ring, experiment.beam
    if beam.bunched:
        shift = estimate.current * synchrotron_shift_per_ampere(ring, beam)
        if shift < -_HALF_THE_RF:
            warn(
                "The longitudinal space-charge force is not tracked, and at this current it is "
                "stronger than the RF's focusing. The bunch would be much longer than this one."
            )
        elif abs(shift) > _NEGLIGIBLE_SYNCHROTRON_SHIFT:
            warn(
                "The longitudinal space-charge force is not tracked. It would "
                f"{'raise' if shift > 0 else 'lower'} the synchrotron tune in the bunch's centre "
                f"by about {abs(shift):.1%}, and so move the best delay by up to as much."
            )
    if ring.pipe_radius and ring.aperture is None:
        shift = estimate.current * image_shift_per_ampere(ring, beam, ring.pipe_radius)
        if abs(shift) > NEGLIGIBLE_SHIFT * estimate.tune_spread:
            warn(
                f"The images in this ring's pipe would lower the centroid's tune by up to "
                f'{-shift:.2g}. Set ring.aperture = "{1e3 * ring.pipe_radius:g} mm" to track them.'
            )
    if experiment.monitor_keeps_clock_time:
        warn(
            "Space charge takes a coasting beam as the same all round the ring, so it averages "
            "over what a pulse does to each part of it. That is right only for a flat pulse of "
            "whole turns, and while the beam slips little."
        )


def current_row(estimate: CollectiveEstimate) -> tuple[str, str]:
    tracked = ("neither is", "space charge is", "scattering is", "both are")
    which = tracked[estimate.space_charge_tracked + 2 * estimate.scattering_tracked]
    return f"at {amperes(estimate.current)}", f"{effects_clause(estimate)}; {which} tracked"


def effects_clause(estimate: CollectiveEstimate) -> str:
    if estimate.current and not any(estimate.growth_rates):
        loss = "an unknown share"
    elif estimate.scattering_loss > 0.995:
        loss = "all"
    elif estimate.scattering_loss >= 0.01:
        loss = f"about {estimate.scattering_loss:.0%}"
    else:
        loss = "under 1%"
    shift = estimate.tune_shift[PLANES.index(estimate.plane)]
    return (
        f"space charge lowers the tune by up to {-shift:.2g}, against a spread of "
        f"{estimate.tune_spread:.2g} from the detuning, and intrabeam scattering takes {loss} of "
        "the echo"
    )


def amperes(current: float) -> str:
    steps = ((1.0, "A"), (1e-3, "mA"), (1e-6, "µA"), (1e-9, "nA"))
    size, unit = next((step for step in steps if current >= step[0]), steps[-1])
    return f"{current / size:.3g} {unit}"
