"""The fast engine against Xsuite on the same 20,000 particles in IOTA.

The echoes must agree within 0.005 and the envelopes within 0.02 at every turn, and the error that
the fast engine reports must cover both. Each case costs Xsuite about five minutes of processor.
"""

import argparse
import warnings

import numpy as np
from verdicts import Verdicts

from kickers import PhysicsWarning
from tracking import example_study, run_echo

CASES = {
    "example": {},
    "coasting": {"beam.bunched": False},
    "wide-coasting": {"beam.bunched": False, "beam.momentum_spread": 2.1e-3},
    "wide-bunched": {"beam.momentum_spread": 2.1e-3},
    "negative-detuning": {"ring.tunes": [5.31, 5.42], "ring.detuning": -150},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--particles", type=int, default=20_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", PhysicsWarning)
    with Verdicts() as verdicts:
        for name in options.only or CASES:
            values = CASES[name] | {"simulation.particles": options.particles}
            fast, tracked = (
                run_echo(example_study().with_values(values | {"simulation.engine": engine}))
                for engine in ("fast", "xsuite")
            )
            print(
                f"{name}: {fast.echo.amplitude:.4f} and {tracked.echo.amplitude:.4f} tracked; "
                f"lost {fast.lost:.2%} and {tracked.lost:.2%}"
            )
            worst = float(np.abs(fast.envelope - tracked.envelope).max())
            verdicts.at_most("echo", abs(fast.echo.amplitude - tracked.echo.amplitude), 0.005)
            verdicts.at_most("envelope", worst, 0.02)
            verdicts.at_least("reported error", fast.signal.model_error, round(worst, 4))


if __name__ == "__main__":
    main()
