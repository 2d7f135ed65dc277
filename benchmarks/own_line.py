"""`track` against `line.track`, in processor time on one core, with two kickers and apertures.

    python benchmarks/own_line.py [--ring FILE[,FILE]:SEQUENCE:PARTICLE:ENERGY]…

IOTA is always run. A further ring has a "proton" or an "electron" of this kinetic energy in eV.
"""

import argparse
import math
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import xtrack as xt
from compiled import PARTICLES, least
from verdicts import Verdicts

import kickers
from lattices import install, iota, load_ring
from lattices.ring import Ring
from tracking import example_study, run_echo, track
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.tracker.xsuite import to_xsuite

# Turns in IOTA, and in a larger ring.
TURNS, FEWER_TURNS = 1000, 200


def with_kickers(ring: Ring) -> tuple[xt.Line, np.ndarray]:
    """The line, and a beam that the plates scrape once it is kicked by 2σ."""
    line, radius = ring.full_line(bunched=bool(ring.optics.rf)), 0.005
    first, second = (
        (slot.start + slot.end) / 2
        for slot in sorted(ring.slots, key=lambda s: s.start - s.end)[:2]
    )
    beta = ring.optics_at(first).beta[0]
    emittance = (radius / 4) ** 2 / max(*ring.optics_at(first).beta, *ring.optics_at(second).beta)
    sizes = {"pipe_radius": 1.25 * radius, "plate_radius": radius, "length": 0.2}
    dipole = kickers.Stripline.dipole(half_angle=0.57, **sizes).kick(1.0, ring.particle)
    lens = kickers.Stripline.quadrupole(half_angle=0.4, **sizes).kick(1.0, ring.particle)
    install(line, dipole.scaled(2 * math.sqrt(emittance / beta) / dipole.angle), at=first, turn=3)
    q = lens.k_q * ring.optics_at(second).beta[0]
    install(line, lens.scaled(0.2 / q), at=second, turn=15, name="lens")
    start, normal = ring.optics_at(0.0), np.random.default_rng(0).standard_normal((5, PARTICLES))
    delta = 2e-4 * normal[4]
    beam = math.sqrt(emittance) * start.normalising @ normal[:4] + np.outer(start.dispersion, delta)
    return line, np.vstack([beam + np.array(start.orbit)[:, None], 0 * delta, delta])


def against_xsuite(ring: Ring, turns: int, verdicts: Verdicts) -> None:
    line, beam = with_kickers(ring)
    beam = beam[:, : PARTICLES * turns // TURNS]
    ours, theirs = (to_xsuite(beam[:, :128], ring.particle) for _ in range(2))
    start = time.process_time()
    error = track(line, ours, turns, cores=1).model_error
    built = time.process_time()
    line.track(theirs, num_turns=turns)
    plain = (time.process_time() - built) / theirs.at_turn.sum()
    for each in (ours, theirs):
        each.sort(interleave_lost_particles=True)
    differ = (ours.at_turn != theirs.at_turn) | (ours.at_element != theirs.at_element)
    alive = (theirs.state > 0) & ~differ
    gap = np.abs([ours.x - theirs.x, ours.y - theirs.y])[:, alive].max()
    # The first call builds the code for this beam's momenta, and the second finds it.
    track(line, to_xsuite(beam, ring.particle), 1)
    many = to_xsuite(beam, ring.particle)
    seconds = -time.process_time()
    track(line, many, turns, cores=1)
    seconds += time.process_time()
    print(
        f"{ring.name}: {1e9 * seconds / many.at_turn.sum():.0f} ns against {1e6 * plain:.1f} µs. "
        f"The first call takes {built - start:.1f} s. {(theirs.state <= 0).sum()} of 128 are lost."
    )
    verdicts.at_most("lost on another turn or element", differ.sum(), 1)
    verdicts.at_most("the survivors' distance, in m", gap, error)
    verdicts.at_least("line.track / track", plain * many.at_turn.sum() / seconds, 100)


def against_the_engine(verdicts: Verdicts) -> None:
    study = example_study().with_values({"simulation.engine": "compiled", "simulation.cores": 1})
    experiment = prepare(study)
    ring, beam = experiment.ring, run_of(experiment).coordinates
    line = ring.full_line(bunched=True)
    for k in experiment.kickers:
        install(line, k.kick, at=k.at, turn=k.turn, name=k.name, slices=k.slices)

    def own(names: tuple[str, ...]) -> None:
        track(line, to_xsuite(beam, ring.particle), experiment.turns, names, cores=1)

    jobs = (
        lambda: run_echo(study),
        lambda: own(ring.monitors[:1]),
        lambda: own(ring.monitors),
        lambda: run_echo(study.with_values({"monitor.names": "all"})),
    )
    # In turns, so that a change of the computer's load falls on all four.
    engine, one, every, named = np.min([[least(job) for job in jobs] for _ in range(3)], axis=0)
    verdicts.at_most("track / the compiled engine", one / engine, 1)
    verdicts.at_most(f"track: {len(ring.monitors)} monitors / one", every / one, 1.3)
    verdicts.at_most("echo: all monitors / one", named / engine, 1.3)


def a_million() -> None:
    line, beam = with_kickers(ring := iota(kickers.proton(2.5e6), tunes=(5.29, 5.41)))
    track(line, to_xsuite(np.tile(beam, 62)[:, : 10**6], ring.particle), 20, ring.monitors)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ring", action="append", default=[])
    parser.add_argument("--million", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.million:
        a_million()
        return
    with Verdicts() as verdicts:
        memory = subprocess.check_output([sys.executable, __file__, "--million"])
        verdicts.at_most("MB for a million particles", float(memory), 1000)
        against_the_engine(verdicts)
        against_xsuite(prepare(example_study()).ring, TURNS, verdicts)
        for files, sequence, species, energy in (text.split(":") for text in arguments.ring):
            particle = getattr(kickers, species)(float(energy))
            against_xsuite(
                load_ring(files.split(","), particle, sequence=sequence or None),
                FEWER_TURNS,
                verdicts,
            )


if __name__ == "__main__":
    main()
