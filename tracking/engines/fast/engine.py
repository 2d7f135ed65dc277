"""A run of the fast engine: the normal form for most of the beam, and tracking for the rest."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lattices.smooth import SmoothRing
from tracking.engines.fast.accuracy import cell_errors, model_error
from tracking.engines.fast.cache import checked_normal_form
from tracking.engines.fast.frames import momentum_unit
from tracking.engines.fast.normal_form import NormalForm
from tracking.engines.fast.probes import ProbeSetup
from tracking.engines.fast.sorting import Sorter
from tracking.engines.fast.state import initial_state
from tracking.engines.fast.timeline import PART, Tally, Timeline, with_long_steps
from tracking.engines.interface import (
    RefusalError,
    Signal,
    refuse_given_beam,
    refuse_unsteady_ring,
    signal_from_sums,
)
from tracking.experiment.beam import Particles
from tracking.experiment.bunch import rf_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.run import run_of, snapshots_in
from tracking.runtime.progress import Progress
from tracking.runtime.threads import thread_pool
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.loop import track_run
from tracking.tracker.loops.compiling import Single

MOST_TRACKED = 0.75
# In momentum spreads: a step between cavities then changes no chromatic phase by more than 2%.
_STEP_THAT_MATTERS = 0.02
_SET_UP = "Measuring the normal form (the very first run also compiles)"


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_unsteady_ring("fast", experiment)
    refuse_given_beam("fast", experiment)
    _refuse_other_buckets(experiment)
    whole = with_long_steps(experiment, run_of(experiment, experiment.particles.part(slice(0))))
    setup = ProbeSetup.of(experiment, whole)
    progress(_SET_UP, 0, 1)
    try:
        program, (form, check) = setup.program, checked_normal_form(setup)
    except RefusalError as refusal:
        raise RefusalError("fast", refusal.reason) from None
    progress(_SET_UP, 1, 1)
    errors, timeline = cell_errors(experiment, check), Timeline(experiment, whole, form, setup)
    sorter, states = (
        Sorter(experiment, setup, form, check, errors),
        _parts(experiment.particles, form, setup),
    )
    sorted_parts = (sorter.sort(*timeline.kicked(state, part)) for part, state in enumerate(states))
    is_tracked, cells = map(np.concatenate, zip(*sorted_parts, strict=True))
    if (share := is_tracked.mean()) > MOST_TRACKED:
        raise RefusalError(
            "fast", f"{share:.0%} of the beam is on or near a resonance or an aperture"
        )
    total = _follow(experiment, timeline, states, is_tracked, progress)
    if (ids := np.flatnonzero(is_tracked)).size:
        sample = ids[: experiment.most_tracked]
        tracked = with_long_steps(
            experiment, run_of(experiment, experiment.particles.part(sample)), len(states)
        )
        readings = track_run(CompiledBackEnd(tracked, program.code), progress)
        _add(total, Tally(readings.sums[0, :5], readings.lost, snapshots_in(tracked)), ids, sample)
    signal = signal_from_sums(total.sums, total.lost / cells.size, total.snapshots)
    held = np.bincount(cells[~is_tracked], minlength=errors.echo.size) / cells.size
    error = model_error(experiment, errors, signal, held, program.error_in(experiment))
    note = f"{100 * share:.2g}% of the beam is near a resonance or an aperture, and was tracked."
    notes = [note] * bool(share)
    if experiment.ripple and not isinstance(experiment.ring, SmoothRing):
        notes.append(
            "Ripple and jitter of the tune move only the tracked particles onto resonances."
        )
    return replace(signal, model_error=error, notes=tuple(notes))


def _refuse_other_buckets(experiment: Experiment) -> None:
    bucket = rf_of(experiment.ring.optics).bucket if experiment.beam.bunched else None
    if bucket is None:
        return
    if not bucket.is_one_sine:
        raise RefusalError("fast", "the ring's RF has more than one harmonic")
    places = (0.0, *(span.end for span in experiment.ring.spans if span.kind == "rfcavity"))
    step = np.ptp([experiment.ring.optics_at(s).delta for s in places])
    if step > _STEP_THAT_MATTERS * momentum_unit(experiment.beam):
        raise RefusalError(
            "fast", f"the ring's cavities work against each other, by {step:.2g} in δ"
        )


def _follow(
    experiment: Experiment,
    timeline: Timeline,
    states: list[Single],
    is_tracked: NDArray[np.bool_],
    progress: Progress,
) -> Tally:
    """The sums of the particles that the normal form holds."""

    def follow(part: int) -> Tally:
        return timeline.follow(np.where(is_tracked[part * PART :][:PART], 0, states[part]), part)

    if len(states) == 1:
        return follow(0)
    total = Tally(np.zeros((5, experiment.turns)), 0, {})
    with thread_pool(experiment.cores) as pool:
        try:
            for done, tally in enumerate(pool.map(follow, range(len(states))), start=1):
                total.sums += tally.sums
                total.snapshots |= tally.snapshots
                progress("Following the beam", done, len(states))
        finally:
            timeline.cancelled = True
    return total


def _add(total: Tally, tracked: Tally, ids: NDArray[np.intp], sample: NDArray[np.intp]) -> None:
    """Add the `sample` that was tracked, which stands for all of `ids`."""
    weight = ids.size / sample.size
    total.sums += weight * tracked.sums
    total.lost += round(weight * tracked.lost)
    for turn, points in total.snapshots.items():
        points[:, ids[ids < points.shape[1]]] = np.nan
        if turn in tracked.snapshots:
            shown = sample[sample < points.shape[1]]
            points[:, shown] = tracked.snapshots[turn][:, : shown.size]


@lru_cache(maxsize=2)
def _parts(particles: Particles, form: NormalForm, setup: ProbeSetup) -> list[Single]:
    starts = range(0, len(particles), PART)
    return [initial_state(particles.part(slice(i, i + PART)), form, setup) for i in starts]
