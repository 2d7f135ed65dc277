"""Which engine runs a study, and why."""

from importlib import import_module

from tracking.engines.interface import RefusalError, Signal
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress

_MODULES = {"fast": "fast.engine", "theory": "theory.engine"}


def run_engine(name: str, experiment: Experiment, progress: Progress) -> tuple[Signal, str, str]:
    """The signal, the name of the engine that gave it, and the reason for that engine."""

    def run(engine: str) -> Signal:
        return import_module(f"tracking.engines.{_MODULES.get(engine, engine)}").run(
            experiment, progress
        )

    if name != "auto":
        return run(name), name, "the study asks for it"
    try:
        signal = run("fast")
    except RefusalError as refusal:
        reason = f"the fast engine refused, because {refusal.reason}"
        return run("xsuite"), "xsuite", reason
    return signal, "fast", "its normal form passed the check against Xsuite"
