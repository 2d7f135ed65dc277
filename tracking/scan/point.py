"""One point of a scan: the job that a worker is given, and what it gives back."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from kickers.errors import InputError
from lattices.files.scratch import MachineError
from tracking.beam import sample_beam
from tracking.caveats import gathered, warn_of
from tracking.engines.interface import RefusalError
from tracking.experiment import prepare
from tracking.machine import explained
from tracking.result import EchoResult
from tracking.rings import ring_of
from tracking.run import run_echo
from tracking.scan.axes import with_point
from tracking.study.study import Study

# Warnings are gathered for a whole process, and a dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()
# The latest ring that could not be built: its points come in a row, and each try takes seconds.
_bad_ring: dict[str, tuple[InputError, list[str]]] = {}


@dataclass(frozen=True)
class Job:
    """With `quick_only`, a point that `auto` would hand to Xsuite is put off instead."""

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
            failed = Point(job.index, failure=_reason(error, job.study), may_pass=is_passing(error))
        if failed.may_pass:
            # A beam that left no memory for its own run would leave none for the next points.
            sample_beam.cache_clear()
    return replace(failed, warnings=warnings)


def is_passing(error: Exception) -> bool:
    """Whether another try may end better: only bad input is sure to fail again."""
    is_the_machines = isinstance(error, MachineError) or isinstance(error.__context__, MemoryError)
    return is_the_machines or not isinstance(error, InputError)


def warm_up(job: Job) -> None:
    """Build what this job's neighbours are likely to share, before any of them waits for it."""
    with gathered(), suppress(Exception):
        _ = prepare(with_point(job.study, job.values)).particles


def _reason(error: Exception, study: Study) -> str:
    reason = explained(error) or f"{type(error).__name__}: {error}"
    return reason.removeprefix(f"{study.source}: ")


def _run(job: Job) -> Point:
    study = with_point(job.study, job.values)
    _check_ring(study)
    may_wait = job.quick_only and study.simulation.engine == "auto"
    engine = "fast" if may_wait else study.simulation.engine
    try:
        result = run_echo(
            study.with_values({"simulation.engine": engine, "simulation.cores": job.cores})
        )
    except RefusalError as refusal:
        if not may_wait:
            raise
        return Point(job.index, put_off=refusal.reason)
    return Point(job.index, _figures(result), result.engine, list(result.warnings))


def _check_ring(study: Study) -> None:
    key = repr((study.ring, study.beam, study.reading))
    if key in _bad_ring:
        error, warnings = _bad_ring[key]
        warn_of(warnings)
        raise error.with_traceback(None)
    try:
        with gathered() as warnings:
            ring_of(study)
    except InputError as error:
        _bad_ring.clear()
        if not is_passing(error):
            _bad_ring[key] = error, warnings
        raise
    warn_of(warnings)


def _figures(result: EchoResult) -> dict[str, float | None]:
    echo = result.echo
    figures = {
        "amplitude": echo.amplitude,
        "error": echo.error,
        "floor": echo.floor,
        "peak": echo.peak,
        "turn": echo.turn,
        "fwhm": echo.fwhm,
        "lost": result.lost,
        "kick_sigma": result.kick_sigma,
        "first_amplitude": result.first_amplitude,
        "q": result.q,
        "model_error": result.signal.model_error,
    }
    return {name: None if value is None else float(value) for name, value in figures.items()}
