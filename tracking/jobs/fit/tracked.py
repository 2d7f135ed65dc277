"""What a tracked run adds to a fit, and how large such a run may be."""

import math
from dataclasses import dataclass

from tracking.experiment.prepare import prepare
from tracking.jobs.fit.estimates import Estimates
from tracking.jobs.fit.findings import Estimate
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

# The particle-turns of one pass in the fast engine, and how many times fewer the others get.
_PARTICLE_TURNS = 1e9
_SLOWER = {"compiled": 10, "xsuite": 2000, "madx": 10_000, "collective": 40}
FEWEST_PARTICLES, _MOST_PARTICLES = 4096, 2**18


@dataclass(frozen=True)
class Tracked:
    """The `estimates` to report, from the fit `found`, and the `bias` of the theory's."""

    found: Estimates
    estimates: dict[str, Estimate]
    bias: dict[str, Estimate]
    engine: str | None = None
    note: str | None = None


def has_charge(study: Study) -> bool:
    with gathered():
        return prepare(study).space_charge is not None


def is_collective(study: Study) -> bool:
    with gathered():
        return prepare(study).is_collective


def turns_of(found: Estimates) -> int:
    """Those of one run of each setting."""
    shots = found.solution.family.shots
    return sum({shot.expected: int(shot.turns[-1]) for shot in shots}.values())


def affordable(study: Study, turns: int) -> int:
    """The particles for runs of so many turns in all: a power of two."""
    slower = _SLOWER.get("collective" if is_collective(study) else study.simulation.engine, 1)
    return int(
        2 ** math.floor(math.log2(min(max(_PARTICLE_TURNS / slower / turns, 1), _MOST_PARTICLES)))
    )
