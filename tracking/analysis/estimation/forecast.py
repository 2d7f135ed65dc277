"""The errors that `fit` will give for shots that are not yet taken, from its own equations."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from kickers.arrays import Array
from tracking.analysis.bpm.knots import Evidence
from tracking.analysis.bpm.oscillation import LEAST_NOISE
from tracking.analysis.estimation import quantities
from tracking.analysis.estimation.parameters import HALF_WAY, Frame, Parameters
from tracking.analysis.estimation.posterior import VAGUE_EMITTANCE, Posterior, leaning
from tracking.analysis.estimation.problem import NAMED, PLACES, STEP, WANDER_SHAPE
from tracking.analysis.estimation.quantities import Quantity
from tracking.analysis.estimation.search import problem_of
from tracking.analysis.estimation.shot import Shot, shot_of
from tracking.analysis.fading import scattering_fading
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import model_of
from tracking.engines.theory.signal import centroid_signal
from tracking.experiment.collective.bunches import synchrotron_tune
from tracking.experiment.experiment import Experiment, echo_action

# In errors of the envelope. `measure` asks for five, and a real echo may be lower than planned.
_VISIBLE = 8.0


@dataclass(frozen=True)
class Unsteadiness:
    """The rms from shot to shot of the `tune`, and as shares of the others.

    Each line of `ripple` is a frequency in cycles a turn and an amplitude. Its phase is any.
    """

    tune: float = 0.0
    dipole: float = 0.0
    quadrupole: float = 0.0
    emittance: float = 0.0
    ripple: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Scatter:
    """How a fitted figure scatters from one series to the next, by cause."""

    noise: float
    jitter: float
    ripple: float
    particles: float

    @property
    def total(self) -> float:
        return math.hypot(*astuple(self))


class Forecast:
    """For experiments with one dipole kick. The `noise` is that of all monitors as one, in √m."""

    def __init__(
        self, experiments: Sequence[Experiment], noise: float, machine: Unsteadiness
    ) -> None:
        models, first = [_model_of(each) for each in experiments], experiments[0]
        nominal = replace(_as_fitted(models[-1], experiments[-1]), lenses=(), delay=0)
        self._emittance, self._machine = first.beam.emittance, machine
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
        self._expect_unsteadiness()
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

    def scatter(self, posterior: Posterior, quantity: Quantity) -> Scatter:
        """To first order, by what the fit makes of each change in one shot's data."""
        problem, machine, variances = posterior.problem, self._machine, np.zeros(4)
        response = posterior.covariance @ posterior.gradient(quantity)
        tune = math.tau * machine.tune / problem.frame.rate
        jitters = {
            "tune": tune,
            "drive": machine.dipole,
            "lens": machine.quadrupole,
            "size": machine.emittance,
        }
        for index, (places, design) in enumerate(problem.designs()):
            shot, shifts = problem.shots[index], []
            weights = design @ response[places] / problem.variances(shot)
            signal, effects = problem.signal(index, shot.knots), weights @ shot.projection
            for name, width in jitters.items():
                moved = problem.values.copy()
                moved[1 + index, PLACES[name]] += STEP
                change = (problem.signal(index, shot.knots, moved) - signal) / STEP
                shifts.append(width * effects @ change.view(float))
            turned = (1j * signal * self._ripple_phases(shot)).view(float) @ effects
            parts = (
                weights @ weights,
                np.sum(np.square(shifts)),
                turned @ turned,
                problem.sampling * weights**2 @ shot.sampling,
            )
            variances += problem.repeats[index] * np.array(parts)
        return Scatter(*np.sqrt(variances).tolist())

    def _ripple_phases(self, shot: Shot) -> Array:
        """Rows of independent phases on the knots, of their rms sizes and 0 at the peaks."""
        peaks, rows = 2 * shot.nominal.pivot * shot.is_late(shot.knots), []
        for frequency, amplitude in self._machine.ripple:
            now, then = (np.exp(2j * np.pi * frequency * turns) for turns in (shot.knots, peaks))
            swing = amplitude / frequency / math.sqrt(2) * (now - then)
            rows += [swing.real, swing.imag]
        return np.reshape(rows, (-1, shot.knots.size))

    def _expect_unsteadiness(self) -> None:
        """The sizes that the fit will find for what differs from shot to shot."""
        problem, machine, shot = self._problem, self._machine, self._problem.shots[-1]
        late, cosines = shot.is_late(shot.knots), shot.cosines(shot.knots)[0]
        ramp = problem.frame.rate * (shot.knots - 2 * shot.nominal.pivot * late)
        shapes = np.column_stack([ramp, ramp * late, late, ~late, cosines])
        # A line that is too quick for the cosines is only noise.
        sizes = np.linalg.norm(
            np.linalg.lstsq(shapes, self._ripple_phases(shot).T, rcond=1e-3)[0], axis=1
        )
        problem.expect("tune", math.hypot(math.tau * machine.tune / problem.frame.rate, sizes[0]))
        problem.expect("echo_tune", sizes[1])
        problem.expect(
            "wander", WANDER_SHAPE.max() * math.sqrt(np.mean((sizes[4:] / WANDER_SHAPE) ** 2))
        )
        problem.expect("lens", machine.quadrupole)
        problem.expect("size", machine.emittance)


def _model_of(experiment: Experiment) -> EchoModel:
    """A bunch in its own field is taken to have one tune, that of a typical particle."""
    model = model_of(experiment, quick=True)
    if not experiment.beam.wake:
        return model
    tune = synchrotron_tune(experiment.ring, experiment.beam)
    return replace(model, synchrotron_tune=tune, bucket_filling=0.0)


def _as_fitted(model: EchoModel, experiment: Experiment) -> EchoModel:
    """The fit has only d0 and d1, and puts all other diffusion down to them."""
    fading = scattering_fading(experiment)
    constant = (model.other_d1 + fading.other_d1) * model.cross_shear**2
    constant += fading.chromatic_blur(model) * 1.5 / model.delay**3
    slope = model.d1 + fading.d1 + model.d2 * echo_action(model.kick)
    return replace(model, d0=model.d0 + constant / model.shear**2, d1=slope)


def _even_evidence(turns: int, noise: float) -> Evidence:
    """A monitor sees either part of Z half of the time."""
    weights = np.tile(np.eye(2) / (2 * noise**2), (turns - 1, 1, 1))
    return Evidence(np.arange(1, turns), weights, np.zeros((turns - 1, 2)))
