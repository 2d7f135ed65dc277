"""The job of `stripline fit`: from data files to estimates with errors."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from kickers.errors import InputError, warn
from tracking.engines.theory.validity import theory_error
from tracking.experiment.experiment import Experiment
from tracking.experiment.kicks import plane_of
from tracking.jobs.fit.bias import with_bias
from tracking.jobs.fit.calibration import fitted_monitors, scale_error, sets_the_scale
from tracking.jobs.fit.combining import TheoryFit, theory_fit
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import Estimate, FitResult, FittedMonitor, FittedShot
from tracking.jobs.fit.quality import quality_of
from tracking.jobs.fit.quantities import Quantities
from tracking.jobs.fit.refining import refined
from tracking.jobs.fit.tracked import Tracked
from tracking.jobs.fit.unknowns import EMITTANCE_TRUST
from tracking.measurements.records import Record, read_records
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.study.study import Study

MAX_FILES = 50
_FAR_FROM_STUDY = 4.0

PathLike = str | os.PathLike[str]
Tracking = Callable[[Study, Experiment, Estimates, Progress], Tracked]


def fit_data(
    study: Study,
    files: PathLike | Sequence[PathLike],
    *,
    delays: Sequence[int] | None = None,
    bpm: str | int | Sequence[str | int] | None = None,
    bunch: int | None = None,
    unit: str | None = None,
    kick_turn: int | None = None,
    refine: bool = False,
    progress: Progress = silent,
) -> FitResult:
    """Fit the monitors' positions in the echo's plane, in one file for each shot.

    `delays` holds one for each file, or one for all; without it they come from the files' headers,
    or for a single file from the study. `bpm` is a monitor's or a column's name, or its place from
    1, or a list of those, or "all". `bunch` is a bunch's number. `unit` is that of the positions
    where a file names none, and `kick_turn` the dipole's turn in the files' count.

    The model is the theory, or with `refine` the study's own engine.
    """
    bpms = list(bpm) if isinstance(bpm, list | tuple) and bpm else [bpm]
    for each in bpms:
        is_lone = each is None and len(bpms) == 1
        if not (is_lone or isinstance(each, str | Integral)) or isinstance(each, bool):
            raise InputError(f"= {bpm!r} must be monitors' names or places.", key="bpm")
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not 1 <= len(paths) <= MAX_FILES:
        raise InputError(f"A fit takes from 1 to {MAX_FILES} data files, and has {len(paths)}.")
    options = {"bunch": bunch, "unit": unit, "kick_turn": kick_turn, "plane": plane_of(study)}
    records = [read_records(Path(path), bpms=bpms, **options) for path in paths]  # type: ignore[arg-type]
    return fit_records(study, records, delays, refined if refine else with_bias, progress)


def fit_records(
    study: Study,
    files: Sequence[Record | Sequence[Record]],
    delays: Sequence[int] | None = None,
    tracking: Tracking | None = None,
    progress: Progress = silent,
) -> FitResult:
    """Each of `files` is one shot's record, or its records by monitor."""
    with gathered() as caught:
        fit = theory_fit(
            study, [[each] if isinstance(each, Record) else each for each in files], delays
        )
        solution, experiment, first = (
            fit.solution,
            fit.experiment,
            fit.solution.family.shots[0].record,
        )
        quantities = Quantities(
            solution.family,
            experiment.monitor.beta[experiment.plane],
            experiment.path_length_shifts[0],
            experiment.q if first.q is None else first.q,
        )
        found = Estimates(solution, quantities, scale_error(fit.channels))
        timed = fit.study.with_values({"echo.delay": experiment.delay, "echo.turns": None})
        tracked = (
            tracking(timed, experiment, found, progress)
            if tracking
            else Tracked(found, found.all, {})
        )
        found, is_refined = tracked.found, tracking is refined
        monitors = _monitors(fit, found.shots)
        if not is_refined:
            _warn_outside_theory(found, experiment)
        quality = quality_of(
            found.shots, found.solution.noise, "" if is_refined else " --refine may mend it."
        )
        _warn_of_surprises(tracked.estimates, experiment)
    warn(*caught)

    def marked(estimate: Estimate) -> Estimate:
        return replace(estimate, poor=quality.poor and estimate.value is not None)

    return FitResult(
        study=study,
        **{name: marked(estimate) for name, estimate in tracked.estimates.items()},
        diffusion_action=None if tracked.estimates["diffusion"].value is None else found.action,
        assumed_emittance=experiment.beam.emittance if found.solution.problem.beam_size else None,
        shots=found.shots,
        notes=(*_notes(replace(fit, solution=found.solution)), *filter(None, [tracked.note])),
        warnings=tuple(caught),
        quality=quality,
        monitors=monitors,
        refined=is_refined,
        engine=tracked.engine,
        bias=tracked.bias,
    )


def _monitors(fit: TheoryFit, shots: Sequence[FittedShot]) -> tuple[FittedMonitor, ...]:
    channels, first = fit.channels, shots[0]
    if len(channels) == 1:
        offsets = tuple(shot.offset for shot in shots)
        channels = [replace(channels[0], gain=1, noise=first.noise or 1e-300, offsets=offsets)]
    if sets_the_scale(channels).s is None and channels[0].fault:
        warn(
            f"monitor.at is taken for the place of {sets_the_scale(channels).name}, since "
            f"{channels[0].name} is left out. Its β sets the emittance and the diffusion."
        )
    return fitted_monitors(channels, first.in_metres)


def _warn_outside_theory(found: Estimates, experiment: Experiment) -> None:
    family = found.solution.family
    model = family.model(found.solution.unknowns, max(family.shots, key=lambda shot: shot.delay))
    is_measured = found.all["diffusion"].value is not None
    theory_error(experiment, model if is_measured else replace(model, d0=0.0, d1=0.0))


def _notes(fit: TheoryFit) -> Iterator[str]:
    experiment, family = fit.experiment, fit.solution.family
    if fit.solution.problem.beam_size:
        yield (
            "The data do not fix the emittance. The other figures take the study's, "
            f"{1e6 * experiment.beam.emittance:.3g} µm ± {EMITTANCE_TRUST:.0%}, and their errors "
            "count that."
        )
    if len(fit.channels) == 1 and family.shots[0].record.by_place:
        yield f'The place given with --bpm is that of "{fit.channels[0].name}".'
    low, high = (edge.centroid_tune for edge in family.bounds)
    edge = "a half-integer" if high - low == 0.5 else "either end"
    yield (
        f"The study puts the tune between {low:g} and {high:g}. One monitor cannot tell: "
        f"beyond {edge}, the detuning would have the other sign."
    )
    known = [each for each in fit.channels if each.s is not None and not each.fault]
    beta, scaled = (
        experiment.monitor.beta[experiment.plane],
        "Emittance, detuning and diffusion take",
    )
    if len(known) > 1:
        yield (
            f"{scaled} the mean gain of {len(known)} monitors as 1, at the lattice's β. The "
            f"errors count the {scale_error(fit.channels):.2%} that their scatter leaves in doubt."
        )
    else:
        name = (
            sets_the_scale(fit.channels).name if known or len(fit.channels) > 1 else "the monitor"
        )
        whose = (
            "the lattice's there"
            if known
            else f"the study's at monitor.at = {experiment.monitor.s:.4g} m"
        )
        yield f"{scaled} the gain of {name} as exact, and its β as {beta:.4g} m, {whose}."


def _warn_of_surprises(found: Mapping[str, Estimate], experiment: Experiment) -> None:
    if (emittance := found["emittance"].value) is not None:
        ratio = emittance / experiment.beam.emittance
        if not 1 / _FAR_FROM_STUDY < ratio < _FAR_FROM_STUDY:
            warn(
                f"The emittance comes out {ratio:.2g} times the study's. Check the unit of the "
                "positions, and that monitor.at is this monitor's place."
            )
    if (detuning := found["detuning"].value) and detuning * experiment.detuning < 0:
        warn(
            "The detuning has the other sign than the study's. Check that the study's tune is on "
            "the right side of the half-integer."
        )
