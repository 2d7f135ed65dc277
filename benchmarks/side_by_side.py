"""The long jobs here and in another checkout, on one core: processor time, memory and echo.

Each checkout has a cache of its own, which two small runs fill with its compiled loops.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from verdicts import Verdicts

HERE = Path(__file__).parents[1]
# The command, its example, and how many times as fast as release 1 it is meant to be.
JOBS = {
    "plan": ("plan", "iota_echo", 2.5),
    "design": ("design", "iota_design", 2.5),
    "intense_echo": ("echo", "iota_intense", 2.0),
    "intense_plan": ("plan", "iota_intense", 3.0),
}
# Peak memory scatters by so much from run to run.
SAME_MEMORY = 1.03


@dataclass(frozen=True)
class Outcome:
    """In s and MB. `echo` is in m at the monitor for a plan or a design, and else relative."""

    seconds: float
    memory: float
    echo: float
    error: float


def outcome(checkout: Path, cache: Path, command: str, example: str, *more: str) -> Outcome:
    """The examples are this checkout's, so that both get the same input."""
    words = [command, str(HERE / "examples" / f"{example}.toml"), "--json", *more]
    environment = os.environ | {"PYTHONPATH": str(checkout), "STRIPLINE_CACHE": str(cache)}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        with subprocess.Popen(
            [sys.executable, "-m", "tracking.cli", *words],
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=subprocess.DEVNULL,
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{' '.join(words)} failed in {checkout}")
        output.seek(0)
        found = json.load(output)
    echo = found["echo"]
    scale = found["size"] / echo["amplitude"] if "size" in found else 1.0
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    return Outcome(seconds, memory, scale * echo["amplitude"], scale * echo["error"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout's folder")
    parser.add_argument("--only", choices=JOBS, action="append")
    options = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch, Verdicts() as verdicts:
        sides = [(options.other.absolute(), Path(scratch, "other")), (HERE, Path(scratch, "here"))]
        for side in sides:
            for example in ("iota_echo", "iota_intense"):
                outcome(*side, "echo", example, "--set", "simulation.particles=1024")
        for name in options.only or JOBS:
            command, example, target = JOBS[name]
            other, here = (outcome(*side, command, example) for side in sides)
            for label, each in (("other", other), ("here", here)):
                print(
                    f"{name}, {label}: {each.seconds:.1f} s, {each.memory:.0f} MB, "
                    f"an echo of {each.echo:.4g} ± {each.error:.2g}"
                )
            verdicts.at_least(f"{name}, times as fast", other.seconds / here.seconds, target)
            verdicts.at_most(f"{name}, times the memory", here.memory / other.memory, SAME_MEMORY)
            fall = (other.echo - here.echo) / math.hypot(other.error, here.error)
            verdicts.at_most(f"{name}, the echo's fall in errors", fall, 2)


if __name__ == "__main__":
    main()
