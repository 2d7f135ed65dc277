"""The shots tracked with given values, through the study's own ring and kickers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kickers.errors import InputError
from lattices.placement import PLANES
from tracking.analysis.bpm.envelope import Envelope
from tracking.analysis.bpm.knots import Complex, Evidence
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import Parameters
from tracking.analysis.estimation.problem import Problem
from tracking.analysis.estimation.shot import Shot
from tracking.engines.choice import run_engine
from tracking.engines.envelope import amplitude_of
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import kick_phase, model_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.experiment.rings import ring_of
from tracking.jobs.fit.series import Data
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import silent
from tracking.study.study import Study

# The particle-turns of one pass in the fast engine, which take about 20 s in IOTA; and how many
# times slower the others are, from the benchmarks.
_PARTICLE_TURNS = 1e9
_SLOWER = {"compiled": 10, "xsuite": 2000, "madx": 10_000, "collective": 40}
_MOST_PARTICLES = 2**18
# In a rough run, this share of the particles stands for all that the fast engine must track.
_TRACKED_SHARE = 1 / 16
_DETUNING_KEYS = ("ring.detuning", "ring.vertical_detuning")


@dataclass(frozen=True, eq=False)
class TrackedShot:
    """Z from turn 0 and its mean tune, from `engine`; and the theory's `model` of the run."""

    signal: Complex
    carrier: float
    experiment: Experiment
    model: EchoModel
    engine: str


@dataclass(frozen=True)
class Tracking:
    """What the runs of an `engine` have added to a fit."""

    note: str | None = None
    engine: str | None = None
    bias: dict[str, Estimate] | None = None


def affordable(engine: str, is_collective: bool, turns: int) -> int:
    """The particles for runs of so many turns in all: a power of two."""
    slower = _SLOWER.get("collective" if is_collective else engine, 1)
    return int(2 ** int(math.log2(min(max(_PARTICLE_TURNS / slower / turns, 1), _MOST_PARTICLES))))


def trackable(data: Data, engine: str) -> tuple[Study, Experiment, int]:
    """The study for the runs, one of its experiments, and the particles that a pass affords."""
    if engine == "theory":
        cause = '= "theory" leaves --refine nothing to track. Take "auto".'
        with data.study.blame():
            raise InputError(cause, "simulation.engine")
    study = data.study.with_values({"simulation.engine": engine, "monitor.names": None})
    lensed = next(filter(None, data.experiments), None)
    delay, q = (lensed.delay, lensed.q) if lensed else (int(data.shots[0].knots[-1]), 0.0)
    with gathered():
        values = {"echo.delay": delay, "echo.turns": None, "quadrupole.q": q}
        experiment = prepare(study.with_values(values))
    if experiment.current:
        # A tune shift would follow the fitted emittance, where the machine's current does not.
        study = study.with_values({"beam.current": experiment.current})
    turns = sum(int(shot.knots[-1]) for shot in data.shots)
    return study, experiment, affordable(engine, experiment.is_collective, turns)


def tracked_series(
    data: Data, study: Study, problem: Problem, slack: float, is_rough: bool
) -> tuple[list[TrackedShot], list[Parameters]]:
    """And the values that each run really has."""
    study = study_at(data, study, possible(problem.parameters()), slack)
    wanted = [problem.parameters(index) for index in range(len(data.shots))]
    runs = [tracked_shot(data, study, *pair, is_rough) for pair in enumerate(wanted)]
    return runs, [data.frame.parameters(run.model, p) for run, p in zip(runs, wanted, strict=True)]


def possible(p: Parameters) -> Parameters:
    """No part of D may be negative, and the two keep what the echoes have measured."""
    return p._replace(loss=max(p.loss, 0), tilt=min(max(p.tilt, 0), 1))


def study_at(data: Data, study: Study, p: Parameters, slack: float, retune: bool = True) -> Study:
    """With the beam, the ring and the diffusion of these values, as far as it can take them.

    A new ring or beam takes seconds to set up, so no change is made of less than the share `slack`.
    """
    frame, plane, nominal = data.frame, data.beam.plane, data.beam.emittance
    emittance = frame.emittance(p) if data.in_metres else nominal
    gain = emittance / frame.emittance(p)
    detuning = quantities.tune_spread(frame, p, p) / emittance - frame.path_length
    # The beam's own radiation is part of what was fitted, and the run adds it again.
    quantum = next((each.quantum_d1 for each in data.experiments if each), 0.0)
    d0, d1 = (gain**2 * part(frame, p, p) for part in (quantities.d0, quantities.d1))
    d0 -= max(quantum - d1, 0) * quantities.echo_action_of(frame, p) / frame.emittance(p)
    values: dict[str, Any] = {"diffusion.d0": max(d0, 0), "diffusion.d1": max(d1 - quantum, 0)}
    if abs(emittance / nominal - 1) > slack:
        values[f"beam.emittance_{PLANES[plane]}"] = emittance
    study, optics = study.with_values(values), ring_of(study).optics
    tunes, tune = list(optics.tunes), quantities.tune(frame, p, p)
    changes: list[dict[str, Any]] = []
    if retune and abs(tune - tunes[plane]) > slack * max(abs(detuning) * emittance, 1e-4):
        tunes[plane] = tune
        changes.append({"ring.tunes": tunes})
    if not math.isclose(
        detuning, (optics.detuning, optics.vertical_detuning)[plane], rel_tol=slack
    ):
        others = {} if study.ring.lattice == "smooth" else dict.fromkeys(_DETUNING_KEYS)
        changes.append(others | {_DETUNING_KEYS[plane]: detuning})
    for change in [changes[0] | changes[-1], *changes] if changes else ():
        try:
            ring_of(changed := study.with_values(change))
        except InputError:
            continue
        return changed
    return study


def tracked_shot(
    data: Data, study: Study, index: int, p: Parameters, is_rough: bool
) -> TrackedShot:
    """`study` has the ring and the beam. A rough run is coarser, and has other particles."""
    shot, nominal = data.shots[index], data.experiments[index]
    last = int(min(data.shapes[index].knots[-1], max(3 * shot.nominal.pivot, shot.reach)))
    values = {
        "dipole.kick_sigma": quantities.kick_sigma(data.frame, p, p),
        "quadrupole.q": nominal.q * math.exp(p.lens) if nominal else 0.0,
        "echo.delay": nominal.delay if nominal else last,
        "echo.turns": last + 1,
        "monitor.names": None,
        "simulation.seed": (study.simulation.seed + 101 + 100 * is_rough + index) % 2**32,
    }
    experiment = prepare(study.with_values(values))
    # The beam feels the field's mean, which is not quite that on the axis.
    values["dipole.kick_sigma"] = experiment.kick_sigma**2 / experiment.first_amplitude
    experiment = replace(prepare(study.with_values(values)), rough=True)
    if is_rough:
        fine, few = experiment.space_charge, round(_TRACKED_SHARE * experiment.particle_count)
        experiment = replace(experiment, space_charge=fine and fine.coarser(), most_tracked=few)
    signal, engine, _ = run_engine(study.simulation.engine, experiment, silent)
    phase = kick_phase(experiment) + math.tau * experiment.monitor.phase[experiment.plane]
    found = np.nan_to_num(amplitude_of(experiment, signal)) * np.exp(-1j * phase)
    first = found[1 : shot.nominal.delay or None][: round(shot.reach)]
    advance = np.angle(np.vdot(first[:-1], first[1:])) / math.tau
    carrier = shot.carrier + (advance - shot.carrier + 0.5) % 1 - 0.5
    return TrackedShot(
        _in_band(found, carrier, shot),
        carrier,
        experiment,
        model_of(experiment, quick=True),
        engine,
    )


def _in_band(signal: Complex, carrier: float, shot: Shot) -> Complex:
    """As the data are: without the lattice's harmonics, which the knots would take for signal."""
    every = np.arange(1, signal.size)
    found, late = np.full(signal.size, -1j), shot.is_late(every)
    for turns in (every[~late], every[late]):
        if turns.size > 1:
            wave = np.exp(2j * np.pi * carrier * turns)
            parts = (signal[turns] / wave).view(float).reshape(-1, 2)
            evidence = Evidence(turns, np.tile(np.eye(2), (turns.size, 1, 1)), parts)
            found[turns] = Envelope.of(evidence, shot.step, 1e3).at(turns) * wave
    return found
