"""Tracking as the model: one run of each shot, and how it would change with the values.

The theory gives those changes. With space charge it is no guide, and rough runs give them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tracking.analysis.bpm.knots import Complex, Turns
from tracking.analysis.estimation.parameters import Frame, Parameters
from tracking.analysis.estimation.problem import FEWEST_PARTICLES, NAMED, PLACES, Problem
from tracking.analysis.estimation.search import align, align_echoes
from tracking.analysis.estimation.shot import Shot, theory
from tracking.engines.envelope import envelope_unit
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.signal import centroid_signal
from tracking.experiment.experiment import echo_action
from tracking.jobs.fit.runs import TrackedShot

# Each changes a signal by about a tenth of the kick, which is far above the noise of a run.
STEPS = {"kick": -0.08, "decay": 0.12, "lens": 0.2, "loss": 0.6, "amplitude": -0.12}


@dataclass(frozen=True, eq=False)
class TrackedModel:
    """By shot: its run, the values that it was made `about`, and how its Z changes.

    That is by its `slopes`, or else as the theory's does near the values that `mimic` the run.
    """

    runs: Sequence[TrackedShot]
    about: Sequence[Parameters]
    mimic: Sequence[Parameters] = ()
    slopes: Sequence[dict[str, Complex]] = ()

    def __call__(self, frame: Frame, p: Parameters, shot: Shot, turns: Turns) -> Complex:
        run, changes = self.runs[shot.number], np.subtract(p, self.about[shot.number])
        inside, signal = turns < run.signal.size, run.signal.take(turns, mode="clip")
        if self.slopes:
            for name, slope in self.slopes[shot.number].items():
                signal += changes[PLACES[name]] * slope.take(turns, mode="clip")
            return inside * signal * _turning(run.model, frame.model(p, shot.nominal), turns)
        mimic = self.mimic[shot.number]
        old, new = (
            frame.model(Parameters(*each), shot.nominal)
            for each in (mimic, (mimic + changes).tolist())
        )
        defect = inside * (signal - _theory(old, turns.tobytes()))
        return centroid_signal(new, turns) + defect * _turning(old, new, turns)


@lru_cache(maxsize=64)
def _theory(model: EchoModel, turns: bytes) -> Complex:
    return centroid_signal(model, np.frombuffer(turns, np.int64))


def replica_of(problem: Problem, runs: Sequence[TrackedShot], truth: Parameters) -> Problem:
    """The theory's fit of the runs, as of the data. They have their own noise, and no ripple."""
    replica = problem.copy()
    replica.model, replica.shots = theory, []
    for index, (shot, run) in enumerate(zip(problem.shots, runs, strict=True)):
        p, carrier = problem.parameters(index), run.carrier
        signal = run.signal[shot.knots] * np.exp(
            p.amplitude + p.drive - 2j * np.pi * carrier * shot.knots
        )
        replica.shots.append(
            replace(shot, carrier=carrier, data=shot.projection @ signal.view(float))
        )
    replica.values[1:, NAMED:] = replica.centres[1:, NAMED:] = replica.widths[1:, NAMED:] = 0
    # A rough run tracks only some of the fast engine's irregular particles, and is noisier still.
    replica.least_sampling = min(1 / runs[0].experiment.particle_count, 1 / FEWEST_PARTICLES)
    replica.sampling = max(problem.sampling, replica.least_sampling)
    replica.values[:, PLACES["compression"]] = replica.values[:, PLACES["size"]] = 0
    replica.hold("compression", "size", "amplitude", "drive")
    replica.centres[0, 0] = truth.kick
    # A lattice's nonlinear maps make a run start a percent or so off the theory's Z.
    replica.widths[1:, [PLACES["gain"], PLACES["phase"]]] = 0.1
    align(replica)
    align_echoes(replica, with_loss=False)
    return replica.solve(adapt=True, steps=6)


def _turning(old: EchoModel, new: EchoModel, turns: Turns) -> Complex:
    """What a change of the mean tune and the lens's phase does to the nearest echo."""

    def advance(model: EchoModel) -> float:
        action = echo_action(model.kick)
        shift = action * (model.shear + model.curvature * action / 2) + model.cross_shear
        return math.tau * model.tune + shift

    order = (turns > 1.5 * new.pivot) * any(new.lenses)
    phases = (advance(new) - advance(old)) * (turns - 2 * order * new.pivot)
    return np.asarray(np.exp(1j * (phases - 2 * order * (new.lens_phase - old.lens_phase))))


def slopes_of(
    track: Callable[[Parameters], TrackedShot], about: Parameters, shot: Shot
) -> dict[str, Complex]:
    """A change that is lost in the runs' noise is left out, or it would shrink the errors."""
    base, slopes = track(about), {}
    turns, experiment = np.arange(base.signal.size), base.experiment
    noise = (
        2
        * (2 + experiment.kick_sigma**2)
        / experiment.particle_count
        / envelope_unit(experiment) ** 2
    )
    for name, step in STEPS.items():
        if name in ("lens", "loss") and not shot.has_echo:
            continue
        step *= about.decay if name == "decay" else 1
        other = track(about._replace(**{name: getattr(about, name) + step}))
        signal = other.signal * _turning(other.model, base.model, turns)
        # The rest of a change of tune is no straight line either. Each shot's own tune takes it.
        products = (signal * base.signal.conj())[: shot.nominal.delay or None]
        weights = np.abs(products) ** 2 * turns[: products.size]
        ramp = weights @ np.angle(products) / (weights @ turns[: products.size])
        centred = turns - 2 * shot.nominal.pivot * (turns > 1.5 * shot.nominal.pivot)
        change = signal * np.exp(-1j * ramp * centred) - base.signal
        power = gaussian_filter1d(np.abs(change) ** 2, shot.lifetime)
        # Both runs start from the same particles, so their difference has no noise at first.
        floor = noise * np.clip(1 - np.abs(base.signal) ** 2, 0, 1)
        slopes[name] = change * np.clip(1 - floor / (power + 1e-300), 0, 1) / (step or math.inf)
    return slopes
