"""The compiled and the fast engine against Xsuite, on the same particles.

compiled: the envelope must be within 0.005 on every turn. Where it is not, the motion must be
chaotic: Xsuite must then differ from itself about as much when the emittance changes by 1e-14.
fast: the echo must be within 0.005 and the envelope within 0.02, and its reported error must cover
both. Over all the cases that it runs, the mean of its error must be below 0.001.

Each case costs Xsuite about 20 s of processor for every 1000 particles.
"""

import argparse
import warnings

import numpy as np
from verdicts import Verdicts

from kickers import InputError, PhysicsWarning
from tracking import EchoResult, example_study, run_echo

CASES = {
    "example": {},
    "coasting": {"beam.bunched": False},
    "wide-coasting": {"beam.bunched": False, "beam.momentum_spread": 2.1e-3},
    "wide-bunched": {"beam.momentum_spread": 2.1e-3},
    "negative-detuning": {"ring.tunes": [5.31, 5.42], "ring.detuning": -150},
    "design-tunes": {"ring.tunes": [5.3, 5.3]},
    "fourth-order": {"ring.tunes": [5.245, 5.41]},
    "nonlinear-magnet": {
        "ring.tunes": None,
        "ring.detuning": None,
        "ring.nonlinear_magnet.t": 0.22,
        "dipole.kick_sigma": 1,
    },
}


def _chaos(run: EchoResult) -> float:
    """Two chaotic runs differ by noise, whose largest value scatters by up to a half."""
    emittance = run.study.require("beam.emittance_x") * (1 + 1e-14)
    again = run_echo(run.study.with_values({"beam.emittance_x": emittance}))
    gap = float(np.abs(again.envelope - run.envelope).max())
    print(f"  Xsuite differs from itself by {gap:.2g}")
    return round(max(1.5 * gap, 0.005), 4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--particles", type=int, default=8192)
    options = parser.parse_args()
    warnings.simplefilter("ignore", PhysicsWarning)
    errors = {}
    with Verdicts() as verdicts:
        for name in options.only or CASES:
            values = CASES[name] | {"simulation.particles": options.particles}
            study = example_study().with_values(values)
            ours, theirs = (
                run_echo(study.with_values({"simulation.engine": engine}))
                for engine in ("compiled", "xsuite")
            )
            print(f"{name}: Xsuite {theirs.echo.peak:.4f}, and {theirs.lost:.2%} lost")
            gap = np.abs(ours.envelope - theirs.envelope).max()
            verdicts.at_most("compiled envelope", gap, 0.005 if gap <= 0.005 else _chaos(theirs))
            verdicts.at_least("its reported error", ours.signal.model_error, float(f"{gap:.2g}"))
            try:
                fast = run_echo(study.with_values({"simulation.engine": "fast"}))
            except InputError as error:
                print(f"  {error}")
                continue
            print(f"  fast {fast.echo.peak:.4f}, and {fast.lost:.2%} lost.", *fast.signal.notes)
            errors[name] = fast.echo.peak - theirs.echo.peak
            worst = float(np.abs(fast.envelope - theirs.envelope).max())
            verdicts.at_most("fast echo", abs(errors[name]), 0.005)
            verdicts.at_most("fast envelope", worst, 0.02)
            verdicts.at_least("reported error", fast.signal.model_error, round(worst, 4))
        if not options.only:
            mean = np.mean(list(errors.values()))
            verdicts.at_most(f"mean error of fast, {mean:+.4f}", abs(mean), 0.001)


if __name__ == "__main__":
    main()
