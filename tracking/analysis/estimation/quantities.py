"""What the user asks for, as functions of a frame and the shared and the first shot's values.

The shape of the signal holds μ = 2π ε dν/dJ and the kick a in beam sizes. Its size in metres is
a√(βε), so the monitors' β and gain then part the emittance from the detuning.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tracking.analysis.bpm.series import rate_weights
from tracking.analysis.estimate import Estimate
from tracking.analysis.estimation.parameters import Frame, Parameters
from tracking.analysis.estimation.shot import Shot
from tracking.engines.theory.signal import echo_signal
from tracking.experiment.experiment import echo_action

Quantity = Callable[[Frame, Parameters, Parameters], float]

# The power of the monitors' gain in each quantity that has a length in it.
GAIN_POWERS = {"emittance": 2, "detuning": -2, "curvature": -4, "diffusion": 4, "d0": 4, "d1": 4}
# With a curved detuning, the theory's loss of echo differs by this share from a one-turn map's.
_DIFFUSION_DOUBT = 0.015


def with_doubt(diffusion: Estimate) -> float:
    """Its error, with the theory's own."""
    return math.hypot(diffusion.error or 0.0, _DIFFUSION_DOUBT * (diffusion.value or 0.0))


def tune(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.model(shared).tune


def centroid_tune(frame: Frame, shared: Parameters, first: Parameters) -> float:
    """The mean over the beam, with the weights that the first signal gives its actions."""
    model = frame.model(first)
    advance = model.cross_shear
    for share, part in model.gaussians():
        mean, variance = echo_action(part.kick), 2 + part.kick**2
        advance += share * (part.shear * mean + part.curvature * (mean**2 + variance) / 2)
    return model.tune + advance / math.tau


def tune_spread(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return (detuning(frame, shared, first) + frame.path_length) * frame.emittance(shared)


def kick_sigma(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return math.exp(first.kick + first.amplitude + first.drive)


def emittance(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.emittance(shared)


def detuning(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.model(shared).shear / math.tau / frame.core_emittance(shared) - frame.path_length


def curvature(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.model(shared).curvature / math.tau / frame.core_emittance(shared) ** 2


def synchrotron_tune(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.model(shared).synchrotron_tune


def chromatic_spread(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return abs(frame.model(shared).chromatic_spread)


def d0(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.model(shared).d0 * frame.core_emittance(shared) ** 2


def d1(frame: Frame, shared: Parameters, first: Parameters) -> float:
    return frame.model(shared).d1 * frame.core_emittance(shared) * frame.emittance(shared)


def diffusion_at(action: float) -> Quantity:
    """D at J = `action`, in m."""
    return lambda frame, *p: d0(frame, *p) + d1(frame, *p) * action / frame.emittance(p[0])


def echo_action_of(frame: Frame, shared: Parameters) -> float:
    """The J in m that carries the signal."""
    return echo_action(frame.model(shared).kick) * frame.core_emittance(shared)


def tune_diffusion_of(shots: Sequence[Shot], drive: float) -> Quantity:
    """What `measure` would find at these shots' delays, if all had the first one's qτ.

    Their kick would be that of the series' first shot, with `drive` added to its logarithm.
    """
    nominal, delays = shots[0].nominal, np.unique([shot.nominal.delay for shot in shots])
    offsets = np.linspace(-1, 1, 41) * shots[0].reach

    def tune_diffusion(frame: Frame, shared: Parameters, first: Parameters) -> float:
        model = frame.model(shared._replace(drive=drive), nominal)
        model, logs = replace(model, chromatic_spread=0.0), []
        for delay in delays.tolist():
            lenses = tuple(lens * nominal.delay / delay for lens in model.lenses)
            faded = replace(model, delay=delay, lenses=lenses)
            turns = 2 * faded.pivot + np.clip(offsets, -delay, delay)
            energies = (
                np.sum(np.abs(echo_signal(each, turns)) ** 2) + 1e-300
                for each in (faded, replace(faded, d0=0.0, d1=0.0))
            )
            logs.append(math.log(next(energies) / next(energies)))
        return float(rate_weights(delays.astype(float)) @ logs)

    return tune_diffusion
