"""Does `fit` find the truth, and do its errors cover it? Each fit is given a study that is wrong.

Run it with the names of some parts, or with none for all: pulls, iota, charge, series, speed.
`real_machines.py` has machines that are not ideal.
"""

import math
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from one_turn_map import Machine
from threadpoolctl import threadpool_limits
from verdicts import Verdicts

from tracking import FitResult, Study, fit_data, load_study, plan_echo, run_echo
from tracking.experiment.rings import ring_of
from tracking.jobs.fit.run import fit_records
from tracking.jobs.fit.wording import estimate_rows
from tracking.measurements.records import Record

EXAMPLES = Path(__file__).parents[1] / "examples"
DATA_SETS = 100
# Each machine, with the kick, the q and the delay of its shots.
MAPS = {
    "one kick, d1 alone": (Machine(), [(2.5, 0.08, 300), (2.5, 0.05, 500), (2.5, 0.035, 700)]),
    "two kicks, d0 and d1": (
        Machine(tune=0.22, detuning=800, d0=8e-16, d1=3e-16, particles=20_000),
        [(1.5, 0.07, 200), (1.5, 0.04, 350), (3, 0.04, 150), (3, 0.02, 300)],
    ),
}
MONITORS = {"first": (1.2, 0.0), "second": (3.0, 1.1)}
NOISE = 3e-5
PULLED = ("tune", "detuning", "d0", "d1")
DEAD, REVERSED = 4, 9
SERIES_MONITORS = ("ibpma1", "ibpmb2r", "ibpme1r")


def pulls_of(machine: Machine, settings: list[tuple], seed: int) -> list[float]:
    random, files = np.random.default_rng(seed), []
    for kick, q, delay in settings:
        z = machine.shot(kick, q, delay, random)
        shot = partial(Record, "shot", np.arange(z.size), delay=delay, q=q, kick_sigma=kick)
        files.append(
            [
                shot(
                    (math.sqrt(beta) * np.exp(1j * phase) * z).real
                    + random.normal(3e-4, NOISE, z.size),
                    monitor=name,
                )
                for name, (beta, phase) in MONITORS.items()
            ]
        )
    with threadpool_limits(1):
        fit = fit_records(
            load_study(EXAMPLES / "smooth_echo.toml", {"ring.tunes": [0.27, 0.41]}), files
        )
    return [pull(fit, name, getattr(machine, name)) for name in PULLED]


def pull(fit: FitResult, name: str, truth: float) -> float:
    estimate = getattr(fit, name)
    return math.nan if estimate.value is None else (estimate.value - truth) / estimate.error


def pulls(verdicts: Verdicts) -> None:
    for name, case in MAPS.items():
        with ProcessPoolExecutor() as pool:
            found = np.array(list(pool.map(partial(pulls_of, *case), range(DATA_SETS))))
        print(f"{name}: mean pulls {found.mean(axis=0).round(2)}")
        for key, rms in zip(PULLED, np.sqrt(np.mean(found**2, axis=0)), strict=True):
            verdicts.at_least(f"rms pull of {key}", rms, 0.8)
            verdicts.at_most(f"rms pull of {key}", rms, 1.25)


def readings(shot: Study, each_tracked: bool) -> dict[str, NDArray]:
    """At all of the ring's monitors: each from its own run, or from one by the linear optics."""
    ring = ring_of(shot)
    places = {name: s for name, s in ring.markers if name in ring.monitors}
    if each_tracked:
        return {
            name: run_echo(shot.with_values({"monitor.at": s})).signal.centroid[0]
            for name, s in places.items()
        }
    x, px, *_ = np.linalg.solve(ring.optics_at(0).normalising, run_echo(shot).signal.centroid)
    optics = {name: ring.optics_at(s) for name, s in places.items()}
    return {
        name: (math.sqrt(at.beta[0]) * np.exp(2j * np.pi * at.phase[0]) * (x - 1j * px)).real
        for name, at in optics.items()
    }


def write_shots(
    shots: list[Study], folder: Path, each_tracked: bool = False, noise: float = 5e-5
) -> list[Path]:
    """Each monitor has its own gain, offset and noise. One is dead, and one has the other sign."""
    random, paths = np.random.default_rng(5), []
    gains, offsets = random.normal(1, 0.01, 21), random.normal(0, 5e-4, 21)
    gains[DEAD], gains[REVERSED] = 0, -1
    for number, shot in enumerate(shots):
        found = readings(shot.with_values({"simulation.seed": 50 + number}), each_tracked)
        table = np.transpose(list(found.values()))
        table = 1e3 * (gains * table + random.normal(offsets, noise, table.shape))
        header = f"# delay = {shot.echo.delay}\nturn," + ",".join(
            f"{name.upper()} [mm]" for name in found
        )
        paths.append(folder / f"shot{number}.csv")
        np.savetxt(
            paths[-1],
            np.column_stack([np.arange(len(table)), table]),
            "%.6g",
            ",",
            header=header,
            comments="",
        )
    return paths


def fitted(study: Study, paths: list[Path], refine: bool) -> FitResult:
    started = time.perf_counter()
    fit = fit_data(study, paths, bpm="all", refine=refine)
    faults = [f"{each.name} {each.status}" for each in fit.monitors if each.status != "good"]
    model, seconds = "refined" if refine else "theory", time.perf_counter() - started
    print(f"  {model}, in {seconds:.0f} s; {', '.join(faults)}")
    print(
        *(f"    {label:26}{text}" for label, text in estimate_rows(fit)),
        f"    {fit.notes[-1]}",
        sep="\n",
    )
    return fit


def at_delays(machine: Study, delays: tuple[int, ...]) -> list[Study]:
    return [machine.with_values({"echo.delay": delay, "echo.turns": None}) for delay in delays]


def recovered(
    verdicts: Verdicts, machine: Study, wrong: dict, delays: tuple[int, ...], each_tracked: bool
) -> float:
    """It judges the refined diffusion and q, and returns how far q is off, in %."""
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_shots(at_delays(machine, delays), Path(scratch), each_tracked)
        study = machine.with_values(wrong | {"diffusion.d0": 0, "simulation.particles": None})
        _, fit = (fitted(study, paths, refine) for refine in (False, True))
    for name, truth in (
        ("diffusion", machine.diffusion.d0),
        ("q", machine.require("quadrupole.q")),
    ):
        verdicts.at_most(f"{name} from the truth, in errors", abs(pull(fit, name, truth)), 2)
    return 100 * abs((fit.q.value or math.nan) / machine.require("quadrupole.q") - 1)


def iota(verdicts: Verdicts) -> None:
    truth = {"quadrupole.q": -0.14, "diffusion.d0": 4e-15, "simulation.particles": 2**17}
    print(f"IOTA, 21 monitors, with {truth}:")
    wrong = {
        "quadrupole.q": -0.16,
        "ring.detuning": 130,
        "ring.tunes": [5.285, 5.41],
        "beam.emittance_x": 4e-6,
    }
    machine = load_study(EXAMPLES / "iota_echo.toml", truth)
    miss = recovered(verdicts, machine, wrong, (413, 616, 820), True)
    verdicts.at_most("error of q, in %", miss, 3)


def charge(verdicts: Verdicts) -> None:
    machine = load_study(EXAMPLES / "iota_intense.toml")
    q, delay = (
        run_echo(machine.with_values({"simulation.engine": "theory"})).q,
        machine.require("echo.delay"),
    )
    print(f"IOTA at 0.1 mA, with q = {q:.4f} and no diffusion:")
    miss = recovered(
        verdicts,
        machine.with_values({"quadrupole.q": q}),
        {"quadrupole.q": 1.1 * q},
        (delay, 2 * delay),
        False,
    )
    print(f"  q is {miss:.1f}% off")


def series_fit(study: Study, signals: list, seed: int, refine: bool = False) -> FitResult:
    random, files = np.random.default_rng(seed), []
    for step, found in signals:
        strengths = {"delay": step.setting.delay, "q": step.q, "kick_sigma": step.kick_sigma}
        shot = partial(Record, "shot", np.arange(step.turns), **strengths)
        files.append(
            [shot(random.normal(found[name], 1e-4), monitor=name) for name in SERIES_MONITORS]
        )
    with threadpool_limits(1):
        return fit_records(study, files, refine=refine or None)


def series_miss(study: Study, signals: list, seed: int) -> float:
    fit = series_fit(study, signals, seed)
    return fit.diffusion.value - study.diffusion.d1 * fit.diffusion_action / study.beam.emittance_x


def series(verdicts: Verdicts) -> None:
    values = {"diffusion.d1": 1e-15, "monitor.noise": 1e-4, "limits.delay": 830}
    study = load_study(EXAMPLES / "iota_echo.toml", values)
    plan = plan_echo(study, shots=4, bpm=SERIES_MONITORS)
    assert plan.series
    steps = [step for step in plan.series.steps for _ in range(step.shots)]
    print(f"plan in IOTA, with the delays {[step.setting.delay for step in steps]}:")

    def signals(engine: str) -> list:
        studies = (
            step.setting.applied_to(plan.study).with_values(
                {"simulation.engine": engine, "simulation.particles": 10**6, "simulation.seed": n}
            )
            for n, step in enumerate(steps, start=50)
        )
        return [(step, readings(each, False)) for step, each in zip(steps, studies, strict=True)]

    def judge(name: str, found: float, expected: float) -> None:
        print(f"  {name} is {found:.3g}, for {expected:.3g} expected")
        verdicts.at_most("their difference, in %", 100 * abs(found / expected - 1), 30)

    error = series_fit(plan.study, signals("fast"), 0, refine=True).diffusion.error
    judge("the error of a refined fit of tracking", error, plan.series.refined_error)
    with ProcessPoolExecutor() as pool:
        misses = list(pool.map(partial(series_miss, plan.study, signals("theory")), range(40)))
    rms = math.sqrt(np.mean(np.square(misses)))
    judge("the rms miss of 40 fits of the theory", rms, plan.series.error)


def speed(verdicts: Verdicts) -> None:
    machine = load_study(
        EXAMPLES / "iota_echo.toml",
        {"quadrupole.q": -0.02, "diffusion.d1": 1e-17, "simulation.particles": 2**17},
    )
    shots = [
        machine.with_values({"echo.delay": delay, "echo.turns": 10_000})
        for delay in (2050, 2460, 2870, 3280, 3890)
    ]
    print("Five shots of 21 monitors and 10,000 turns:")
    with tempfile.TemporaryDirectory() as scratch:
        paths, started = write_shots(shots, Path(scratch)), time.perf_counter()
        fitted(machine.with_values({"ring.detuning": 135}), paths, False)
        verdicts.at_most("seconds", time.perf_counter() - started, 50)
        command = Path(sys.executable).with_name("stripline"), "measure", paths[0], "--force"
        imports = "import numpy, scipy.linalg, matplotlib.pyplot"
        jobs = [*command, "-o", f"{scratch}/measured"], [sys.executable, "-c", imports]
        ours, theirs = np.min([[seconds(job) for job in jobs] for _ in range(5)], axis=0)
    print(f"  measure of one shot takes {ours:.2f} s, and '{imports}' {theirs:.2f} s")
    verdicts.at_most("their ratio", ours / theirs, 2)


def seconds(command: list) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (pulls, iota, charge, series, speed)}
    with Verdicts() as verdicts:
        for name in sys.argv[1:] or parts:
            parts[name](verdicts)
