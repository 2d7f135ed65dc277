"""What a user must know before trusting an echo: where the model or the set-up falls short."""

import math
import warnings

from kickers.errors import PhysicsWarning
from tracking.engines.interface import Signal
from tracking.experiment import Experiment

_LOSSES_THAT_MATTER = 0.01


def check_setup(experiment: Experiment) -> None:
    """Warn of what can be seen without tracking."""
    if experiment.turns <= 2 * experiment.delay + 1:
        _warn(
            f"The run ends on turn {experiment.turns - 1}, and the echo is due on turn "
            f"{2 * experiment.delay}. Set echo.turns to about {math.ceil(2.5 * experiment.delay)}."
        )


def check_outcome(experiment: Experiment, signal: Signal) -> None:
    """Warn of what the tracking has shown."""
    if signal.lost > _LOSSES_THAT_MATTER:
        _warn(
            f"{signal.lost:.1%} of the beam is lost. The signal is the centroid of the particles "
            "that are left."
        )


def _warn(text: str) -> None:
    warnings.warn(text, PhysicsWarning, stacklevel=3)
