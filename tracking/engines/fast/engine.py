"""A run of the fast engine: the normal form, its check, and the beam in parts."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tracking.engines.fast.accuracy import model_error, phase_errors
from tracking.engines.fast.cache import checked_normal_form
from tracking.engines.fast.kernels.compiling import Single
from tracking.engines.fast.normal_form import NormalForm
from tracking.engines.fast.probes import Survey
from tracking.engines.fast.resonances import Resonances
from tracking.engines.fast.state import initial_state
from tracking.engines.fast.timeline import Tally, Timeline
from tracking.engines.interface import Signal, refuse_unsteady_ring, signal_from_sums
from tracking.experiment.beam import Particles
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress

# The parts have one size on every machine, so that the result does not depend on the cores.
_PART = 32768
_SET_UP = "Measuring the normal form (the very first run also compiles)"
_LOSSES_TO_QUALIFY = 0.005
_RESONANT_LOSSES = (
    "Part of the beam reaches a resonance, where this engine's losses can be up to twice too high."
)


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_unsteady_ring("fast", experiment)
    survey = Survey.of(experiment)
    progress(_SET_UP, 0, 1)
    form, resonances, check = checked_normal_form(survey)
    progress(_SET_UP, 1, 1)
    errors = phase_errors(experiment, survey, check)
    count = len(experiment.particles)
    tally = _follow_beam(experiment, form, resonances, survey, progress)
    signal = signal_from_sums(tally.sums, tally.lost / count, tally.snapshots)
    error = model_error(experiment, errors, signal, tally.beyond_fit / count)
    is_doubtful = len(resonances.terms) and signal.lost > _LOSSES_TO_QUALIFY
    return replace(signal, model_error=error, notes=(_RESONANT_LOSSES,) if is_doubtful else ())


def _follow_beam(
    experiment: Experiment,
    form: NormalForm,
    resonances: Resonances,
    survey: Survey,
    progress: Progress,
) -> Tally:
    timeline, states = (
        Timeline(experiment, form, resonances, survey),
        _parts(experiment.particles, form, survey),
    )

    def follow(part: int) -> Tally:
        return timeline.follow(states[part].copy(), part)

    if len(states) == 1:
        return follow(0)
    total = Tally(np.zeros((5, experiment.turns)))
    with ThreadPoolExecutor(experiment.cores) as pool:
        try:
            for done, tally in enumerate(pool.map(follow, range(len(states))), start=1):
                total.sums += tally.sums
                total.lost += tally.lost
                total.beyond_fit += tally.beyond_fit
                total.snapshots |= tally.snapshots
                progress("Following the beam", done, len(states))
        finally:
            timeline.cancelled = True
    return total


@lru_cache(maxsize=2)
def _parts(particles: Particles, form: NormalForm, survey: Survey) -> list[Single]:
    starts = range(0, len(particles), _PART)
    return [initial_state(particles.part(slice(i, i + _PART)), form, survey) for i in starts]
