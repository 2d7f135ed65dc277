"""The example's echo with no momentum spread, tracked by Xsuite and by MAD-X's TRACK.

Both get the same particles, so the echoes must agree within 0.02.
"""

import time
from pathlib import Path

import numpy as np

from tracking.jobs.echo.run import run_echo
from tracking.study.study import load_study

EXAMPLE = Path(__file__).parents[1] / "examples" / "iota_echo.toml"
ALLOWED = 0.02


def main() -> None:
    values = {"beam.momentum_spread": 0, "beam.bunched": False, "simulation.particles": 2048}
    study = load_study(EXAMPLE, values)
    results = []
    for engine in ("xsuite", "madx"):
        started = time.perf_counter()
        result = run_echo(study.with_values({"simulation.engine": engine}))
        results.append(result)
        print(
            f"{engine:7} echo {result.echo.amplitude:.4f} on turn {result.echo.turn}, "
            f"{result.lost:.2%} lost, {time.perf_counter() - started:.0f} s"
        )
    xsuite, madx = results
    gap = abs(xsuite.echo.amplitude - madx.echo.amplitude)
    print(f"The echoes differ by {gap:.4f}; {ALLOWED} is allowed.")
    print(f"The envelopes differ by at most {np.abs(xsuite.envelope - madx.envelope).max():.4f}.")
    if gap > ALLOWED:
        raise SystemExit("The two codes disagree.")


if __name__ == "__main__":
    main()
