"""Time and memory at ten times the particles and the turns, each run in a process of its own.

Neither may grow faster than the job, and a million particles must fit in 1 GB. The time leaves
out the set-up, which a tiny run does first; the memory is the whole process's peak.
"""

import multiprocessing
import resource
import time
import warnings
from typing import Any

from verdicts import Verdicts

from kickers import PhysicsWarning
from tracking import example_study, run_echo

# Timing scatters by this much from run to run.
SCATTER = 1.2


def particles(count: int) -> dict[str, Any]:
    return {"simulation.particles": count}


def turns(count: int) -> dict[str, Any]:
    return {"echo.turns": count}


FAST = {"simulation.engine": "fast"}
COASTING = FAST | {"beam.bunched": False}
COMPILED = {"simulation.engine": "compiled", "echo.delay": 50, "echo.turns": 125}
XSUITE = {"simulation.engine": "xsuite", "echo.delay": 20, "echo.turns": 50}
JOBS = {
    "fast, bunched, particles": (FAST, particles, 100_000),
    "fast, coasting, particles": (COASTING, particles, 100_000),
    "fast, bunched, turns": (FAST | particles(20_000), turns, 1250),
    "fast, coasting, turns": (COASTING | particles(20_000), turns, 1250),
    "compiled, particles": (COMPILED, particles, 100_000),
    "compiled, turns": (COMPILED | particles(4000), turns, 1250),
    "xsuite, particles": (XSUITE, particles, 1000),
    "xsuite, turns": (XSUITE | particles(400), turns, 125),
}


def cost(values: dict[str, Any]) -> tuple[float, float]:
    """Seconds of processor, and MB."""
    warnings.simplefilter("ignore", PhysicsWarning)
    study = example_study().with_values(values)
    run_echo(study.with_values({"echo.delay": 2, "echo.turns": 6, "simulation.particles": 256}))
    start = time.process_time()
    run_echo(study)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    with (
        Verdicts() as verdicts,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        for name, (values, size, usual) in JOBS.items():
            (time_1, memory_1), (time_10, memory_10) = (
                pool.apply(cost, (values | size(count),)) for count in (usual, 10 * usual)
            )
            print(
                f"{name}, {usual:,} → {10 * usual:,}: {time_1:.2f} → {time_10:.2f} s, "
                f"{memory_1:.0f} → {memory_10:.0f} MB"
            )
            verdicts.at_most("time grows by", time_10 / time_1, 10 * SCATTER)
            verdicts.at_most("memory in MB", memory_10, 1000)


if __name__ == "__main__":
    main()
