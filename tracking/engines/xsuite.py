"""The engine that the others are held to: the tracker, with Xsuite as its back end."""

from dataclasses import replace

from tracking.engines.interface import Signal, refuse_weights, signal_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.noise import noise_error
from tracking.experiment.run import run_of
from tracking.runtime.progress import Progress
from tracking.tracker.loop import track_run
from tracking.tracker.xsuite import LEAST_SHARE, XsuiteBackEnd

_XFIELDS = "Space charge is from xfields' solver. Off its grid, a particle feels no force."


def run(experiment: Experiment, progress: Progress) -> Signal:
    refuse_weights("xsuite", experiment)
    whole = run_of(experiment)
    signal = signal_of(experiment, whole, track_run(XsuiteBackEnd(whole), progress))
    if experiment.space_charge is None:
        return signal
    return replace(signal, model_error=noise_error(experiment), notes=(_XFIELDS,))


def main_loss_location(experiment: Experiment, turns: int) -> tuple[str, float] | None:
    """The name and place of the element that loses most of a few particles in so many turns."""
    few = run_of(
        replace(experiment, space_charge=None), experiment.particles.part(slice(LEAST_SHARE))
    )
    track_run(
        back_end := XsuiteBackEnd(
            replace(few, effects=(), weights=None, turns=range(few.turns.start, turns))
        )
    )
    return back_end.main_loss_location()
