"""Beam-echo experiments: studies, engines, analysis and planning.

Each command of `stripline` is one of these calls. They are imported on first use, so that the
command line starts without numpy, Xsuite or MAD-X.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tracking.fit.result import FitResult
    from tracking.fit.run import fit_data
    from tracking.outputs.result_file import load_result
    from tracking.plan.result import PlanResult
    from tracking.plan.run import plan_echo
    from tracking.result import EchoResult
    from tracking.run import run_echo
    from tracking.scan.folder import load_scan
    from tracking.scan.result import ScanResult
    from tracking.scan.run import run_scan
    from tracking.study.example import example_study, write_example
    from tracking.study.study import Study, load_study
    from tracking.summaries.kicker import describe_kickers, match_kicker
    from tracking.summaries.ring import describe_ring, export_study

_HOMES = {
    "EchoResult": "result",
    "FitResult": "fit.result",
    "PlanResult": "plan.result",
    "ScanResult": "scan.result",
    "Study": "study.study",
    "describe_kickers": "summaries.kicker",
    "describe_ring": "summaries.ring",
    "example_study": "study.example",
    "export_study": "summaries.ring",
    "fit_data": "fit.run",
    "load_result": "outputs.result_file",
    "load_scan": "scan.folder",
    "load_study": "study.study",
    "match_kicker": "summaries.kicker",
    "plan_echo": "plan.run",
    "run_echo": "run",
    "run_scan": "scan.run",
    "write_example": "study.example",
}

__all__ = [
    "EchoResult",
    "FitResult",
    "PlanResult",
    "ScanResult",
    "Study",
    "describe_kickers",
    "describe_ring",
    "example_study",
    "export_study",
    "fit_data",
    "load_result",
    "load_scan",
    "load_study",
    "match_kicker",
    "plan_echo",
    "run_echo",
    "run_scan",
    "write_example",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
