"""What an engine is given, what it returns, and how it says no."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError
from tracking.experiment.experiment import Experiment
from tracking.experiment.run import snapshots_in
from tracking.tracker.readings import Readings
from tracking.tracker.run import Run

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Signal:
    """What the monitor reads on each turn.

    `centroid` has rows x, px, y, py in m and rad, NaN where no particle passed, and `alive` counts
    the particles in it. `lost` is the share of the beam lost by the end. `model_error` bounds the
    engine's own error on the envelope, in units of the first amplitude, and `notes` say what it
    leaves out. `sampled` is false where the beam is a continuous density, with no sampling error.
    A snapshot has rows X, PX in beam sizes, at the start of that turn, for the first 4096
    particles less the lost ones. `monitors` has the readings of `monitor.names`, as `track` gives
    them.
    """

    centroid: NDArray[np.float64]
    alive: NDArray[np.int64]
    lost: float = 0.0
    model_error: float = 0.0
    notes: tuple[str, ...] = ()
    sampled: bool = True
    snapshots: Mapping[int, NDArray[np.float64]] = field(default_factory=dict)
    monitors: "xr.Dataset | None" = None


def signal_of(experiment: Experiment, run: Run, readings: Readings) -> Signal:
    """The run's first monitor is the echo's."""
    signal = signal_from_sums(readings.sums[0, :5], readings.lost / run.count, snapshots_in(run))
    signal = replace(signal, alive=np.rint(readings.alive[0]).astype(np.int64))
    if not experiment.named_monitors:
        return signal
    named = Readings(readings.sums[1:], readings.alive[1:])
    return replace(signal, monitors=named.dataset(*zip(*experiment.named_monitors, strict=True)))


def signal_from_sums(
    sums: NDArray[np.float64], lost: float, snapshots: Mapping[int, NDArray[np.float64]]
) -> Signal:
    """`sums` has rows of the count, and of the sums of x, px, y, py, on each turn."""
    with np.errstate(invalid="ignore", divide="ignore"):
        centroid = sums[1:] / sums[0]
    kept = {turn: points[:, np.isfinite(points[0])] for turn, points in snapshots.items()}
    return Signal(centroid, np.rint(sums[0]).astype(np.int64), lost, snapshots=kept)


class RefusalError(InputError):
    """The engine cannot do this study right. `reason` is a clause, with no full stop."""

    def __init__(self, engine: str, reason: str) -> None:
        super().__init__(
            f'= "{engine}" cannot run this study: {reason}. Take engine = "auto".',
            key="simulation.engine",
        )
        self.args = (engine, reason)
        self.reason = reason


def refuse_given_beam(engine: str, experiment: Experiment) -> None:
    if experiment.beam.given:
        raise RefusalError(engine, "it needs a matched beam, and beam.file gives particles")


def refuse_weights(engine: str, experiment: Experiment) -> None:
    if experiment.beam.given and experiment.beam.given.particles.weights is not None:
        raise RefusalError(engine, "the particles of beam.file have unequal weights")


def refuse_unsteady_ring(engine: str, experiment: Experiment) -> None:
    """For an engine that takes one turn for all turns."""
    if unsteady := experiment.ring.unsteady:
        raise RefusalError(engine, f"only Xsuite can follow the ring's {unsteady[0]}")
