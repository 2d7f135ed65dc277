"""The planned echo against the current, up to where the beam no longer decoheres."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from kickers.errors import warn
from tracking.experiment.bunch import NoEquilibriumError, bunch_of
from tracking.experiment.collective.bunches import synchrotron_tune
from tracking.experiment.collective.space_charge import tune_shift_per_ampere
from tracking.experiment.collective.wake import wake_per_ampere
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.relevance import tune_spread
from tracking.jobs.plan.line_search import midway
from tracking.jobs.plan.trials import RoughEvaluator, Setting, Trial, rough_particles
from tracking.runtime.progress import Progress
from tracking.study.study import Study

# The sweep ends at this tune shift, or where this share of the beam is lost.
_LARGEST_SHIFT, _MOST_LOST = 0.25, 0.5
_HALVINGS = 2
# While the echo stays within this share of that at no current, every other doubling is left out.
_UNCHANGED = 0.1


@dataclass(frozen=True)
class CurrentSweep:
    """The trials at each mean current in A, in rising order."""

    trials: dict[float, Trial]

    @property
    def coherent_above(self) -> float | None:
        """Between the last current at which the beam decoheres and the next, if there is one."""
        for lower, higher in pairwise(self.trials):
            if not self.trials[higher].decohered:
                return midway(lower, higher)
        return None

    def as_json(self) -> list[dict[str, Any]]:
        names = ("amplitude", "before", "decohered", "losses")
        return [
            {"current": current, "delay": trial.setting.delay}
            | {name: getattr(trial, name) for name in names}
            for current, trial in self.trials.items()
        ]


def sweep_current(
    study: Study, experiment: Experiment, setting: Setting, known: Trial | None, progress: Progress
) -> CurrentSweep:
    """The current doubles from a tune shift of about one spread, then closes in on the limit.

    It ends early where the bunch has no equilibrium. The trial at its own current may be `known`.
    """
    shift = abs(tune_shift_per_ampere(experiment.ring, experiment.beam)[experiment.plane])
    current = tune_spread(experiment) / shift
    if own := experiment.current:
        current = own * 2.0 ** math.floor(math.log2(current / own))
    while _delay_at(study, experiment, setting.delay, current) is None:
        current /= 2
    doublings = max(math.floor(math.log2(_LARGEST_SHIFT / (shift * current))), 0)
    trials: dict[float, Trial] = {own: known} if own and known else {}

    def decoheres(current: float) -> bool:
        if current in trials:
            return trials[current].decohered
        progress("Raising the current", len(trials), doublings + 2 + _HALVINGS)
        delay = _delay_at(study, experiment, setting.delay, current)
        moved = replace(setting, delay=delay or setting.delay)
        charged = study.with_values({"beam.current": current, "simulation.space_charge": True})
        particles = rough_particles(study, experiment.first_amplitude)
        trials[current] = RoughEvaluator(charged, particles, study.simulation.seed + 1)(moved)
        return trials[current].decohered

    decoheres(low := 0.0)
    for step in range(doublings + 1):
        high, change = current * 2**step, abs(trials[low].amplitude - trials[0.0].amplitude)
        if step % 2 and step < doublings and change < _UNCHANGED * trials[0.0].amplitude:
            continue
        if _delay_at(study, experiment, setting.delay, high) is None:
            warn("The sweep of currents ends where the bunch's own field leaves it no equilibrium.")
            break
        if not decoheres(high):
            for _ in range(_HALVINGS + (high > 3 * low > 0)):
                middle = midway(low, high)
                low, high = (middle, high) if decoheres(middle) else (low, middle)
            break
        if trials[low := high].lost > _MOST_LOST:
            break
    return CurrentSweep(dict(sorted(trials.items())))


def _delay_at(study: Study, experiment: Experiment, delay: int, current: float) -> int | None:
    """As many synchrotron periods as the plan has, where chromaticity makes those count.

    None if the bunch has no equilibrium.
    """
    ring, beam = experiment.ring, experiment.beam
    if not beam.bunched or study.simulation.longitudinal_space_charge is False:
        return delay
    try:
        bunch = bunch_of(ring.optics, beam.momentum_spread, current * wake_per_ampere(ring, beam))
    except NoEquilibriumError:
        return None
    if not ring.optics.chromaticity[beam.plane]:
        return delay
    return max(round(delay * synchrotron_tune(ring, beam) / bunch.tune), 1)
