"""The design of examples/iota_design.toml: its time, its match, its promise, and a coarse scan.

Each point of the scan has matched plates, and is given its own best voltages by `plan`.
"""

import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from verdicts import Verdicts

from tracking import Study, load_study, match_kicker, plan_echo, run_echo
from tracking.experiment.kicks import stripline_of

EXAMPLE = Path(__file__).parents[1] / "examples" / "iota_design.toml"
RADII = (0.017, 0.0195)
# The centres and the lengths of the dipole kicker and of the quadrupole kicker.
SITES = ((0.45, 0.6, 18.4, 0.4), (0.45, 0.6, 26.1, 0.4), (18.4, 0.6, 16.1, 0.4))


def scanned(study: Study, delay: int) -> float:
    """The largest echo, in m."""
    sizes, roles = [], ("dipole", "quadrupole")
    for radii, site in itertools.product(itertools.product(RADII, repeat=2), SITES):
        point = study.with_values({"limits.delay": delay, "limits.shortest_delay": delay})
        for role, radius, at, length in zip(roles, radii, site[::2], site[1::2], strict=True):
            sizes_of = {"plate_radius": radius, "at": at, "length": length}
            point = point.with_values({f"{role}.{key}": value for key, value in sizes_of.items()})
            angle = match_kicker(point, role).stripline.half_angle
            point = point.with_values({f"{role}.half_angle": angle})
        sizes.append(plan_echo(point).promise.size)
        print(f"  radii {radii}, sites {site}: {1e3 * sizes[-1]:.3f} mm", flush=True)
    return max(sizes)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, Verdicts() as verdicts:
        built, started = Path(scratch) / "built.toml", time.perf_counter()
        command = [sys.executable, "-m", "tracking.cli", "design", EXAMPLE, "-o", built, "--json"]
        cold = os.environ | {"STRIPLINE_CACHE": scratch}
        found = json.loads(
            subprocess.run(command, env=cold, check=True, capture_output=True).stdout
        )
        verdicts.at_most("seconds, from an empty cache", time.perf_counter() - started, 120)
        study, promised = load_study(built), found["echo"]
        for role in ("dipole", "quadrupole"):
            kicker = stripline_of(study, role)
            verdicts.at_most(
                f"{role}'s mismatch, in Ω", abs(kicker.impedance(kicker.modes[0]) - 50), 0.1
            )
        other = run_echo(
            study.with_values({"simulation.seed": 99, "simulation.particles": 2**19})
        ).echo
        print(f"  promised {promised['amplitude']:.4f}, other particles give {other.amplitude:.4f}")
        distance = abs(other.amplitude - promised["amplitude"]) / math.hypot(
            other.error, promised["error"]
        )
        verdicts.at_most("their distance, in errors", distance, 2)
        best = scanned(load_study(EXAMPLE), found["delay"])
        verdicts.at_least(
            f"{1e3 * found['size']:.3f} mm over the scan's best", found["size"] / best, 1
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
