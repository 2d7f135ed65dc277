"""Does the fitted diffusion scatter from one rehearsal to the next as `plan`'s budget says?

python benchmarks/rehearsals.py examples/iota_proposal.toml --shots 6 --engine fast
"""

import argparse
import warnings

import numpy as np

from kickers import PhysicsWarning
from tracking import PlanResult, fit_data, load_study, plan_echo, run_echo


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
    parser.add_argument("study")
    parser.add_argument("--shots", type=int, default=6)
    parser.add_argument("--rehearsals", type=int, default=30)
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()
    warnings.simplefilter("ignore", PhysicsWarning)
    plan = plan_echo(load_study(options.study), shots=options.shots)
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
        f"{values.std(ddof=1):.3g}, which is {values.std(ddof=1) / expected.total:.2f} of the budget."
    )


if __name__ == "__main__":
    main()
