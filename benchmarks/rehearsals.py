"""Does the fitted diffusion scatter from one rehearsal to the next as `plan`'s budget says?

python benchmarks/rehearsals.py --shots 4
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from kickers import PhysicsWarning
from tracking import PlanResult, fit_data, load_study, plan_echo, run_echo

SMOOTH = Path(__file__).parents[1] / "examples" / "smooth_echo.toml"
# A ring whose echoes come early, so that 30 series can be tracked in minutes.
MACHINE = {
    "ring.detuning": 1000,
    "ring.ripple": [["600 Hz", 5e-4], ["3 kHz", 3e-4]],
    "diffusion.d1": 4e-17,
    "gas.pressure": "1e-8 Torr",
    "jitter": {"tune": 5e-4, "dipole": 0.02, "quadrupole": 0.03, "emittance": 0.03},
    "monitor.noise": "0.1 mm",
    "limits": {"kick_sigma": 2.5, "shortest_delay": 300, "delay": 900},
}


def rehearsed(plan: PlanResult, number: int, engine: str) -> float | None:
    """The D of one series, whose shots have seeds of their own."""
    assert plan.series
    random, records = np.random.default_rng(number), []
    for shot in plan.shots:
        values = {"simulation.seed": shot.simulation.seed + 100_000 * number}
        run = run_echo(shot.with_values(values | {"simulation.engine": engine}))
        positions = run.signal.centroid["xy".index(run.plane) * 2]
        records.append(positions + random.normal(0, plan.limits.noise, positions.size))
    steps = [step for step in plan.series.steps for _ in range(step.shots)]
    settings = {"delays": [step.setting.delay for step in steps], "q": [step.q for step in steps]}
    # With no word on refining, the fit tracks nothing to find its bias.
    fit = fit_data(plan.study, records, action=plan.series.action, refine=None, **settings)
    return fit.diffusion.value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", help="by default, a smooth ring with all effects")
    parser.add_argument("--shots", type=int, default=4)
    parser.add_argument("--rehearsals", type=int, default=30)
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()
    warnings.simplefilter("ignore", PhysicsWarning)
    study = load_study(options.study) if options.study else load_study(SMOOTH, MACHINE)
    plan = plan_echo(study, shots=options.shots)
    assert plan.series
    expected = plan.series.scatter if options.engine == "theory" else plan.series.rehearsal
    print(f"D = {plan.series.diffusion:.3g}, and the budget is {expected.total:.3g}: {expected}")
    found = []
    for number in range(options.rehearsals):
        found.append(rehearsed(plan, number, options.engine))
        print(number, found[-1], flush=True)
    values = np.array([value for value in found if value is not None])
    print(
        f"{values.size} of {len(found)} fits give D = {values.mean():.3g} with a scatter of "
        f"{values.std(ddof=1):.3g}: {values.std(ddof=1) / expected.total:.2f} of the budget."
    )


if __name__ == "__main__":
    main()
