"""Beam-echo experiments: studies, engines, analysis and planning.

Each command of `stripline` is one of these calls. They are imported on first use, so that the
command line starts without numpy, Xsuite or MAD-X.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tracking.jobs.design.findings import DesignResult as DesignResult
    from tracking.jobs.design.run import design_kickers as design_kickers
    from tracking.jobs.echo.findings import EchoResult as EchoResult
    from tracking.jobs.echo.result_file import load_result as load_result
    from tracking.jobs.echo.run import run_echo as run_echo
    from tracking.jobs.fit.findings import FitResult as FitResult
    from tracking.jobs.fit.run import fit_data as fit_data
    from tracking.jobs.init.run import write_study as write_study
    from tracking.jobs.kicker.run import describe_kickers as describe_kickers
    from tracking.jobs.kicker.run import match_kicker as match_kicker
    from tracking.jobs.measure.findings import MeasureResult as MeasureResult
    from tracking.jobs.measure.run import measure as measure
    from tracking.jobs.plan.findings import PlanResult as PlanResult
    from tracking.jobs.plan.run import plan_echo as plan_echo
    from tracking.jobs.ring.run import describe_ring as describe_ring
    from tracking.jobs.ring.run import export_study as export_study
    from tracking.jobs.scan.files import load_scan as load_scan
    from tracking.jobs.scan.findings import ScanResult as ScanResult
    from tracking.jobs.scan.run import run_scan as run_scan
    from tracking.study.example import example_study as example_study
    from tracking.study.example import write_example as write_example
    from tracking.study.study import Study as Study
    from tracking.study.study import load_study as load_study
    from tracking.tracker.own_line import track as track

_HOMES = {
    "DesignResult": "jobs.design.findings",
    "EchoResult": "jobs.echo.findings",
    "FitResult": "jobs.fit.findings",
    "MeasureResult": "jobs.measure.findings",
    "PlanResult": "jobs.plan.findings",
    "ScanResult": "jobs.scan.findings",
    "Study": "study.study",
    "describe_kickers": "jobs.kicker.run",
    "describe_ring": "jobs.ring.run",
    "design_kickers": "jobs.design.run",
    "example_study": "study.example",
    "export_study": "jobs.ring.run",
    "fit_data": "jobs.fit.run",
    "load_result": "jobs.echo.result_file",
    "load_scan": "jobs.scan.files",
    "load_study": "study.study",
    "match_kicker": "jobs.kicker.run",
    "measure": "jobs.measure.run",
    "plan_echo": "jobs.plan.run",
    "run_echo": "jobs.echo.run",
    "run_scan": "jobs.scan.run",
    "track": "tracker.own_line",
    "write_example": "study.example",
    "write_study": "jobs.init.run",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
