"""One point of a scan: the job that a worker is given, and what it gives back."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from kickers.errors import InputError
from tracking.caveats import gathered
from tracking.engines.interface import RefusalError
from tracking.experiment import prepare
from tracking.result import EchoResult
from tracking.rings import ring_of
from tracking.run import run_echo
from tracking.scan.axes import with_point
from tracking.study.study import Study

# Warnings are gathered for a whole process, and a dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()
# The latest ring that could not be built: its points come in a row, and each try takes seconds.
_bad_ring: dict[str, InputError] = {}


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
    """A point has `figures`, or else the reason for its `failure` or for being `put_off`."""

    index: int
    figures: dict[str, float | None] = field(default_factory=dict)
    engine: str = ""
    warnings: Sequence[str] = ()
    failure: str = ""
    put_off: str = ""


JobOf = Callable[[int], Job]
Keep = Callable[[Point], None]


def run_point(job: Job) -> Point:
    """Whatever goes wrong becomes the point's failure, so that the other points go on."""
    with _ONE_AT_A_TIME, gathered():
        try:
            return _run(job)
        except InputError as error:
            is_ours = error.source == str(job.study.source)
            reason = InputError(error.cause, error.key) if is_ours else error
            return Point(job.index, failure=str(reason))
        except Exception as error:
            return Point(job.index, failure=f"{type(error).__name__}: {error}")


def warm_up(job: Job) -> None:
    """Build what this job's neighbours are likely to share, before any of them waits for it."""
    with suppress(Exception), gathered():
        _ = prepare(with_point(job.study, job.values)).particles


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
        raise _bad_ring[key].with_traceback(None)
    try:
        ring_of(study)
    except InputError as error:
        _bad_ring.clear()
        _bad_ring[key] = error
        raise


def _figures(result: EchoResult) -> dict[str, float | None]:
    echo = result.echo
    figures = {
        "amplitude": echo.amplitude,
        "error": echo.error,
        "floor": echo.floor,
        "turn": echo.turn,
        "fwhm": echo.fwhm,
        "lost": result.lost,
        "kick_sigma": result.kick_sigma,
        "first_amplitude": result.first_amplitude,
        "q": result.q,
        "model_error": result.signal.model_error,
    }
    return {name: None if value is None else float(value) for name, value in figures.items()}
