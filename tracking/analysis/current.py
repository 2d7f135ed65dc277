"""What the beam's current does to the echo, in figures and in words."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from kickers.errors import warn
from lattices.placement import PLANES, Plane
from tracking.experiment.bunch import NoEquilibriumError, bunch_of, rf_of
from tracking.experiment.collective.bunches import bunch_length
from tracking.experiment.collective.scattering import TooColdError, scattering
from tracking.experiment.collective.space_charge import (
    image_shift_per_ampere,
    tune_shift_per_ampere,
)
from tracking.experiment.collective.wake import LEAST_G, g_factor, wake_per_ampere
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.relevance import (
    NEGLIGIBLE_SHIFT,
    negligible_current,
    negligible_for_bunch,
    scattering_blur,
    scattering_matters,
    scattering_of,
    space_charge_matters,
    tune_spread,
)

# Below this g the beam is a quarter as wide as its pipe, or as its bunch is long.
_SMALL_G = 4 * LEAST_G
# What the longitudinal force leaves out may change the synchrotron tune by this share.
_LEFT_OUT = 0.01
# In 1000 turns, one longitudinal kick a turn heats a bunch by under 0.1% at this synchrotron tune,
# and by 1% at twice it.
_FASTEST_SYNCHROTRON = 0.05
# The tracked shift is right to 3% from −37% to +13%, and 8% off at +40%.
_LARGE_SHIFT = 0.25


@dataclass(frozen=True)
class CollectiveEstimate:
    """What a mean `current`, in A, would do to the echo. All figures are for the unkicked beam.

    `tune_shift` (x, y) is that of space charge at the beam's centre, and `tune_spread` is
    ε |dν/dJ| in the echo's `plane`. Scattering makes εx, εy and σδ² grow at `growth_rates`, in
    1/s, diffuses as `scattering_d1`, in m² a turn, and takes the share `scattering_loss` of the
    echo. The flags say whether the run has each effect.

    The run's bunch has the rms `bunch_length` in m. Its longitudinal field has this `g_factor`, and
    leaves small amplitudes the `synchrotron_tune`, which is None if there is no equilibrium.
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
    longitudinal_tracked: bool = False
    bunch_length: float | None = None
    g_factor: float | None = None
    synchrotron_tune: float | None = None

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
    tune = None
    if beam.bunched and beam.momentum_spread:
        with suppress(NoEquilibriumError):
            wake = beam.wake or current * wake_per_ampere(ring, beam)
            tune = bunch_of(ring.optics, beam.momentum_spread, wake).central_tune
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
        longitudinal_tracked=bool(beam.wake),
        bunch_length=bunch_length(ring, beam) if beam.bunched else None,
        g_factor=g_factor(ring, beam) if beam.bunched else None,
        synchrotron_tune=tune,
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
    if experiment.beam.wake:
        _check_longitudinal_force(experiment, estimate)
    elif estimate.current > negligible_for_bunch(experiment):
        warn(
            f"The longitudinal space-charge force is not tracked. At {current} it "
            f"{_longitudinal_clause(estimate)}. At no current that is "
            f"{rf_of(experiment.ring.optics).synchrotron_tune:.4g}."
        )
    lacks_charge = space_charge_matters(experiment) and not experiment.space_charge
    lacks_scattering = scattering_matters(experiment) and not experiment.scatters
    if lacks_charge or lacks_scattering:
        lacking = "Space charge is not" if lacks_charge else "Scattering is not"
        has_one = estimate.space_charge_tracked or estimate.scattering_tracked
        warn(
            f"At {current}, {effects_clause(estimate)}. "
            f"{lacking if has_one else 'Neither is'} in the tracked echo. "
            f"Both can be neglected below {amperes(estimate.negligible_current)}."
        )


def _check_longitudinal_force(experiment: Experiment, estimate: CollectiveEstimate) -> None:
    ring, beam, g = experiment.ring, experiment.beam, estimate.g_factor or LEAST_G
    bare = rf_of(ring.optics).synchrotron_tune
    shift = abs((estimate.synchrotron_tune or 0.0) / bare - 1) if bare else 0.0
    grown = (
        beam.emittance * (1 + experiment.first_amplitude**2 / 2),
        beam.emittances[1 - beam.plane],
    )
    x, y = beam.ordered(grown)
    weaker = 1 - g_factor(ring, replace(beam, emittance_x=x, emittance_y=y)) / g
    if g < _SMALL_G and shift > _LEFT_OUT:
        warn(
            "The longitudinal space-charge force is rough, because the beam is not thin beside its "
            f"pipe, or beside the bunch's length: its g-factor is only {g:.2g}."
        )
    elif weaker * shift > _LEFT_OUT:
        warn(
            "The longitudinal space-charge force is that of the unkicked beam. Once the kick has "
            f"widened the beam it is about {weaker:.0%} weaker, which moves the synchrotron tune "
            f"back by up to {weaker * shift:.1%}."
        )
    if shift > _LARGE_SHIFT:
        warn(
            f"The longitudinal space-charge force moves the synchrotron tune by {shift:.0%}. The "
            "tracked bunch's centre may miss so large a shift by a tenth."
        )
    if bare > _FASTEST_SYNCHROTRON and shift > _LEFT_OUT:
        warn(
            "The longitudinal space-charge force acts once a turn, which is too seldom for a "
            f"synchrotron tune of {bare:.2g}. The bunch may not keep its shape."
        )


def _longitudinal_clause(estimate: CollectiveEstimate) -> str:
    if estimate.synchrotron_tune is None:
        return "leaves the bunch no equilibrium, and so no synchrotron tune"
    return f"gives a central synchrotron tune of {estimate.synchrotron_tune:.4g}"


def _check_what_space_charge_lacks(experiment: Experiment, estimate: CollectiveEstimate) -> None:
    ring, beam = experiment.ring, experiment.beam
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
    text = f"{effects_clause(estimate)}; {which} tracked"
    if estimate.longitudinal_tracked:
        text += f". The longitudinal force is tracked, and {_longitudinal_clause(estimate)}"
    return f"at {amperes(estimate.current)}", text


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
