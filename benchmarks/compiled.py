"""The compiled engine's speed on IOTA, in processor time, against Xsuite, pyAT and ImpactX.

A particle's turn must be 500 times as quick as Xsuite's, or 200 times in double precision, and two
cores 1.8 times as quick as one. The peers are timed if they are there:
pip install accelerator-toolbox impactx-noacc.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from plain_xsuite import plain_xsuite_seconds
from verdicts import Verdicts

from lattices.ring import Ring
from tracking import Study, example_study, run_echo
from tracking.engines.program import program_for
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.tracker.compiled.code import compiled
from tracking.tracker.compiled.packing import packed
from tracking.tracker.compiled.state import State, Step
from tracking.tracker.layout import Layout

PARTICLES = 16384
_REPEATS = 5


def least(job: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    times = []
    for _ in range(_REPEATS):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def busy(p: State) -> None:
    for _ in range(100):
        p.x, p.px, p.y, p.py, p.zeta = (
            value * p.rpp + p.rpp for value in (p.x, p.px, p.y, p.py, p.zeta)
        )


def peak_rate() -> float:
    """Operations a second in code that is nothing but independent multiply-adds."""
    code = compiled([Step(busy)])
    particles, turns = packed(np.outer([0, 0, 0, 0, 0, 1], np.ones(256)), 0.5), 20_000
    return code.operations * 256 * turns / least(lambda: code.run(particles, turns))


def pyat_seconds(ring: Ring, is_linear: bool) -> float:
    """For a particle's turn through the same magnets, with pyAT's usual or its linear passes."""
    import at

    line, elements = ring.line(), []
    quadrupole = {"PassMethod": "QuadLinearPass"} if is_linear else {}
    bend = {"PassMethod": "BendLinearPass"} if is_linear else {}
    for name in line.element_names:
        e = line.get(name)
        match type(e).__name__:
            case "Quadrupole":
                elements.append(at.Quadrupole(name, e.length, e.k1, **quadrupole))
            case "Bend":
                elements.append(at.Dipole(name, e.length, e.angle, **bend))
            case "Octupole":
                kick = at.ThinMultipole(name, [0] * 4, [0, 0, 0, e.k3 * e.length / 6])
                elements += [at.Drift(name, e.length / 2), kick, at.Drift(name, e.length / 2)]
            case _ if getattr(e, "length", 0):
                elements.append(at.Drift(name, e.length))
    lattice, start = at.Lattice(elements, energy=1e9), np.zeros((6, 256), order="F")
    start[:4] = 1e-4 * np.random.default_rng(0).standard_normal((4, 256))
    return least(lambda: lattice.track(start, nturns=50, refpts=None)) / (256 * 50)


def impactx_seconds(ring: Ring, is_linear: bool) -> float:
    """The same with ImpactX's chromatic quadrupoles and exact bends, or with its linear maps."""
    import impactx
    from impactx import elements as maps

    drift, quadrupole = (maps.Drift, maps.Quad) if is_linear else (maps.ChrDrift, maps.ChrQuad)
    sim, line, turns = impactx.ImpactX(), ring.line(), 20
    sim.verbose, sim.omp_threads, sim.periods = 0, 1, turns
    sim.space_charge = sim.diagnostics = sim.slice_step_diagnostics = sim.tiny_profiler = False
    sim.init_grids()
    particle = ring.particle
    sim.beam.ref.set_charge_qe(particle.charge).set_mass_MeV(particle.mass / 1e6)
    sim.beam.ref.set_kin_energy_MeV(particle.kinetic_energy / 1e6)
    sizes = {f"lambda{name}": 1e-4 for name in ("X", "Y", "T", "Px", "Py", "Pt")}
    sim.add_particles(1e-12, impactx.distribution.Gaussian(**sizes), PARTICLES)
    for e in map(line.get, line.element_names):
        match type(e).__name__:
            case "Quadrupole":
                sim.lattice.append(quadrupole(ds=e.length, k=e.k1))
            case "Bend" if is_linear:
                sim.lattice.append(maps.Sbend(ds=e.length, rc=e.length / e.angle))
            case "Bend":
                sim.lattice.append(maps.ExactSbend(ds=e.length, phi=np.degrees(e.angle)))
            case "Octupole":
                kick = maps.Multipole(multipole=4, K_normal=e.k3 * e.length, K_skew=0)
                sim.lattice.extend([drift(ds=e.length / 2), kick, drift(ds=e.length / 2)])
            case _ if getattr(e, "length", 0):
                sim.lattice.append(drift(ds=e.length))
    seconds = least(sim.track_particles) / (PARTICLES * turns)
    sim.finalize()
    return seconds


def main() -> None:
    def on(cores: int) -> Study:
        values = {"engine": "compiled", "particles": PARTICLES, "cores": cores}
        return example_study().with_values({f"simulation.{key}": v for key, v in values.items()})

    one, two = on(1), on(2)
    experiment = prepare(one)
    operations = program_for(Layout.of(run_of(experiment)), experiment.beam).code.operations
    few = one.with_values({"simulation.particles": 512})
    plain = min(plain_xsuite_seconds(few) for _ in range(3)) / (512 * experiment.turns)
    ours = least(lambda: run_echo(one)) / (PARTICLES * experiment.turns)
    exact = one.with_values({"simulation.precision": "double"})
    double = least(lambda: run_echo(exact)) / (PARTICLES * experiment.turns)
    print(f"A particle's turn: plain Xsuite {1e6 * plain:.1f} µs, compiled {1e9 * ours:.0f} ns")
    print(f"In double precision: {1e9 * double:.0f} ns")
    if find_spec("at"):
        usual, linear = (1e6 * pyat_seconds(experiment.ring, flag) for flag in (False, True))
        print(f"pyAT: {usual:.1f} µs, and {linear:.1f} µs with its linear passes")
    if find_spec("impactx"):
        usual, linear = (impactx_seconds(experiment.ring, flag) for flag in (False, True))
        print(
            f"ImpactX: {1e6 * usual:.2f} µs, {usual / ours:.0f} times compiled's time; "
            f"{1e6 * linear:.2f} µs with its linear maps"
        )
    rate, peak = operations / double, peak_rate()
    print(f"{operations:,} operations at {rate / 1e9:.0f} G/s: {rate / peak:.0%} of the peak")
    walls = [least(lambda study=study: run_echo(study), time.perf_counter) for study in (one, two)]
    with Verdicts() as verdicts:
        verdicts.at_least("plain / compiled", plain / ours, 500)
        verdicts.at_least("plain / compiled in double precision", plain / double, 200)
        verdicts.at_least("one core / two", walls[0] / walls[1], 1.8)


if __name__ == "__main__":
    main()
