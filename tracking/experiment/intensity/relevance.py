"""Whether space charge and scattering matter, against the tune spread that the echo lives on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tracking.experiment.collective.bunches import synchrotron_tune
from tracking.experiment.collective.scattering import Scattering, TooColdError, scattering
from tracking.experiment.collective.space_charge import tune_shift_per_ampere
from tracking.experiment.collective.wake import synchrotron_shift_per_ampere
from tracking.experiment.experiment import Experiment, echo_action

# What can be neglected: a tune shift of this share of the spread, and this loss of echo.
NEGLIGIBLE_SHIFT = 0.1
# A softer kick than this, in beam sizes, feels the shift sooner, by up to this factor.
_HARD_KICK, _MOST_SOONER = 2.0, 5.0
NEGLIGIBLE_LOSS = 0.01
# And this share of the synchrotron tune. At ξσδ = νs, a slip by so much of a period changes the
# echo by up to about 0.005.
_NEGLIGIBLE_SYNCHROTRON_SHIFT = 0.002

# So thin a beam has the largest Coulomb logarithm, and so the most scattering for each ampere.
_THIN_BEAM = 1e-12
_NO_SCATTERING = Scattering((0.0, 0.0, 0.0), 0.0, 0.0)


def scattering_of(experiment: Experiment, current: float) -> Scattering:
    """None where the theory has no answer. `check_current` says so."""
    try:
        return scattering(experiment.ring, experiment.beam, current) if current else _NO_SCATTERING
    except TooColdError:
        return _NO_SCATTERING


def negligible_current(experiment: Experiment) -> float:
    """The mean current in A below which every effect can be neglected."""
    experiment = replace(experiment, beam=replace(experiment.beam, wake=0.0))
    ring, beam = experiment.ring, experiment.beam
    for_shift = _negligible_shift(experiment) / abs(tune_shift_per_ampere(ring, beam)[beam.plane])
    blur = scattering_blur(experiment, scattering_of(experiment, _THIN_BEAM)) / _THIN_BEAM
    for_loss = NEGLIGIBLE_LOSS / blur if blur > 0 else math.inf
    return min(for_shift, for_loss, negligible_for_bunch(experiment))


def negligible_for_bunch(experiment: Experiment) -> float:
    """The same for the longitudinal force, whose slip of the chromatic phase grows with time."""
    ring, beam = experiment.ring, experiment.beam
    if not beam.bunched:
        return math.inf
    gain = max(
        abs(ring.optics.chromaticity[beam.plane]) * beam.momentum_spread * experiment.delay, 1
    )
    return _NEGLIGIBLE_SYNCHROTRON_SHIFT / (gain * abs(synchrotron_shift_per_ampere(ring, beam)))


def space_charge_matters(experiment: Experiment) -> bool:
    shift = (experiment.current or 0.0) * tune_shift_per_ampere(experiment.ring, experiment.beam)[
        experiment.plane
    ]
    return abs(shift) > _negligible_shift(experiment)


def scattering_matters(experiment: Experiment) -> bool:
    blur = scattering_blur(experiment, scattering_of(experiment, experiment.current or 0.0))
    return -math.expm1(-blur) > NEGLIGIBLE_LOSS


def _negligible_shift(experiment: Experiment) -> float:
    """It changes the echo by less than 0.005."""
    share = min(max(experiment.first_amplitude / _HARD_KICK, 1 / _MOST_SOONER), 1.0)
    return share * NEGLIGIBLE_SHIFT * tune_spread(experiment)


def tune_spread(experiment: Experiment) -> float:
    return abs(experiment.shear) / math.tau


def scattering_blur(experiment: Experiment, scattered: Scattering) -> float:
    """Scattering lowers the echo by exp(−blur): half the variance of the phase that it leaves."""
    optics, beam, delay = experiment.ring.optics, experiment.beam, experiment.delay
    action, d1 = echo_action(experiment.first_amplitude), scattered.d1 / beam.emittance**2
    by_detuning = 2 / 3 * d1 * action * experiment.shear**2 * delay**3
    tune = synchrotron_tune(experiment.ring, beam)
    chromatic = (2 * math.pi * optics.chromaticity[beam.plane]) ** 2 * scattered.momentum_diffusion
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
