"""Tracking as the model: one run of each shot, and how it would change with the values.

The theory gives those changes. With space charge it is no guide, and rough runs give them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tracking.analysis.bpm.figures import HALF_TIMES
from tracking.analysis.bpm.knots import Complex, Turns
from tracking.analysis.estimation.parameters import Frame, Parameters
from tracking.analysis.estimation.shot import Shot
from tracking.engines.envelope import envelope_unit
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.signal import centroid_signal
from tracking.experiment.experiment import echo_action
from tracking.jobs.fit.runs import TrackedShot

# Each changes a signal by about a tenth of the kick, which is far above the noise of a run.
STEPS = {"kick": -0.08, "decay": 0.12, "lens": 0.2, "loss": 0.6, "amplitude": -0.12}


@dataclass(frozen=True, eq=False)
class TrackedModel:
    """By shot, its run and the values that it was made `about`, with any `slopes` of its Z."""

    runs: Sequence[TrackedShot]
    about: Sequence[Parameters]
    slopes: Sequence[dict[str, Complex]] = ()
    _theories: dict[tuple[int, bytes], Complex] = field(default_factory=dict)

    def __call__(self, frame: Frame, p: Parameters, shot: Shot, turns: Turns) -> Complex:
        run, model = self.runs[shot.number], frame.model(p, shot.nominal)
        inside = turns < run.signal.size
        signal = run.signal.take(turns, mode="clip")
        if self.slopes:
            about = self.about[shot.number]
            for name, slope in self.slopes[shot.number].items():
                signal += (getattr(p, name) - getattr(about, name)) * slope.take(turns, mode="clip")
            return inside * signal * _turning(run.model, model, turns)
        if (key := (shot.number, turns.tobytes())) not in self._theories:
            self._theories[key] = centroid_signal(run.model, turns)
        defect = inside * (signal - self._theories[key])
        return centroid_signal(model, turns) + defect * _turning(run.model, model, turns)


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
        power = gaussian_filter1d(np.abs(change) ** 2, shot.reach / HALF_TIMES)
        # Both runs start from the same particles, so their difference has no noise at first.
        floor = noise * np.clip(1 - np.abs(base.signal) ** 2, 0, 1)
        slopes[name] = change * np.clip(1 - floor / (power + 1e-300), 0, 1) / (step or math.inf)
    return slopes
