"""Which engine runs a study, and why."""

from importlib import import_module

from tracking.engines.interface import RefusalError, Signal
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress

NOT_COLLECTIVE = "it tracks neither space charge nor scattering"
_MODULES = {name: f"{name}.engine" for name in ("fast", "compiled", "theory")}


def run_engine(name: str, experiment: Experiment, progress: Progress) -> tuple[Signal, str, str]:
    """The signal, the name of the engine that gave it, and the reason for that engine."""

    def run(engine: str) -> Signal:
        module = import_module(f"tracking.engines.{_MODULES.get(engine, engine)}")
        return module.run(experiment, progress)

    if name != "auto":
        return run(name), name, "the study asks for it"
    reasons: dict[str, str] = {}
    if experiment.is_collective:
        reasons[NOT_COLLECTIVE] = "fast"
    for engine in ("compiled",) if reasons else ("fast", "compiled"):
        try:
            return run(engine), engine, _why(reasons)
        except RefusalError as refusal:
            reasons.setdefault(refusal.reason, engine)
    return run("xsuite"), "xsuite", _why(reasons)


def _why(reasons: dict[str, str]) -> str:
    refusals = (f"the {engine} engine refused, because {text}" for text, engine in reasons.items())
    return "; ".join(refusals) or "its normal form holds most of the beam"
