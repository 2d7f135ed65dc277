"""The job of `stripline fit`: from data files to estimates with errors."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

from kickers.errors import InputError, warn
from lattices.smooth import SmoothRing
from tracking.engines.theory.parameters import path_length_shifts
from tracking.engines.theory.validity import warn_outside_theory
from tracking.experiment.experiment import Experiment
from tracking.experiment.kicks import plane_of
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import FittedShot
from tracking.jobs.fit.result import FitResult
from tracking.jobs.fit.shots import prepare_shots
from tracking.jobs.fit.solution import Solution, best_fit
from tracking.jobs.fit.unknowns import EMITTANCE_TRUST
from tracking.measurements.records import Record, read_record
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

MAX_FILES = 50
_POOR_FIT = 0.1
_FAR_FROM_STUDY = 4.0

PathLike = str | os.PathLike[str]


def fit_data(
    study: Study,
    files: PathLike | Sequence[PathLike],
    *,
    delays: Sequence[int] | None = None,
    bpm: str | int | None = None,
    bunch: int | None = None,
    unit: str | None = None,
    kick_turn: int | None = None,
) -> FitResult:
    """Fit the theory to one monitor's positions in the echo's plane, in one file for each shot.

    `delays` holds one for each file, or one for all; without it they come from the files' headers,
    or for a single file from the study. `bpm` is a monitor's or a column's name, or its place from
    1, and `bunch` a bunch's number. `unit` is that of the positions where a file names none, and
    `kick_turn` the dipole's turn in the files' count.
    """
    if not isinstance(bpm, str | Integral | None) or isinstance(bpm, bool):
        raise InputError(f"= {bpm!r} must be one monitor's name or place.", key="bpm")
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"A fit takes from 1 to {MAX_FILES} data files, and has {len(paths)}.")
    plane = plane_of(study)
    records = [
        read_record(Path(path), bpm=bpm, bunch=bunch, unit=unit, kick_turn=kick_turn, plane=plane)
        for path in paths
    ]
    return fit_records(study, records, delays)


def fit_records(
    study: Study, records: Sequence[Record], delays: Sequence[int] | None = None
) -> FitResult:
    _check_alike(records)
    with gathered() as caught:
        warn(*(text for record in records for text in record.warnings))
        shots, experiment = prepare_shots(study, records, delays)
        beta = experiment.monitor.beta[experiment.plane]
        size = math.sqrt(beta * experiment.beam.emittance) if records[0].in_metres else None
        solution = best_fit(shots, size)
        found = Estimates(solution, beta, path_length_shifts(experiment)[0])
        longest = max(solution.family.shots, key=lambda shot: shot.delay)
        model = solution.family.model(solution.unknowns, longest)
        is_measured = found.diffusion.value is not None
        warn_outside_theory(experiment, model if is_measured else replace(model, d0=0.0, d1=0.0))
        for shot in found.shots:
            _warn_of_poor_fit(shot, solution.unknowns.decay)
        _warn_of_surprises(found, experiment)
    warn(*caught)
    d0, d1 = found.diffusion_parts
    return FitResult(
        study=study,
        tune=found.tune,
        centroid_tune=found.centroid_tune,
        tune_spread=found.tune_spread,
        kick_sigma=found.kick_sigma,
        emittance=found.emittance,
        detuning=found.detuning,
        q=found.q(experiment.q if records[0].q is None else records[0].q),
        diffusion=found.diffusion,
        d0=d0,
        d1=d1,
        diffusion_action=found.diffusion_action,
        assumed_emittance=experiment.beam.emittance if solution.problem.beam_size else None,
        shots=found.shots,
        notes=_notes(experiment, solution),
        warnings=tuple(caught),
    )


def _check_alike(records: Sequence[Record]) -> None:
    for index, record in enumerate(records):
        if not record.in_metres and any(other.in_metres for other in records):
            raise InputError("names no unit, as other files do. Give --unit.", source=record.source)
        for other in records[:index]:
            if record.by_place and other.by_place and record.by_place != other.by_place:
                raise InputError(
                    f'has "{record.by_place}" in the place given with --bpm, where {other.source} '
                    f'has "{other.by_place}". The shots must share one monitor: give its name.',
                    source=record.source,
                )
            if record.positions.size and np.array_equal(record.positions, other.positions):
                raise InputError(
                    f"holds the same data as {other.source}, and would shrink the errors falsely. "
                    "Give each shot once.",
                    source=record.source,
                )


def _notes(experiment: Experiment, solution: Solution) -> tuple[str, ...]:
    low, high = (edge.centroid_tune for edge in solution.family.bounds)
    edge = "a half-integer" if high - low == 0.5 else "either end"
    chosen = dict.fromkeys(filter(None, (shot.record.by_place for shot in solution.family.shots)))
    monitor = experiment.monitor
    leaning = (
        "The data do not fix the emittance. The other figures take the study's, "
        f"{1e6 * experiment.beam.emittance:.3g} µm ± {EMITTANCE_TRUST:.0%}, and their errors "
        "count that."
    )
    beyond_the_model = (
        "The theory leaves out resonances and the kickers' higher harmonics. On a lattice, the "
        "truth can lie up to three errors away; q is the lens that the kicked beam feels."
    )
    return (
        *([leaning] if solution.problem.beam_size else []),
        *(f'The place given with --bpm is that of "{name}".' for name in chosen),
        *([] if isinstance(experiment.ring, SmoothRing) else [beyond_the_model]),
        f"The study puts the tune between {low:g} and {high:g}. Positions cannot tell: "
        f"beyond {edge}, the detuning would have the other sign.",
        f"Emittance, detuning and diffusion take the monitor's gain as exact, and its β as "
        f"{monitor.beta[experiment.plane]:.4g} m, the study's at monitor.at = {monitor.s:.4g} m.",
    )


def _warn_of_poor_fit(shot: FittedShot, decay: float) -> None:
    # The mean square over stretches as long as the first signal, less the monitor's noise.
    length = int(np.clip(2 / max(abs(decay), 1e-9), 20, shot.turns.size))
    sums = np.cumsum(np.concatenate([[0.0], (shot.positions - shot.model) ** 2]))
    noise = shot.noise**2 * (1 + 8 / math.sqrt(length))
    excess = (sums[length:] - sums[:-length]) / length - noise
    share = math.sqrt(2 * max(excess.max(), 0.0)) / shot.envelope.max()
    if share > _POOR_FIT:
        warn(
            f"{shot.source}: the model misses {share:.0%} of the first amplitude near turn "
            f"{shot.turns[np.argmax(excess) + length // 2]}. Check the delay of {shot.delay} turns "
            "and the study's ring and beam, and look at the picture."
        )


def _warn_of_surprises(found: Estimates, experiment: Experiment) -> None:
    if (emittance := found.emittance.value) is not None:
        ratio = emittance / experiment.beam.emittance
        if not 1 / _FAR_FROM_STUDY < ratio < _FAR_FROM_STUDY:
            warn(
                f"The emittance comes out {ratio:.2g} times the study's. Check the unit of the "
                "positions, and that monitor.at is this monitor's place."
            )
    if (detuning := found.detuning.value) and detuning * experiment.detuning < 0:
        warn(
            "The detuning has the other sign than the study's. Check that the study's tune is on "
            "the right side of the half-integer."
        )
