"""One point of a scan: the job that a worker is given, and what it gives back."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from kickers.errors import InputError, warn
from lattices.files.scratch import HostError
from tracking.engines.choice import NOT_COLLECTIVE
from tracking.engines.interface import RefusalError
from tracking.experiment.beam import sample_beam
from tracking.experiment.prepare import prepare
from tracking.experiment.rings import ring_of
from tracking.jobs.echo.run import run_experiment
from tracking.jobs.scan.axes import with_point
from tracking.runtime.caveats import gathered
from tracking.runtime.host import explained
from tracking.runtime.progress import silent
from tracking.study.study import Study

FIGURES = {
    "amplitude": "echo amplitude / first amplitude",
    "error": "rms sampling error of the amplitude",
    "floor": "least amplitude that counts as an echo",
    "peak": "highest peak where the echo is due, above the floor or not",
    "turn": "turn of the echo's peak",
    "fwhm": "full width at half maximum, in turns",
    "lost": "share of the beam that is lost",
    "kick_sigma": "dipole kick on the axis, in beam sizes",
    "first_amplitude": "first amplitude, in beam sizes",
    "q": "quadrupole strength, beta over the focal length",
    "model_error": "bound on the engine's own error of the amplitude",
}

# Warnings are gathered for a whole process, and a dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()
# The latest ring that could not be built: its points come in a row, and each try takes seconds.
_bad_ring: dict[str, tuple[InputError, list[str]]] = {}


@dataclass(frozen=True)
class Job:
    """With `quick_only`, a point that `auto` would have to track is put off instead."""

    index: int
    study: Study
    values: dict[str, Any]
    cores: int
    quick_only: bool


@dataclass(frozen=True)
class Point:
    """A point has `figures`, or else the reason for its `failure` or for being `put_off`.

    A failure `may_pass` unless the point's own values are at fault.
    """

    index: int
    figures: dict[str, float | None] = field(default_factory=dict)
    engine: str = ""
    warnings: Sequence[str] = ()
    failure: str = ""
    put_off: str = ""
    may_pass: bool = False


JobOf = Callable[[int], Job]
Keep = Callable[[Point], None]


def run_point(job: Job) -> Point:
    """Whatever goes wrong becomes the point's failure, so that the other points go on."""
    with _ONE_AT_A_TIME, gathered() as warnings:
        try:
            return _run(job)
        except Exception as error:
            failed = Point(
                job.index, failure=_reason(error, job.study), may_pass=is_transient(error)
            )
        if failed.may_pass:
            # A beam that left no memory for its own run would leave none for the next points.
            sample_beam.cache_clear()
    return replace(failed, warnings=warnings)


def is_transient(error: Exception) -> bool:
    """Whether another try may end better: only bad input is sure to fail again."""
    is_host_fault = isinstance(error, HostError) or isinstance(error.__context__, MemoryError)
    return is_host_fault or not isinstance(error, InputError)


def warm_up(job: Job) -> None:
    """Build what this job's neighbours are likely to share, before any of them waits for it."""
    with gathered(), suppress(Exception):
        _ = prepare(with_point(job.study, job.values)).particles


def _reason(error: Exception, study: Study) -> str:
    reason = explained(error) or f"{type(error).__name__}: {error}"
    return reason.removeprefix(f"{study.source}: ")


def _run(job: Job) -> Point:
    study = with_point(job.study, job.values).with_values({"monitor.names": None})
    _check_ring(study)
    may_wait = job.quick_only and study.simulation.engine == "auto"
    if may_wait and (study.beam.current or study.beam.tune_shift):
        with gathered():
            if prepare(study).is_collective:
                return Point(job.index, put_off=NOT_COLLECTIVE)
    engine = "fast" if may_wait else study.simulation.engine
    try:
        study = study.with_values({"simulation.engine": engine, "simulation.cores": job.cores})
        result = run_experiment(study, lambda: prepare(study), silent)
    except RefusalError as refusal:
        if not may_wait:
            raise
        return Point(job.index, put_off=refusal.reason)
    found = (whole := result.as_json()) | whole["echo"]
    figures = {name: None if found[name] is None else float(found[name]) for name in FIGURES}
    return Point(job.index, figures, result.engine, list(result.warnings))


def _check_ring(study: Study) -> None:
    key = repr((study.ring, study.beam, study.reading))
    if key in _bad_ring:
        error, warnings = _bad_ring[key]
        warn(*warnings)
        raise error.with_traceback(None)
    try:
        with gathered() as warnings:
            ring_of(study)
    except InputError as error:
        _bad_ring.clear()
        if not is_transient(error):
            _bad_ring[key] = error, warnings
        raise
    warn(*warnings)
