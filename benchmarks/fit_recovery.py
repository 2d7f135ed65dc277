"""Does `fit` find the truth, and are its errors honest?

First the share of seeded, synthetic data sets whose 1σ errors cover the truth; then noisy Xsuite
data of IOTA, whose ring is not the model. In both, the fit is given a study that is wrong.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from tracking.jobs.echo.run import run_echo
from tracking.jobs.fit.findings import QUANTITIES
from tracking.jobs.fit.result import FitResult
from tracking.jobs.fit.run import fit_data, fit_records
from tracking.jobs.fit.wording import measured
from tracking.measurements.records import Record
from tracking.study.study import Study, load_study

EXAMPLES = Path(__file__).parents[1] / "examples"
DATA_SETS = 150
NOISE = 5e-5
COVERAGE = (0.58, 0.78)
LARGEST_PULL = 3.0


def truth_of(machine: Study) -> dict[str, float]:
    return {
        "tune": machine.require("ring.tunes")[0],
        "detuning": machine.require("ring.detuning"),
        "emittance": machine.require("beam.emittance_x"),
        "diffusion": machine.diffusion.d0,
    }


def pull(fit: FitResult, name: str, truth: float) -> float:
    estimate = getattr(fit, name)
    return np.nan if estimate.value is None else (estimate.value - truth) / estimate.error


def coverage_is_honest() -> bool:
    study = load_study(
        EXAMPLES / "smooth_echo.toml", {"dipole.kick_sigma": 2, "quadrupole.q": 0.06}
    )
    changes = {"ring.tunes": [0.283, 0.41], "ring.detuning": 1300, "diffusion.d0": 2e-15}
    machine = study.with_values(
        changes | {"beam.emittance_x": 4.5e-6, "simulation.engine": "theory"}
    )
    signals = {
        delay: run_echo(machine.with_values({"echo.delay": delay})).signal.centroid[0]
        for delay in (100, 200)
    }
    random, fits, started = np.random.default_rng(1), [], time.process_time()
    for _ in range(DATA_SETS):
        records = [
            Record("shot", np.arange(x.size), x + random.normal(0, NOISE, x.size), delay=delay)
            for delay, x in signals.items()
        ]
        fits.append(fit_records(study, records))
    each = (time.process_time() - started) / DATA_SETS
    print(f"{DATA_SETS} synthetic data sets on the smooth ring, {each:.2f} s a fit:")
    shares = []
    for name, truth in truth_of(machine).items():
        pulls = np.array([pull(fit, name, truth) for fit in fits])
        shares.append(np.mean(np.abs(pulls) < 1))
        print(f"  {name:10} 1σ covers {shares[-1]:.0%}, rms pull {np.sqrt(np.mean(pulls**2)):.2f}")
    return all(COVERAGE[0] <= share <= COVERAGE[1] for share in shares)


def iota_is_recovered() -> bool:
    changes = {"diffusion.d0": 4e-15, "monitor.noise": NOISE, "simulation.engine": "xsuite"}
    machine = load_study(EXAMPLES / "iota_echo.toml", changes | {"simulation.particles": 2048})
    study = machine.with_values(
        {"diffusion.d0": 0, "ring.detuning": 130, "ring.tunes": [5.285, 5.41]}
    )
    with tempfile.TemporaryDirectory() as scratch:
        folders = {delay: Path(scratch) / str(delay) for delay in (400, 800)}
        for delay, folder in folders.items():
            shot = machine.with_values({"echo.delay": delay, "echo.turns": 2 * delay + 200})
            run_echo(shot).save(folder)
        started = time.process_time()
        fit = fit_data(study, [folder / "centroid.tfs" for folder in folders.values()])
    print(
        f"IOTA in Xsuite, delays {list(folders)}, fitted in {time.process_time() - started:.0f} s:"
    )
    pulls = {}
    for name, truth in truth_of(machine).items():
        pulls[name] = pull(fit, name, truth)
        found = measured(getattr(fit, name), *QUANTITIES[name][1:])
        distance = "" if np.isnan(pulls[name]) else f", {pulls[name]:+.1f} errors from {truth:g}"
        print(f"  {name:10} {found}{distance}")
    print(" ", fit.notes[0])
    return all(abs(pulls[name]) < LARGEST_PULL for name in ("tune", "detuning", "diffusion"))


def main() -> None:
    if not all([coverage_is_honest(), iota_is_recovered()]):
        raise SystemExit("The fit's errors do not cover the truth.")


if __name__ == "__main__":
    main()
