"""Do `measure` and `fit` hold on machines that are not ideal? The data are from a separate map.

Run it with the names of some parts, or with none for all: table, mixed, beyond. A pull is the miss
over the stated error.
"""

import itertools
import math
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from one_turn_map import Machine
from verdicts import Verdicts

from tracking import Study, load_study
from tracking.analysis.estimate import Estimate
from tracking.jobs.fit.run import fit_records
from tracking.measurements.shots import read_shots
from tracking.runtime.caveats import gathered
from tracking.runtime.threads import serial_algebra

STUDY = Path(__file__).parents[1] / "examples" / "smooth_echo.toml"
KICK, Q_DELAY, DELAYS, ACTION = 2.4, -28.0, (300, 450, 600, 750), 20e-6
# Each monitor's β and phase, and their noise.
MONITORS, NOISE = {"a": (1.2, 0.0), "b": (3.0, 1.1), "c": (2.0, 4.0)}, 4e-5
# The fit's search was tuned on the seeds below this.
_FIRST_SEED = 100
# The delays are whole periods.
SYNCHROTRON_TUNE = 1 / 75
IDEAL = Machine(tune=0.29, detuning=-260, d1=6e-16, particles=2**17)
FAULTS = {
    "a curved detuning": {"bend": -0.02},
    "a halo": {"halo": (0.25, 3.0)},
    "a drifting tune": {"jitter": (5e-4, 0.0, 0.0)},
    "ripple": {"ripple": ((60, 3e-4), (180, 3e-4), (720, 2e-4))},
    "jitter of both kicks": {"jitter": (0.0, 0.02, 0.01)},
    "compressing monitors": {"compression": 0.05},
    "diffusion in the other plane": {"cross": 200.0, "other_d1": 6e-16},
}
ALL = {"bend": -0.02, "halo": (0.25, 3.0), "jitter": (5e-4, 0.02, 0.01), "compression": 0.05}
ALL |= FAULTS["ripple"]
BUNCH = {"synchrotron_tune": SYNCHROTRON_TUNE, "chromatic_spread": 0.5 * SYNCHROTRON_TUNE}
BEYOND = {
    "D ∝ J²": {"d1": 0.0, "d2": 1.2e-16},
    "a beam scraped at 2σ": {"scraped": 2.0},
    "damping in 20,000 turns": {"damping": 5e-5},
    "slower wide synchrotron orbits": {**BUNCH, "bucket": 0.004},
}


@dataclass(frozen=True)
class Outcome:
    """`pulls` are NaN where there is no figure. The other plane's warning does not count."""

    pulls: dict[str, float]
    fading: dict[str, Estimate]
    truth: float
    is_covered: bool
    is_warned: bool


def random_machine(seed: int) -> Machine:
    """Each fault of the table is there by even chance, at up to a quarter more than its size."""
    random = np.random.default_rng([seed, 1])
    bend, halo, drift, ripple, kicks, compression, other = random.uniform(0.25, 1.25, 7) * (
        random.random(7) < 0.5
    )
    d1 = IDEAL.d1 * random.uniform(0.5, 1.3)
    return replace(
        IDEAL,
        emittance=IDEAL.emittance * random.normal(1, 0.1),
        tune=IDEAL.tune + random.uniform(-0.005, 0.005),
        detuning=IDEAL.detuning * random.uniform(0.8, 1.2) * random.choice([-1, 1]),
        d1=d1,
        bend=-0.02 * bend,
        halo=(0.25 * halo, random.uniform(2.5, 4)),
        ripple=tuple((frequency, ripple * size) for frequency, size in ALL["ripple"]),
        jitter=(5e-4 * drift, 0.02 * kicks, 0.01 * kicks),
        compression=0.05 * compression,
        cross=200 * other,
        other_d1=d1 * bool(other),
        synchrotron_tune=SYNCHROTRON_TUNE * (seed % 2),
        chromatic_spread=SYNCHROTRON_TUNE * random.uniform(0.2, 0.7) * (seed % 2),
    )


def study_for(machine: Machine, random: np.random.Generator) -> Study:
    """What the control room believes: the detuning's sign, and the rest to 3% to 20%."""
    values = {"ring.tunes": [0.29, 0.41], "ring.detuning": math.copysign(260, machine.detuning)}
    values |= {"ring.cross_detuning": machine.cross * random.normal(1, 0.2)}
    if machine.synchrotron_tune:
        values |= {
            "beam.bunched": True,
            "beam.momentum_spread": 1e-3,
            "ring.synchrotron_tune": machine.synchrotron_tune * random.normal(1, 0.03),
            "ring.chromaticity": [1e3 * machine.chromatic_spread * random.normal(1, 0.15), 0],
        }
    return load_study(STUDY, values)


def signals_of(machine: Machine, seed: int) -> list[np.ndarray]:
    random = np.random.default_rng(seed)
    return [machine.shot(KICK, Q_DELAY / delay, delay, random) for delay in DELAYS]


def outcome_of(machine: Machine, seed: int) -> Outcome:
    random = np.random.default_rng([seed, 2])
    data = [
        {
            name: machine.read(z, *at, random.normal(3e-4, NOISE, z.size))
            for name, at in MONITORS.items()
        }
        for z in signals_of(machine, seed)
    ]
    told = {"delays": DELAYS, "q": [Q_DELAY / delay for delay in DELAYS]}
    unsaid = dict.fromkeys(("bpm", "bunch", "unit", "kick_turn"))
    with gathered() as caught, serial_algebra():
        fit = fit_records(
            study_for(machine, random), read_shots(data, plane=0, **told, **unsaid), ACTION
        )
    truth, diffusion = machine.tune_diffusion(KICK, Q_DELAY, DELAYS), machine.diffusion(ACTION)
    fading = {"measure": fit.measured.tune_diffusion, "fit": fit.tune_diffusion}
    pairs = {f"tune diffusion of {job}": (found, truth) for job, found in fading.items()}
    pairs |= {"detuning": (fit.detuning, machine.detuning), "D": (fit.diffusion, diffusion)}
    pulls = {
        name: math.nan if found.value is None else (found.value - right) / found.error
        for name, (found, right) in pairs.items()
    }
    low, high = fit.diffusion_range or (0, 0)
    is_warned = any("other plane's action" not in text for text in caught)
    return Outcome(pulls, fading, truth, low <= diffusion <= high, is_warned)


def outcomes(machines: Iterable[Machine]) -> list[Outcome]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(outcome_of, machines, itertools.count(_FIRST_SEED)))


def table(verdicts: Verdicts) -> None:
    cases = {"nothing": {}, **FAULTS, "all but the last": ALL}
    found = outcomes(
        [*(replace(IDEAL, **each) for each in cases.values()), replace(IDEAL, **ALL, d1=0.0)]
    )
    for name, outcome in zip(cases, found, strict=False):
        print(f"{name}, with {outcome.truth:.3g}:")
        for job, each in outcome.fading.items():
            verdicts.at_most(
                f"{job} is off by, in %", 100 * abs(each.value / outcome.truth - 1), 10
            )
            verdicts.at_most("its error, in %", 100 * each.error / outcome.truth, 10)
    for job, each in found[-1].fading.items():
        verdicts.at_most(
            f"with no diffusion, {job} finds, in errors", abs(each.value / each.error), 3
        )


def mixed(verdicts: Verdicts, count: int = 100) -> None:
    machines = [random_machine(_FIRST_SEED + number) for number in range(count)]
    found, others = outcomes(machines), np.array([bool(each.other_d1) for each in machines])
    is_warned = np.array([each.is_warned for each in found])
    print(f"{count} machines, {is_warned.sum()} warned of, {others.sum()} diffusing in both planes")
    for name in found[0].pulls:
        pulls = np.array([each.pulls[name] for each in found])
        # Where the other plane diffuses, D has its range in place of its error.
        judged = ~others if name == "D" else np.full(count, True)
        print(f"{name}: mean pull {np.nanmean(pulls[judged]):.2f}")
        verdicts.at_most("machines with no figure", np.isnan(pulls).sum(), 0)
        verdicts.at_least("rms pull", rms := math.sqrt(np.nanmean(pulls[judged] ** 2)), 0.7)
        verdicts.at_most("rms pull", rms, 1.3)
        verdicts.at_most(
            "beyond 4 with no warning", np.sum((abs(pulls) > 4) & judged & ~is_warned), 1
        )
    missed = sum(not each.is_covered for each, other in zip(found, others, strict=True) if other)
    verdicts.at_most("D outside its range where the other plane diffuses", missed, 0)


def beyond(verdicts: Verdicts, repeats: int = 3) -> None:
    found = outcomes(replace(IDEAL, **each) for each in BEYOND.values() for _ in range(repeats))
    for index, name in enumerate(BEYOND):
        own = found[repeats * index : repeats * (index + 1)]
        print(f"{name}: {sum(each.is_warned for each in own)} of {repeats} warn; the pulls are")
        for key in own[0].pulls:
            print(f"  {key}: {', '.join(f'{each.pulls[key]:.1f}' for each in own)}")
        silent = [abs(pull) for each in own if not each.is_warned for pull in each.pulls.values()]
        verdicts.at_most("the largest with no warning", np.nanmax([0, *silent]), 4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (table, mixed, beyond)}
    with Verdicts() as verdicts:
        for name in sys.argv[1:] or parts:
            parts[name](verdicts)
