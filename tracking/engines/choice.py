"""Which engine runs a study, and why."""

from collections.abc import Callable
from importlib import import_module
from typing import TypeVar

from tracking.engines.cross_check import with_measured_error
from tracking.engines.interface import RefusalError, Signal
from tracking.experiment.experiment import Experiment
from tracking.runtime.host import memory_grows_with
from tracking.runtime.progress import Progress

NOT_COLLECTIVE = "it tracks neither space charge nor scattering"
_Result = TypeVar("_Result")
_MODULES = {name: f"{name}.engine" for name in ("fast", "theory")}


def run_engine(name: str, experiment: Experiment, progress: Progress) -> tuple[Signal, str, str]:
    """The signal, the name of the engine that gave it, and the reason for that engine."""

    def alone(engine: str, experiment: Experiment) -> Signal:
        if experiment.named_monitors and engine not in ("compiled", "xsuite"):
            raise RefusalError(engine, "it reads one monitor, and monitor.names asks for more")
        module = import_module(f"tracking.engines.{_MODULES.get(engine, engine)}")
        with memory_grows_with(*_costly_keys(experiment)):
            return module.run(experiment, progress)

    def run(engine: str) -> Signal:
        return with_measured_error(engine, experiment, alone(engine, experiment), alone)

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


def tracked(run: Callable[[str], _Result]) -> _Result:
    """What `run` gives with the quickest engine that tracks every particle."""
    try:
        return run("compiled")
    except RefusalError:
        return run("xsuite")


def _costly_keys(experiment: Experiment) -> list[str]:
    grids = ["cell", "kicks", *["slices"] * experiment.beam.bunched]
    return [
        *(f"simulation.space_charge_{key}" for key in grids if experiment.space_charge),
        *("simulation.particles", "echo.turns", "simulation.cores"),
    ]


def _why(reasons: dict[str, str]) -> str:
    refusals = (f"the {engine} engine refused, because {text}" for text, engine in reasons.items())
    return "; ".join(refusals) or "it is the quickest that can run this study"
