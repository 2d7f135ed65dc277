"""A run of the compiled engine."""

from dataclasses import replace

import numpy as np

from tracking.engines.compiled.program import Layout, program_for
from tracking.engines.compiled.tracker import track
from tracking.engines.diffusion import Diffusion
from tracking.engines.interface import (
    Signal,
    refuse_unsteady_ring,
    signal_from_sums,
)
from tracking.experiment.experiment import Experiment
from tracking.runtime.progress import Progress


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_unsteady_ring("compiled", experiment)
    program, particles = program_for(Layout.of(experiment)), experiment.particles
    tracked = track(experiment, program.code, particles, Diffusion(experiment), progress)
    snapshots = {
        turn: points[:, np.isfinite(points[0])] for turn, points in tracked.snapshots.items()
    }
    signal = signal_from_sums(tracked.sums, tracked.lost / len(particles), snapshots)
    note = f"After one turn, a typical probe is {program.difference:.1g} σ from Xsuite's."
    return replace(signal, model_error=program.error_in(experiment), notes=(note,))
