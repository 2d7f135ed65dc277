"""Which engine runs a study, and why."""

from importlib import import_module

from tracking.engines.interface import Engine, RefusalError, Signal
from tracking.experiment import Experiment
from tracking.progress import Progress


def run_engine(experiment: Experiment, progress: Progress) -> tuple[Signal, str, str]:
    """The signal, the name of the engine that gave it, and the reason for that engine."""
    name = experiment.study.simulation.engine
    if name != "auto":
        return _engine(name)(experiment, progress), name, "the study asks for it"
    try:
        signal = _engine("fast")(experiment, progress)
    except RefusalError as refusal:
        reason = f"the fast engine refused, because {refusal.reason}"
        return _engine("xsuite")(experiment, progress), "xsuite", reason
    return signal, "fast", "its normal form passed the check against Xsuite"


def _engine(name: str) -> Engine:
    engine: Engine = import_module(f"tracking.engines.{name}").run
    return engine
