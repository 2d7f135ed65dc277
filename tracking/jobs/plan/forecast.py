"""The errors that `fit` will give for shots that are not yet taken."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from kickers.arrays import Array
from tracking.engines.theory.model import BeyondTheoryError
from tracking.engines.theory.parameters import model_of
from tracking.experiment.experiment import Experiment
from tracking.jobs.fit.noise import by_shot
from tracking.jobs.fit.problem import Problem
from tracking.jobs.fit.quantities import Quantities, Quantity
from tracking.jobs.fit.sampling import Sampling
from tracking.jobs.fit.shots import Shot
from tracking.jobs.fit.solution import VAGUE_KICK
from tracking.jobs.fit.unknowns import Family, Unknowns
from tracking.measurements.records import Record


class Forecast:
    """What each setting adds to the fit's normal equations, for a beam of very many particles.

    The `noise` is that of all monitors as one, in √m.
    """

    def __init__(self, experiments: list[Experiment], noise: float) -> None:
        shots = [_blank_shot(experiment) for experiment in experiments]
        family, first, model = Family(shots), experiments[0], shots[0].expected
        rough = Unknowns(
            0.0,
            model.shear * math.sqrt(2 + model.kick**2),
            model.kick**2,
            model.kick * math.sqrt(first.beam.emittance),
            0.0,
            d0_loss=1.0,
            d1_loss=1.0,
            lens_phase=model.lens_phase,
        )
        per_loss = family.diffusion(rough)
        self.truth = rough._replace(
            centroid_tune=model.tune - family.tune(rough),
            d0_loss=model.d0 / per_loss[0],
            d1_loss=model.d1 / per_loss[1],
        )
        self.quantities = Quantities(family, 1.0, first.path_length_shifts[0], first.q)
        # A noiseless monitor would leave the priors nothing to say, and the equations singular.
        noise = max(noise, 1e-7 * self.truth.amplitude)
        self._problem = Problem(family, [noise] * len(shots), math.sqrt(first.beam.emittance))
        self._noise, self._rows = noise, dict[int, Array]()
        for index, shot in enumerate(shots):
            try:
                rows = self._problem.derivatives(partial(_reading, family, shot), self.truth)
            except BeyondTheoryError:
                continue
            self._rows[index] = rows
        self._normals = {index: rows.T @ rows for index, rows in self._rows.items()}
        *priors, emittance = self._problem.derivatives(self._problem.priors, self.truth)
        self._priors = np.transpose(priors) @ priors
        self._emittance_prior = np.outer(emittance, emittance)
        self._gradients = {
            name: self._problem.derivatives(getattr(self.quantities, name), self.truth)
            for name in ("kick_sigma", "d0", "d1")
        }

    @property
    def usable(self) -> list[int]:
        return list(self._normals)

    def errors(self, chosen: Sequence[int]) -> tuple[float, float, float, float]:
        """The action at which D is best known, and the errors of that D, of d0 and of d1."""
        weights = {index: count / self._noise**2 for index, count in Counter(chosen).items()}
        covariance = self._covariance(weights)
        d0, d1 = (_spread(self._gradients[name], covariance) for name in ("d0", "d1"))
        return *self._least_error(covariance), d0, d1

    def refined_error(self, chosen: Sequence[int], particles: int) -> float | None:
        """That of D, if the model is a run of so many particles at each setting."""
        family, counts = self._problem.family, Counter(chosen)
        if len(self._rows) < len(family.shots):
            return None
        sample = Sampling(family, self.truth)

        def sampling(index: int, columns: Array) -> Array:
            whole = np.zeros((sum(shot.turns.size for shot in family.shots), columns.shape[1]))
            by_shot(family.shots, whole)[index][:] = columns
            return sample.covariance(whole, False) / particles

        weights, scatter = {}, self._priors.copy()
        for index, count in counts.items():
            # As in the fit, a shot weighs by the noise in the band of its signal.
            shape, white = _reading(family, family.shots[index], self.truth), self._noise**2 / count
            weights[index] = 1 / (white + sampling(index, shape[:, None])[0, 0] / (shape @ shape))
            noise = white * self._normals[index] + sampling(index, self._rows[index])
            scatter += weights[index] ** 2 * noise
        inverse = self._covariance(weights)
        if self._needs_emittance(weights):
            scatter += self._emittance_prior
        return self._least_error(inverse @ scatter @ inverse)[1]

    def _inverse(self, weights: Mapping[int, float], prior: Array | float = 0.0) -> Array:
        normal = self._priors + prior + sum(w * self._normals[i] for i, w in weights.items())
        return np.linalg.pinv(normal, hermitian=True, rcond=1e-15)

    def _needs_emittance(self, weights: Mapping[int, float]) -> bool:
        """Whether the fit will have to take the study's emittance."""
        error = _spread(self._gradients["kick_sigma"], self._inverse(weights))
        return 2 * error / math.sqrt(self.truth.kick_squared) > VAGUE_KICK

    def _covariance(self, weights: Mapping[int, float]) -> Array:
        return self._inverse(weights, self._emittance_prior * self._needs_emittance(weights))

    def _least_error(self, covariance: Array) -> tuple[float, float]:
        def error(quantity: Quantity) -> float:
            return _spread(self._problem.derivatives(quantity, self.truth), covariance)

        action = self.quantities.best_action(self.truth, error)
        return action, error(self.quantities.diffusion_at(action))


def _spread(gradient: Array, covariance: Array) -> float:
    return math.sqrt(gradient @ covariance @ gradient)


def _reading(family: Family, shot: Shot, unknowns: Unknowns) -> Array:
    return (family.gain(unknowns, shot) * family.oscillation(unknowns, shot, shot.turns)).real


def _blank_shot(experiment: Experiment) -> Shot:
    turns = np.arange(1, experiment.turns)
    record = Record("", turns, np.zeros(turns.size))
    model, ones = model_of(experiment), np.ones(turns.size, complex)
    return Shot(record, experiment.delay, "study", model, turns, record.positions, ones)
