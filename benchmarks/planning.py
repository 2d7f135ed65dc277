"""The promise of `plan` against Xsuite, and how a scan grows with its points.

plan: Xsuite must give the promised echo within 0.03, and more than it gives for the example.
growth: ten times the points must cost no more than ten times the time and the memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

from kickers.errors import PhysicsWarning
from tracking import load_study, plan_echo, run_echo

EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE = EXAMPLES / "iota_echo.toml"
VOLTAGES = ("dipole.voltage=0.5 kV:3 kV:20", "quadrupole.voltage=20 V:400 V:20")
MOST_GAP = 0.03


@dataclass(frozen=True)
class Cost:
    """In seconds; the processor's time includes the workers', and `memory` is the peak in MB."""

    wall: float
    processor: float
    memory: float


def cost_of_scan(study: Path, axes: tuple[str, ...], *settings: str) -> Cost:
    command = [sys.executable, "-m", "tracking.cli", "scan", str(study), "--json"]
    command += [f"--vary={axis}" for axis in axes] + [f"--set={value}" for value in settings]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        environment = os.environ | {"STRIPLINE_CACHE": folder}
        started = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=output) as process:
            usage = os.wait4(process.pid, 0)[2]
        wall = time.perf_counter() - started
        output.seek(0)
        if failures := json.load(output)["failures"]:
            raise SystemExit(f"The scan failed at {failures[0]}")
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def plan_keeps_its_promise(particles: int | None) -> bool:
    study = load_study(EXAMPLE)
    started = time.process_time()
    plan = plan_echo(study)
    print(f"{plan.setting}, found in {time.process_time() - started:.0f} s of processor")
    particles = particles or plan.study.simulation.particles
    tracking = {"simulation.engine": "xsuite", "simulation.particles": particles}
    planned, own = (run_echo(each.with_values(tracking)).echo for each in (plan.study, study))
    for name, echo in (("promised", plan.echo), ("tracked", planned), ("the example", own)):
        print(f"{name:12} {echo.amplitude:.4f} ± {echo.error:.4f} on turn {echo.turn}")
    gap = abs(planned.amplitude - plan.echo.amplitude)
    return gap <= MOST_GAP and planned.amplitude > own.amplitude


def growth_is_linear(particles: int | None) -> bool:
    costs = []
    for count in (20, 200):
        axes = (f"quadrupole.q=0.005:0.04:{count}", "dipole.kick_sigma=1:4:20")
        settings = (f"simulation.particles={particles or 2048}", "simulation.cores=1")
        costs.append(cost := cost_of_scan(EXAMPLES / "smooth_echo.toml", axes, *settings))
        print(f"{20 * count:,} points: {cost.processor:.1f} s of processor, {cost.memory:.0f} MB")
    few, many = costs
    return many.processor <= 10 * few.processor and many.memory <= 10 * few.memory


PARTS = {"plan": plan_keeps_its_promise, "growth": growth_is_linear}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--particles", type=int, help="by default those of the plan, and 2048")
    options = parser.parse_args()
    warnings.simplefilter("ignore", PhysicsWarning)
    names = [options.only] if options.only else list(PARTS)
    missed = [name for name in names if not PARTS[name](options.particles)]
    if missed:
        raise SystemExit(f"Missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
