"""The experiment tracked with known parameters, and fitted as the data were."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError
from lattices.placement import PLANES
from tracking.engines.choice import run_engine
from tracking.engines.envelope import amplitude_of
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import path_length_shifts
from tracking.experiment.experiment import Experiment
from tracking.experiment.rings import ring_of
from tracking.jobs.echo.run import experiment_of
from tracking.jobs.fit.shots import Defect, Shot
from tracking.jobs.fit.solution import Solution
from tracking.jobs.fit.unknowns import Family, Unknowns
from tracking.runtime.progress import Progress
from tracking.study.study import Study

Complex = NDArray[np.complex128]
# The values of a machine, by the names of the estimates.
Machine = Mapping[str, float]

# A new ring or beam takes seconds to set up, so a smaller change than this share is not made.
_SMALL_CHANGE = 0.01
_DETUNING_KEYS = ("ring.detuning", "ring.vertical_detuning")


@dataclass(frozen=True, eq=False)
class Replica:
    """`truth` is the machine that was tracked, by `engine`, with so many `particles` a setting.

    `plain` is the theory's fit of it. With the `defects` of each setting, the theory gives the run.
    """

    study: Study
    truth: Machine
    engine: str
    particles: int
    plain: Solution
    defects: Mapping[EchoModel, Defect]

    def corrected(self, solution: Solution) -> Solution:
        """Its data, fitted again with these defects in the model."""
        family = Family(
            [replace(shot, defect=self.defects[shot.expected]) for shot in solution.family.shots]
        )
        problem = replace(solution.problem, family=family)
        return replace(
            solution,
            problem=problem,
            unknowns=problem.solve(solution.unknowns),
            tracked=self.particles,
        )


def study_of(study: Study, machine: Machine, experiment: Experiment) -> Study:
    """With this machine's ring, beam and diffusion. A ring that cannot be tuned stays as it is."""
    plane, optics = experiment.plane, ring_of(study).optics
    values: dict[str, Any] = {f"diffusion.{key}": machine[key] for key in ("d0", "d1")}
    emittance = study.beam.model_dump()[f"emittance_{PLANES[plane]}"] or experiment.beam.emittance
    if abs(machine["emittance"] / emittance - 1) > _SMALL_CHANGE:
        values[f"beam.emittance_{PLANES[plane]}"] = machine["emittance"]
    if experiment.current:
        values["beam.current"] = experiment.current
    study, tunes = study.with_values(values), list(optics.tunes)
    detuning = (optics.detuning, optics.vertical_detuning)[plane]
    spread = abs(machine["detuning"] * machine["emittance"])
    if abs(machine["tune"] - tunes[plane]) < 20 * _SMALL_CHANGE * spread and math.isclose(
        machine["detuning"], detuning, rel_tol=_SMALL_CHANGE
    ):
        return study
    tunes[plane] = machine["tune"]
    others = {} if study.ring.lattice == "smooth" else dict.fromkeys(_DETUNING_KEYS)
    tuned, detuned = {"ring.tunes": tunes}, others | {_DETUNING_KEYS[plane]: machine["detuning"]}
    for change in (tuned | detuned, tuned, detuned):
        try:
            ring_of(changed := study.with_values(change))
        except InputError:
            continue
        return changed
    return study


def replica_of(
    study: Study,
    machine: Machine,
    data: Solution,
    nominal_q: float,
    is_rough: bool,
    progress: Progress,
) -> Replica:
    """`study` has the machine's ring and beam. A rough one has coarse space charge."""
    shots, signals = data.family.shots, {}
    settings = {shot.expected: shot for shot in shots}
    for done, (setting, shot) in enumerate(settings.items()):
        progress("Tracking the shots", done, len(settings))
        q = nominal_q if shot.record.q is None or shots[0].record.q is None else shot.record.q
        values = {
            "dipole.kick_sigma": machine["kick_sigma"] * abs(setting.kick / shots[0].expected.kick),
            "quadrupole.q": machine["q"] * (q / nominal_q if nominal_q else 0.0),
            "echo.delay": shot.delay,
            "echo.turns": max(
                shot.delay + 2,
                *(int(each.turns[-1]) + 1 for each in shots if each.expected == setting),
            ),
            "simulation.seed": (study.simulation.seed + 101 + done) % 2**32,
        }
        experiment = replace(experiment_of(study.with_values(values)), rough=True)
        if is_rough and experiment.space_charge:
            experiment = replace(experiment, space_charge=experiment.space_charge.coarser())
        signal, engine, _ = run_engine(study.simulation.engine, experiment, lambda *_: None)
        size = experiment.first_amplitude * math.sqrt(
            experiment.beam.emittance * experiment.monitor.beta[experiment.plane]
        )
        signals[setting] = math.copysign(
            size, setting.kick * shots[0].expected.kick
        ) * np.nan_to_num(amplitude_of(experiment, signal))
    progress("Tracking the shots", len(settings), len(settings))
    emittance = experiment.beam.emittance
    truth = {
        **machine,
        "tune": experiment.ring.optics.tunes[experiment.plane],
        "emittance": emittance,
        "detuning": experiment.detuning,
        "tune_spread": emittance * (experiment.detuning + path_length_shifts(experiment)[0]),
    }
    return Replica(study, truth, engine, experiment.particle_count, *_fitted(signals, data))


def _fitted(
    signals: Mapping[EchoModel, Complex], data: Solution
) -> tuple[Solution, dict[EchoModel, Defect]]:
    """With the rows, the weights and the priors of the data."""
    shots = [replace(shot, defect=None) for shot in data.family.shots]
    start, scale = _aligned(Family(shots), data.unknowns, signals[shots[0].expected])

    def read(shot: Shot) -> Shot:
        values = (shot.turns > 0) * scale * signals[shot.expected].take(shot.turns, mode="clip")
        return replace(shot, positions=(shot.phasors * values).real)

    family = Family(list(map(read, shots)))
    problem = replace(data.problem, family=family)
    unknowns, defects = problem.solve(problem.solve(start)), {}
    for setting, shot in {shot.expected: shot for shot in shots}.items():
        signal = scale * signals[setting] / family.gain(unknowns, shot)
        left = signal - family.oscillation(unknowns, shot, np.arange(signal.size))
        defects[setting] = Defect(left, unknowns.centroid_tune, unknowns.lens_phase)
    return Solution(problem, unknowns), defects


def _aligned(family: Family, unknowns: Unknowns, signal: Complex) -> tuple[Unknowns, complex]:
    """The unknowns at the run's tune, and the factor that gives it the data's phase and unit."""
    shot = family.shots[0]
    turns = np.arange(1, min(shot.delay, signal.size))
    model = family.gain(unknowns, shot) * family.oscillation(unknowns, shot, turns)
    overlaps = np.fft.fft(np.append(0, signal[turns] * model.conj()), 32 * shot.delay)
    line = int(np.abs(overlaps).argmax())
    scale = np.vdot(model, model) / overlaps[line]
    start = unknowns._replace(
        centroid_tune=unknowns.centroid_tune + np.fft.fftfreq(overlaps.size)[line]
    )
    return start, complex(scale / abs(scale) if shot.record.in_metres else scale)
