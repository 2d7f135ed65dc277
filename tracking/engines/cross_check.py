"""The error of an engine that cannot estimate its own: its distance from one that can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tracking.engines.envelope import envelope_of, sampling_error
from tracking.engines.interface import RefusalError, Signal
from tracking.experiment.experiment import Experiment
from tracking.runtime.caveats import gathered

Run = Callable[[str, Experiment], Signal]

# The theory's own bound is a sum of worst cases. Above this, tracking may give a tighter one.
_WORTH_TRACKING = 0.02
# The theory is held to so many particles times turns, which take about a second in IOTA.
_PARTICLE_TURNS, _FEWEST_PARTICLES = 2**25, 1024
# Noise widens the largest difference. It narrows it by this many errors in one run of forty.
_LUCK = 2.0


def with_measured_error(engine: str, experiment: Experiment, signal: Signal, run: Run) -> Signal:
    """`run` runs another engine, by its name."""
    if signal.lost == 1:
        return signal
    if engine == "theory" and signal.model_error > _WORTH_TRACKING:
        count = min(
            experiment.particle_count, max(_PARTICLE_TURNS // experiment.turns, _FEWEST_PARTICLES)
        )
        return _held_to(
            ("fast", "compiled"), experiment, replace(experiment, particle_count=count), signal, run
        )
    if engine == "madx" or (engine == "xsuite" and experiment.space_charge):
        return _held_to(
            ("compiled", "xsuite")[: 1 + (engine == "madx")], experiment, experiment, signal, run
        )
    return signal


def _held_to(
    engines: tuple[str, ...], experiment: Experiment, again: Experiment, signal: Signal, run: Run
) -> Signal:
    for engine in engines:
        try:
            with gathered():
                other = run(engine, replace(again, snapshot_turns=(), named_monitors=()))
        except RefusalError:
            continue
        ours, theirs = (np.nan_to_num(envelope_of(experiment, each)) for each in (signal, other))
        gap = float(np.abs(ours - theirs).max())
        if signal.sampled:
            error = max(signal.model_error, gap + other.model_error)
        else:
            error = min(
                signal.model_error, gap + other.model_error + _LUCK * sampling_error(again, other)
            )
        note = (
            f"With {again.particle_count:,} particles, the {engine} engine's envelope is up to "
            f"{gap:.2g} from this one."
        )
        return replace(signal, model_error=error, notes=(*signal.notes, note))
    return signal
