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
from tracking.engines.theory.parameters import kick_phase
from tracking.engines.theory.signal import centroid_signal
from tracking.experiment.beams import emittance_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.experiment.rings import ring_of
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.solution import Solution
from tracking.jobs.fit.unknowns import Family, Unknowns, turning
from tracking.runtime.progress import silent
from tracking.study.study import Study

Complex = NDArray[np.complex128]
# The values of a machine, by the names of the estimates.
Machine = Mapping[str, float]

# In a rough run, this share of the particles stands for all that the fast engine must track.
_TRACKED_SHARE = 1 / 16
_DETUNING_KEYS = ("ring.detuning", "ring.vertical_detuning")


@dataclass(frozen=True, eq=False)
class Run:
    """`truth` is the machine that was tracked, by `engine`, with so many `particles` a setting.

    The `shapes` are Z as the theory has it, from turn 0. Their `sizes` at the monitor are in m.
    """

    truth: Machine
    engine: str
    particles: int
    shapes: Mapping[EchoModel, Complex]
    sizes: Mapping[EchoModel, float]


@dataclass(frozen=True, eq=False)
class _Defect:
    """The theory, with the `values` by which a run differed from it at the unknowns `about`."""

    values: Complex
    about: Unknowns
    free = ()

    def __call__(self, unknowns: Unknowns, model: EchoModel, turns: NDArray[np.int64]) -> Complex:
        tune = unknowns.centroid_tune - self.about.centroid_tune
        phase = turning(model, turns, tune, unknowns.lens_phase - self.about.lens_phase)
        defect = (turns > 0) * self.values.take(turns, mode="clip") * phase
        return centroid_signal(model, turns) + defect


@dataclass(frozen=True, eq=False)
class Replica:
    """`plain` is the theory's fit of a `run`. With the `defects`, the theory gives that run."""

    run: Run
    plain: Solution
    defects: Mapping[EchoModel, _Defect]

    def corrected(self, solution: Solution, beam_size: float | None) -> Solution:
        """Its data, fitted again with these defects in the model."""
        shots = [
            replace(shot, tracked=self.defects[shot.expected]) for shot in solution.family.shots
        ]
        problem = replace(solution.problem, family=Family(shots), beam_size=beam_size)
        unknowns = problem.solve(solution.unknowns)
        return replace(solution, problem=problem, unknowns=unknowns, tracked=self.run.particles)


def study_of(study: Study, machine: Machine, experiment: Experiment, slack: float = 0.01) -> Study:
    """With this machine's ring, beam and diffusion. A ring that cannot be tuned stays as it is.

    A new ring or beam takes seconds to set up, so no change is made of less than the share `slack`.
    """
    plane, optics = experiment.plane, ring_of(study).optics
    values: dict[str, Any] = {f"diffusion.{key}": machine[key] for key in ("d0", "d1")}
    if abs(machine["emittance"] / emittance_of(study, plane) - 1) > slack:
        values[f"beam.emittance_{PLANES[plane]}"] = machine["emittance"]
    if experiment.current:
        values["beam.current"] = experiment.current
    study, tunes = study.with_values(values), list(optics.tunes)
    detuning = (optics.detuning, optics.vertical_detuning)[plane]
    spread = abs(machine["detuning"] * machine["emittance"])
    if abs(machine["tune"] - tunes[plane]) < slack * spread and math.isclose(
        machine["detuning"], detuning, rel_tol=slack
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


def run_of(
    study: Study, machine: Machine, shots: list[Shot], nominal_q: float, is_rough: bool
) -> Run:
    """`study` has the machine's ring and beam. A rough run has coarse space charge."""
    shapes, sizes, first = {}, {}, shots[0]
    for number, (setting, shot) in enumerate({shot.expected: shot for shot in shots}.items()):
        q = nominal_q if shot.record.q is None else shot.record.q
        last = max(int(each.turns[-1]) for each in shots if each.expected == setting)
        values = {
            "dipole.kick_sigma": machine["kick_sigma"] * abs(setting.kick / first.expected.kick),
            "quadrupole.q": machine["q"] * (q / nominal_q if nominal_q else 0.0),
            "echo.delay": shot.delay,
            "echo.turns": max(shot.delay, last) + 1,
            # Slopes from rough runs must not share their noise with the run that they correct.
            "simulation.seed": (study.simulation.seed + 101 + 100 * is_rough + number) % 2**32,
        }
        experiment = replace(prepare(study.with_values(values)), rough=True)
        if is_rough:
            fine, few = experiment.space_charge, round(_TRACKED_SHARE * experiment.particle_count)
            experiment = replace(experiment, space_charge=fine and fine.coarser(), most_tracked=few)
        signal, engine, _ = run_engine(study.simulation.engine, experiment, silent)
        plane, monitor, emittance = experiment.plane, experiment.monitor, experiment.beam.emittance
        phase = kick_phase(experiment) + math.tau * monitor.phase[plane]
        shapes[setting] = np.nan_to_num(amplitude_of(experiment, signal)) * np.exp(-1j * phase)
        size = experiment.first_amplitude * math.sqrt(emittance * monitor.beta[plane])
        sizes[setting] = math.copysign(size, setting.kick * first.expected.kick)
    truth = {
        **machine,
        "tune": experiment.ring.optics.tunes[plane],
        "emittance": emittance,
        "detuning": experiment.detuning,
        "tune_spread": emittance * (experiment.detuning + experiment.path_length_shifts[0]),
    }
    return Run(truth, engine, experiment.particle_count, shapes, sizes)


def replica_of(run: Run, data: Solution) -> Replica:
    """With the rows, the weights and the priors of the data."""
    shots = [replace(shot, tracked=None) for shot in data.family.shots]
    signals = {setting: run.sizes[setting] * shape for setting, shape in run.shapes.items()}
    start, scale = _aligned(Family(shots), data.unknowns, signals[shots[0].expected])

    def read(shot: Shot) -> Shot:
        values = (shot.turns > 0) * scale * signals[shot.expected].take(shot.turns, mode="clip")
        return replace(shot, positions=(shot.phasors * values).real)

    family = Family(list(map(read, shots)))
    problem = replace(data.problem, family=family)
    unknowns, defects = problem.solve(start), {}
    for setting, shot in {shot.expected: shot for shot in shots}.items():
        signal = scale * signals[setting] / family.gain(unknowns, shot)
        left = signal - family.oscillation(unknowns, shot, np.arange(signal.size))
        defects[setting] = _Defect(left, unknowns)
    return Replica(run, Solution(problem, unknowns), defects)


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
