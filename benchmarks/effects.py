"""What gas and ripple add to a run's processor time, and the memory of a long run with all effects.

Each may add a fifth. 65,536 particles over 25,000 turns must fit in 1 GB.
"""

import multiprocessing
import time
import warnings
from typing import Any

from growth import cost
from verdicts import Verdicts

from kickers import PhysicsWarning
from tracking import example_study, run_echo

EFFECTS = {
    "gas": {"gas.pressure": "1e-8 Torr"},
    "ripple": {"ring.ripple": [["60 Hz", 1e-4], ["180 Hz", 5e-5], ["720 Hz", 3e-5]]},
}
CASES = (("compiled", 16_384, "bunched"), ("fast", 65_536, "bunched"), ("fast", 65_536, "coasting"))
LONG = {"echo.delay": 10_000, "echo.turns": 25_000, "quadrupole.voltage": "10 V"}
_REPEATS = 5


def seconds(cases: list[dict[str, Any]]) -> list[float]:
    """The least of each, taken by turns, so that all meet the same load."""
    studies, times = [example_study().with_values(values) for values in cases], []
    for study in studies * (1 + _REPEATS):
        start = time.process_time()
        run_echo(study)
        times.append(time.process_time() - start)
    return [min(times[index :: len(cases)]) for index in range(len(cases))]


def main() -> None:
    warnings.simplefilter("ignore", PhysicsWarning)
    with Verdicts() as verdicts, multiprocessing.get_context("spawn").Pool(1) as pool:
        for engine, particles, beam in CASES:
            run: dict[str, Any] = {"beam.bunched": beam == "bunched"}
            run["simulation"] = {"engine": engine, "particles": particles, "cores": 1}
            plain, *others = seconds([run, *(run | values for values in EFFECTS.values())])
            for name, taken in zip(EFFECTS, others, strict=True):
                verdicts.at_most(f"{engine}, {beam}, {name} over none", taken / plain, 1.2)
        values = LONG | EFFECTS["gas"] | EFFECTS["ripple"] | {"diffusion.d1": 3e-19}
        run = {"simulation.engine": "compiled", "simulation.particles": 65_536}
        verdicts.at_most("a long run, in MB", pool.apply(cost, [values | run])[1], 1000)


if __name__ == "__main__":
    main()
