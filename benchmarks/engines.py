"""The engines' speed on the example, against plain Xsuite in the same run.

xsuite: on all cores, with its set-up, at most 0.7 of the time of plain Xsuite on one.
fast: in processor time, the first run at least 100 times as fast, and each further run 10,000 times
coasting and 2,000 times bunched; with a hard kick, 10,000 and 5,000 times.
scan: 20 × 20 voltages, as a whole command, in less than a quarter of one plain run.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable

from plain_xsuite import plain_xsuite_seconds
from planning import EXAMPLE, VOLTAGES, cost_of_scan
from verdicts import Verdicts

from kickers import PhysicsWarning
from tracking import Study, load_study, run_echo


def seconds(job: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    job()
    return clock() - start


def further_run_seconds(study: Study, dipole: float = 2000, quadrupole: float = 180) -> float:
    """The mean over runs that each have other voltages and another delay, from study to echo."""
    changes = [
        {
            "dipole.voltage": dipole + 5 * step,
            "quadrupole.voltage": quadrupole + step,
            "echo.delay": 480 + step,
        }
        for step in range(40)
    ]
    return seconds(lambda: [run_echo(study.with_values(values)) for values in changes]) / len(
        changes
    )


def time_xsuite(verdicts: Verdicts) -> None:
    study = load_study(EXAMPLE, {"simulation.engine": "xsuite", "simulation.particles": 2048})
    plain = plain_xsuite_seconds(study)
    ours = seconds(lambda: run_echo(study), time.perf_counter)
    print(f"2048 particles: plain Xsuite {plain:.1f} s, the xsuite engine {ours:.1f} s")
    verdicts.at_most("xsuite engine / plain", ours / plain, 0.7)


def time_fast(verdicts: Verdicts, particles: int) -> None:
    study = load_study(EXAMPLE, {"simulation.engine": "fast", "simulation.particles": particles})
    plain = plain_xsuite_seconds(study)
    print(f"{particles:,} particles: plain Xsuite {plain:.1f} s")
    for name, bunched, targets in (
        ("bunched", True, (2000, 5000)),
        ("coasting", False, (10_000,) * 2),
    ):
        beam = study.with_values({"beam.bunched": bunched})
        # Another beam loads the kernels, as the plain run's line loaded Xsuite's, and no more.
        run_echo(beam.with_values({"beam.emittance_y": 2e-6, "simulation.particles": 256}))
        first, further = seconds(lambda beam=beam: run_echo(beam)), further_run_seconds(beam)
        print(f"{name}: first run {first:.2f} s, further runs {1e3 * further:.1f} ms")
        verdicts.at_least(f"plain / first run, {name}", plain / first, 100)
        verdicts.at_least(f"plain / further run, {name}", plain / further, targets[0])
        hard = further_run_seconds(beam, 2900, 80)
        print(f"{name}: further runs with a hard kick {1e3 * hard:.1f} ms")
        verdicts.at_least(f"plain / further run with a hard kick, {name}", plain / hard, targets[1])
    scan = cost_of_scan(EXAMPLE, VOLTAGES, f"simulation.particles={particles}")
    print(f"20 × 20 scan: {scan.wall:.1f} s, and {scan.processor:.1f} s of processor")
    verdicts.at_most("scan / plain", scan.wall / plain, 0.25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["xsuite", "fast"])
    parser.add_argument("--particles", type=int, default=20_000, help="for the fast engine")
    options = parser.parse_args()
    warnings.simplefilter("ignore", PhysicsWarning)
    with tempfile.TemporaryDirectory() as cache, Verdicts() as verdicts:
        os.environ["STRIPLINE_CACHE"] = cache
        if options.only != "fast":
            time_xsuite(verdicts)
        if options.only != "xsuite":
            time_fast(verdicts, options.particles)


if __name__ == "__main__":
    main()
