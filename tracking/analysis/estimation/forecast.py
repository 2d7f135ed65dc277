"""The errors that `fit` will give for shots that are not yet taken, from its own equations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tracking.analysis.bpm.knots import Evidence
from tracking.analysis.bpm.oscillation import LEAST_NOISE
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import HALF_WAY, Frame, Parameters
from tracking.analysis.estimation.posterior import VAGUE_EMITTANCE, Posterior, leaning
from tracking.analysis.estimation.problem import NAMED
from tracking.analysis.estimation.search import problem_of
from tracking.analysis.estimation.shot import shot_of
from tracking.engines.theory.parameters import model_of
from tracking.engines.theory.signal import centroid_signal
from tracking.experiment.experiment import Experiment

# In errors of the envelope. `measure` asks for five, and a real echo may be lower than planned.
_VISIBLE = 8.0


class Forecast:
    """For experiments with one dipole kick. The `noise` is that of all monitors as one, in √m."""

    def __init__(self, experiments: Sequence[Experiment], noise: float) -> None:
        models, first = [model_of(each, quick=True) for each in experiments], experiments[0]
        nominal, self._emittance = replace(models[0], lenses=(), delay=0), first.beam.emittance
        # A bunch's signal comes back, so only a coasting beam's momenta shorten its life.
        outer = replace(nominal, chromatic_spread=0.0) if nominal.synchrotron_tune else nominal
        turns = np.arange(1, max(each.delay for each in experiments))
        lifetime = float(
            turns[np.argmax(np.append(np.abs(centroid_signal(outer, turns))[:-1] < 0.5, True))]
        )
        amplitude, delay = nominal.kick * math.sqrt(self._emittance), int(turns[-1] + 1)
        frame = Frame(
            amplitude,
            HALF_WAY / lifetime,
            nominal.tune,
            delay,
            nominal,
            first.path_length_shifts[0],
        )
        truth = frame.parameters(nominal, Parameters(kick=math.log(nominal.kick)))
        carrier = quantities.centroid_tune(frame, truth, truth)
        noise = max(noise / amplitude, LEAST_NOISE)
        shots = [
            shot_of(number, _even_evidence(each.turns, noise), 1.0, model, carrier, lifetime)
            for number, (each, model) in enumerate(zip(experiments, models, strict=True))
        ]
        problem = self._problem = problem_of(frame, shots, nominal.kick)
        problem.values[0, :NAMED] = truth
        problem.count_particles()
        problem.linearise()
        floor = _VISIBLE * noise * math.sqrt(2 / max(lifetime / 3, 2))
        self.visible = [
            index
            for index, shot in enumerate(shots)
            if np.abs(problem.signal(index, shot.knots) * shot.is_late(shot.knots)).max() > floor
            if shot.nominal.delay > 2 * lifetime
        ]

    def posterior(self, repeats: Sequence[int], particles: float = math.inf) -> Posterior:
        """For so many shots of each experiment, and a model that tracks so many particles each."""
        problem = self._problem.copy()
        problem.repeats, problem.sampling = np.array(repeats, dtype=float), 1 / particles
        free = Posterior(problem)
        # Near that limit the fit may go either way, and the larger error is the one to promise.
        return (
            Posterior(leaning(problem, self._emittance))
            if 2 * free.kick_error > 1.4 * VAGUE_EMITTANCE
            else free
        )


def _even_evidence(turns: int, noise: float) -> Evidence:
    """A monitor sees either part of Z half of the time."""
    weights = np.tile(np.eye(2) / (2 * noise**2), (turns - 1, 1, 1))
    return Evidence(np.arange(1, turns), weights, np.zeros((turns - 1, 2)))
