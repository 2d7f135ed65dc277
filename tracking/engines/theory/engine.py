"""The echo formulas, fed with the ring's measured optics: no particles, and no sampling error."""

import cmath
import math
from dataclasses import replace

import numpy as np

from lattices.smooth import SmoothRing
from tracking.engines.interface import RefusalError, Signal, refuse_given_beam, refuse_unsteady_ring
from tracking.engines.theory.model import BeyondTheoryError, EchoModel
from tracking.engines.theory.parameters import kick_phase, model_of, with_halo
from tracking.engines.theory.signal import centroid_signal
from tracking.engines.theory.validity import theory_error
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress
from tracking.tracker.modes import changes_of, rows_of


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_unsteady_ring("theory", experiment)
    refuse_given_beam("theory", experiment)
    monitor, turns = experiment.monitor, np.arange(experiment.turns)
    try:
        model = model_of(experiment)
        # The ripple turns the whole beam, and so the lens against it.
        lens_phase = model.lens_phase + float(experiment.ripple.phase(model.pivot))
        signal = centroid_signal(
            with_halo(replace(model, lens_phase=lens_phase), experiment.beam), turns
        )
        signal *= np.exp(1j * experiment.ripple.phase(turns))
    except BeyondTheoryError as error:
        raise RefusalError("theory", error.reason) from None
    if monitor.s < experiment.dipole.at:
        signal[0] = 0
    phase = kick_phase(experiment) + 2 * math.pi * monitor.phase[experiment.plane]
    signal *= model.kick * math.sqrt(experiment.beam.emittance) * cmath.exp(1j * phase)
    centroid = changes_of(
        monitor, np.array([signal.real, -signal.imag]), rows_of(experiment.plane)
    )[:4]
    return Signal(
        centroid + np.array(monitor.orbit)[:, None],
        np.full(turns.size, experiment.particle_count),
        model_error=theory_error(experiment, model),
        notes=(f"The theory leaves out {', '.join(_left_out(experiment, model))} and losses.",),
        sampled=False,
    )


def _left_out(experiment: Experiment, model: EchoModel) -> list[str]:
    parts = ["the kickers' higher harmonics", "kicks in the other plane"]
    if not isinstance(experiment.ring, SmoothRing):
        parts += ["resonances", "detuning and chromaticity beyond first order"]
    if experiment.monitor_keeps_clock_time:
        parts.append("all that slip does but lower the echo" if model.slip else "slip")
    if experiment.radiation:
        parts += ["radiation damping", "the quantum excitation of the momentum"]
    causes = {"d0": model.d0, "d2": model.d2, "other_d1": model.other_d1, "the gas": model.gas}
    parts += [f"the emittance growth from {name}" for name, is_there in causes.items() if is_there]
    return parts
