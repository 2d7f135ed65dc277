"""How often an echo is found where there is none: at most one run in a thousand may find one.

With q = 0 a run knows that no lens fires. So the lens here has q = 1e-9, which only the floor can
tell from a real one. Each run is also searched over a whole delay, as for a lens of any strength.
"""

import warnings

import numpy as np
from verdicts import Verdicts

from tracking import load_study, run_echo
from tracking.analysis.echoes import Search, find_echoes
from tracking.analysis.first_signal import FirstSignal

RUNS = {100: 1000, 1000: 1000, 10_000: 1000, 100_000: 300, 300_000: 100}


def main() -> None:
    warnings.simplefilter("ignore")
    smooth, random = load_study("examples/smooth_echo.toml"), np.random.default_rng(0)
    found = np.zeros(2)
    for delay, runs in RUNS.items():
        before = found.copy()
        for seed in range(runs):
            values = {
                "echo.delay": delay,
                "quadrupole.q": 1e-9,
                "dipole.kick_sigma": int(random.choice([1, 3, 5])),
                "ring.detuning": int(random.choice([500, 2000, 8000])),
                "simulation.particles": int(random.choice([512, 2048])),
                "simulation.seed": seed,
            }
            run = run_echo(smooth.with_values(values))
            wide = find_echoes(run.envelope, Search(delay), run.echo.error, FirstSignal())[0]
            found += any(echo.found for echo in (run.echo, *run.later_echoes)), wide.found
        print(f"delay {delay:,}: {found - before} of {runs} runs, narrow and wide", flush=True)
    with Verdicts() as verdicts:
        for name, count in zip(("narrow", "wide"), found, strict=True):
            verdicts.at_most(f"false echoes in 1000, {name}", 1000 * count / sum(RUNS.values()), 1)


if __name__ == "__main__":
    main()
