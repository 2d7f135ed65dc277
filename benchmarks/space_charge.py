"""Space charge in the compiled engine: its accuracy, its speed and its growth.

smooth, iota: the peak and the signal before the lens must be those of two other codes, to 0.01 on
the smooth ring and to 0.025 in IOTA.
doubling: twice the particles, cells or kicks must move the intense example by less than its error.
xfields: its echo must be that of xfields' solver to 0.02, in a sixtieth of the processor time.
finer_xfields: the same, with twice the cells in xfields, whose linear weights blur the beam.
growth: the example must take under two minutes, and ten times the particles no more than ten times
the time, and 2 GB.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from verdicts import Verdicts

from kickers import PhysicsWarning
from tracking import EchoResult, Study, load_study, run_echo
from tracking.experiment.prepare import prepare

EXAMPLES = Path(__file__).parents[1] / "examples"
INTENSE = load_study(EXAMPLES / "iota_intense.toml")
# The spread, the shift, the kick, q, the delay and ξσδ; the peak, and the signal before the lens.
SMOOTH = (
    (0.002, 0, 2, 0.1, 200, 0, 0.375, 0.026),
    (0.002, 0.002, 2, 0.1, 200, 0, 0.385, 0.028),
    (0.002, 0.005, 2, 0.1, 200, 0, 0.383, 0.028),
    (0.002, 0.010, 2, 0.1, 200, 0, 0.463, 0.067),
    (0.002, 0.020, 2, 0.1, 200, 0, 0.374, 0.267),
    (-0.002, 0, 2, -0.1, 200, 0, 0.376, 0.027),
    (-0.002, 0.002, 2, -0.1, 200, 0, 0.434, 0.067),
    (-0.002, 0.005, 2, -0.1, 200, 0, 0.630, 0.636),
    (-0.002, 0.005, 2, -0.1, 200, 0.005, 0.349, 0.040),
    (0.002, 0, 0.5, 0.2, 200, 0, 0.342, 0.133),
    (0.002, 0.005, 0.5, 0.2, 200, 0, 0.472, 0.055),
    (0.006, 0, 3, 0.04, 150, 0, 0.455, 0.003),
    (0.006, 0.015, 3, 0.04, 150, 0, 0.426, 0.004),
    (0.006, 0.030, 3, 0.04, 150, 0, 0.335, 0.017),
)
# The detuning, the quadrupole's voltage, the delay and the current; the same two figures.
IOTA = (
    (450, 150, 200, 0, 0.361, 0.014),
    (450, 150, 200, 1e-4, 0.398, 0.014),
    (200, 220, 300, 2.5e-4, 0.434, 0.458),
)


def compare(verdicts: Verdicts, study: Study, row: tuple[float, ...], tolerance: float) -> None:
    result = run_echo(study.with_values({"simulation.particles": 2**16}))
    echo = result.echo
    verdict = "an echo" if echo.found else "no echo" if echo.decohered else "no decoherence"
    print(f"{row}: {echo.peak:.4f} on turn {echo.peak_turn}, {echo.before:.4f} before; {verdict}")
    gap = max(abs(echo.peak - row[-2]), abs(echo.before - row[-1]))
    verdicts.at_most(f"difference (model error {result.signal.model_error:.2g})", gap, tolerance)


def smooth(verdicts: Verdicts) -> None:
    for row in SMOOTH:
        spread, shift, kick, q, delay, chromatic = row[:6]
        values = {
            "ring.tunes": [5.29, 5.41],
            "ring.detuning": spread / 4e-6,
            "ring.chromaticity": [1e3 * chromatic, 0],
            "beam.momentum_spread": 1e-3,
            "beam.tune_shift": shift,
            "dipole.kick_sigma": kick,
            "quadrupole.q": q,
            "echo.delay": delay,
        }
        compare(verdicts, load_study(EXAMPLES / "smooth_echo.toml", values), row, 0.01)


def iota(verdicts: Verdicts) -> None:
    for row in IOTA:
        keys = ("ring.detuning", "quadrupole.voltage", "echo.delay", "beam.current")
        values = dict(zip(keys, row, strict=False)) | {"dipole.voltage": 2300, "echo.turns": None}
        values |= {"beam.bunched": False, "beam.momentum_spread": 0, "simulation.scattering": False}
        compare(verdicts, load_study(EXAMPLES / "iota_echo.toml", values), row, 0.025)


def doubling(verdicts: Verdicts) -> None:
    first, usual = run_echo(INTENSE), prepare(INTENSE).space_charge
    print(f"{first!r}, with a model error of {first.signal.model_error:.2g}")
    for key, value in {
        "particles": 2 * first.study.simulation.particles,
        "space_charge_kicks": 2 * usual.kicks,
        "space_charge_cell": usual.cell / 2,
        "space_charge_slices": 2 * usual.slices,
    }.items():
        other = run_echo(INTENSE.with_values({f"simulation.{key}": value}))
        gap, change = (
            np.abs(other.envelope - first.envelope).max(),
            other.echo.peak - first.echo.peak,
        )
        print(f"{key} = {value}: the echo moves by {change:+.4f}")
        verdicts.at_most("the envelope moves by", gap, round(first.signal.model_error, 4))


def timed(study: Study, clock: Callable[[], float] = time.process_time) -> tuple[EchoResult, float]:
    """A tiny run first loads the ring and the code."""
    run_echo(study.with_values({"simulation.engine": "compiled", "simulation.particles": 64}))
    start = clock()
    return run_echo(study), clock() - start


def xfields(verdicts: Verdicts, cell: float | None = None) -> None:
    second = {"simulation.engine": "xsuite", "simulation.space_charge_cell": cell}
    (ours, quick), (theirs, slow) = (
        timed(INTENSE.with_values(values | {"simulation.cores": 1})) for values in ({}, second)
    )
    print(f"compiled: {ours.echo.peak:.4f} in {quick:.1f} s")
    print(f"xfields: {theirs.echo.peak:.4f} in {slow:.0f} s")
    verdicts.at_most("the envelopes differ by", np.abs(ours.envelope - theirs.envelope).max(), 0.02)
    verdicts.at_least("xfields / compiled", slow / quick, 60)


def finer_xfields(verdicts: Verdicts) -> None:
    xfields(verdicts, 0.35)


def growth(verdicts: Verdicts) -> None:
    first, wall = timed(INTENSE, time.perf_counter)
    verdicts.at_most("the example on all cores, in s", wall, 120)
    count = first.study.simulation.particles
    few, many = (
        timed(INTENSE.with_values({"simulation.particles": n, "simulation.cores": 1}))[1]
        for n in (count, 10 * count)
    )
    print(f"{count:,} → {10 * count:,} particles: {few:.1f} → {many:.0f} s")
    verdicts.at_most("time grows by", many / few, 10)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    verdicts.at_most("memory in MB", memory, 2000)


PARTS = {part.__name__: part for part in (growth, smooth, iota, doubling, xfields, finer_xfields)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    names = parser.parse_args().only or PARTS
    warnings.simplefilter("ignore", PhysicsWarning)
    with Verdicts() as verdicts:
        for name in names:
            PARTS[name](verdicts)


if __name__ == "__main__":
    main()
