"""What tracking costs in a ring."""

from dataclasses import replace

from tracking.engines.interface import RefusalError
from tracking.engines.program import program_for, quickest_layout
from tracking.experiment.experiment import Experiment
from tracking.experiment.run import run_of

# One operation of the tracker takes so long on a core with AVX2, and 0.4 times that with AVX-512.
_OPERATION_SECONDS = 3.5e-11
# In such operations: an element in Xsuite, a kick of space charge, and what any trial takes.
_XSUITE_ELEMENT, _CHARGE_KICK, _ANY_TRIAL = 3000, 350, 3e9
# The count comes from the code of a trial of this length, which most searches need anyway.
_USUAL_TURNS = 2000


def operations_of(experiment: Experiment) -> float:
    """For one particle and turn."""
    turns = min(experiment.turns, _USUAL_TURNS)
    few = replace(experiment, particle_count=1, rough=True, turns=turns)
    run = run_of(few, few.particles.part(slice(0)))
    charge = _CHARGE_KICK * len(run.space_charge.places) if run.space_charge else 0
    try:
        return program_for(quickest_layout(few, run), few.beam).code.operations + charge + 100
    except RefusalError:
        return _XSUITE_ELEMENT * len(experiment.ring.spans) + charge + 100


def seconds_for(operations: float, trials: int = 0, cores: int = 1) -> float:
    return _OPERATION_SECONDS * (operations / cores + trials * _ANY_TRIAL)
