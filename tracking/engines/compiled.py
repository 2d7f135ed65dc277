"""The compiled engine: the tracker, with machine code as its back end."""

import math
from dataclasses import astuple, replace

import numpy as np

from kickers.errors import warn
from tracking.engines.chaos import chaos_error
from tracking.engines.envelope import envelope_of
from tracking.engines.interface import Signal, refuse_unsteady_ring, signal_of
from tracking.engines.program import program_for, quickest_layout
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.noise import noise_error
from tracking.experiment.run import run_of
from tracking.runtime.progress import Progress
from tracking.tracker.compiled.back_end import CompiledBackEnd
from tracking.tracker.layout import Layout
from tracking.tracker.loop import track_run

# The rough run has this many times fewer particles. The random part of the noise falls slowest, as
# the root of their number, so what is left of all errors is at most 1/√3 of the difference.
_FEWER = 4
_MARGIN = 1.5
_ERROR_THAT_MATTERS = 0.02
_STRAYS_THAT_MATTER = 0.01
# Particles times turns times elements. Fewer take under a second in double precision.
_WORTH_SINGLE_PRECISION = 1e9


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_unsteady_ring("compiled", experiment)
    signal = _signal(experiment, progress)
    if experiment.space_charge is None or experiment.rough or signal.lost == 1:
        return signal
    # A noise that destroys the echo does so in the rough run too, which then shows no difference.
    error = max(_space_charge_error(experiment, signal, progress), noise_error(experiment))
    if error > _ERROR_THAT_MATTERS:
        warn(
            f"The noise and the grid of the space charge may change the envelope by {error:.2g} of "
            f"the kick. Raise simulation.particles above {experiment.particle_count:,}. If that "
            "does not help, lower simulation.space_charge_cell."
        )
    kicks, cell, slices = astuple(experiment.space_charge)
    note = (
        f"Space charge has {kicks} kicks a turn{f', {slices} slices' * (slices > 1)} and cells of "
        f"{cell:g} σ. Their error, with that of its noise, is up to {error:.2g}."
    )
    return replace(signal, model_error=signal.model_error + error, notes=(*signal.notes, note))


def _signal(experiment: Experiment, progress: Progress) -> Signal:
    whole = run_of(experiment)
    is_long = whole.count * len(whole.turns) * len(experiment.ring.spans) > _WORTH_SINGLE_PRECISION
    is_worth_it = is_long or experiment.rough or whole.space_charge
    layout = quickest_layout(experiment, whole) if is_worth_it else Layout.of(whole)
    program = program_for(layout, experiment.beam)
    readings = track_run(CompiledBackEnd(whole, program.code), progress)
    if readings.off_grid > _STRAYS_THAT_MATTER and not experiment.rough:
        warn(
            f"Up to {readings.off_grid:.1%} of the beam has left the space-charge grid. Those "
            "particles feel the beam, but their own charge is left out. The beam is blowing up."
        )
    signal = signal_of(experiment, whole, readings)
    turn = "turn in single precision" if layout.in_single_precision else "turn"
    note = f"After one {turn}, a typical probe is {program.difference:.1g} σ from Xsuite's."
    error = program.error_in(experiment)
    # The error of space charge comes from a second run, which holds that of chaos too.
    if not (experiment.space_charge or experiment.rough):
        error += chaos_error(experiment, program)
    return replace(signal, model_error=error, notes=(note,))


def _space_charge_error(experiment: Experiment, signal: Signal, progress: Progress) -> float:
    """From the same run with the first few particles, on a coarser grid and with fewer kicks."""
    assert experiment.space_charge is not None
    rough = replace(
        experiment,
        space_charge=experiment.space_charge.coarser(),
        particle_count=max(experiment.particle_count // _FEWER, 1),
        snapshot_turns=(),
        named_monitors=(),
        rough=True,
    )
    other = _signal(rough, lambda _, *steps: progress("Estimating the error", *steps))
    gap = np.abs(
        np.nan_to_num(envelope_of(experiment, signal)) - np.nan_to_num(envelope_of(rough, other))
    )
    return _MARGIN * float(gap.max()) / math.sqrt(_FEWER - 1)
