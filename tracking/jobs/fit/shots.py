"""Each data file with its delay, and with the model that the study expects of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from kickers.errors import InputError, warn
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import model_of
from tracking.experiment.experiment import Experiment
from tracking.experiment.prepare import prepare
from tracking.jobs.fit.findings import DelaySource
from tracking.jobs.fit.spectra import monitor_noise
from tracking.measurements.records import Record
from tracking.study.study import Study
from tracking.study.tables import MAX_TURNS

MAX_DELAY = MAX_TURNS // 5
_LEAST_TURNS = 24
# The second echo has ended by then, and later turns would only cost time.
DELAYS_USED = 5
_GLITCH_SIZES = 10.0
_GLITCH_WINDOW = 15
_NEARLY = 0.6
_FLOOR, _HIGHEST_FLOOR = 0.1, 1e-3


class TrackedModel(Protocol):
    """Z on these turns, from a tracked run. If it has `free` unknowns, it depends on no others."""

    @property
    def free(self) -> tuple[str, ...]: ...

    def __call__(
        self, unknowns: Any, model: EchoModel, turns: NDArray[np.int64]
    ) -> NDArray[np.complex128]: ...


@dataclass(frozen=True, eq=False)
class Shot:
    """The turns of one record that the fit uses. `expected` holds the study's values.

    Each row reads Re(phasor · Z) of the oscillation Z. Z is the theory's, unless `tracked`.
    """

    record: Record
    delay: int
    delay_source: DelaySource
    expected: EchoModel
    turns: NDArray[np.int64]
    positions: NDArray[np.float64]
    phasors: NDArray[np.complex128]
    tracked: TrackedModel | None = None

    @property
    def is_main(self) -> NDArray[np.bool_]:
        """The rows that read Re Z itself, or nearly; one a turn at most."""
        return self.phasors.real > _NEARLY

    @cached_property
    def stride(self) -> int:
        """The turns between readings, where a record holds only every second or third, say."""
        # MAD-X adds the last turn to those that FFILE picks.
        turns = np.unique(self.record.turns[self.record.turns > 0])
        return max(1, int(np.gcd.reduce(np.diff(turns[:-1]))))

    def keeping(self, kept: NDArray[np.bool_]) -> "Shot":
        return replace(
            self, turns=self.turns[kept], positions=self.positions[kept], phasors=self.phasors[kept]
        )


def prepare_shots(
    study: Study, records: Sequence[Record], timing: Sequence[tuple[int, DelaySource]]
) -> tuple[list[Shot], Experiment]:
    """The shots, and the study's experiment at the first one's delay."""
    for key, header in (("kick_sigma", "KICK_SIGMA"), ("q", "Q_KICK")):
        silent = [record.source for record in records if getattr(record, key) is None]
        if 0 < len(silent) < len(records):
            warn(f"{silent[0]} gives no {header}, as other files do. It is taken from the study.")
    experiments = [
        prepare(study.with_values({"echo.delay": delay, "echo.turns": None})) for delay, _ in timing
    ]
    shots, floor = [], _floor(records[0])
    for record, (delay, source), experiment in zip(records, timing, experiments, strict=True):
        firing = experiment.firing_turns(experiment.dipole)
        # Whether the monitor sees the kick on its own turn depends on where it stands.
        during_kick = (record.turns >= firing.start) & (record.turns < max(firing.stop, 1))
        used = ~during_kick & (record.turns >= -delay) & (record.turns <= DELAYS_USED * delay)
        expected = replace(_expected(experiment, record), floor=floor)
        phasors = np.ones(record.turns.size, complex) if record.phasors is None else record.phasors
        shot = Shot(record, delay, source, expected, record.turns, record.positions, phasors)
        _check_usable(shot.keeping(shot.is_main), used[shot.is_main])
        shot = shot.keeping(used)
        if shot.stride > 1:
            warn(
                f"{record.source}: it holds only one turn in {shot.stride}, which tells the tune "
                f"only within a span of 1/{2 * shot.stride}. The study's tune picks that span."
            )
        shots.append(shot)
    return shots, experiments[0]


def _floor(record: Record) -> float:
    """The share of the kick that is lost in the noise, even over many turns."""
    main = (
        np.full(record.turns.size, True)
        if record.phasors is None
        else record.phasors.real > _NEARLY
    )
    turns, positions = record.turns[main], record.positions[main]
    if turns.size < _LEAST_TURNS or not np.ptp(positions):
        return 0.0
    late = slice(turns.size // 2, None)
    noise = monitor_noise(turns[late], positions[late] - positions[late].mean())
    return min(_FLOOR * noise / float(np.ptp(positions)), _HIGHEST_FLOOR)


def glitches(deviations: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The readings that lie far outside the range of their neighbours."""
    sizes = np.abs(deviations)
    usual = median_filter(sizes, _GLITCH_WINDOW, mode="mirror")
    return sizes > _GLITCH_SIZES * np.maximum(usual, max(np.median(sizes), 1e-3 * usual.max()))


def _check_onset(shot: Shot) -> None:
    """Refuse a record whose oscillation clearly starts on another turn than 0."""
    turns, tune = shot.turns, shot.expected.tune
    swings = np.abs(shot.positions - np.median(shot.positions))
    # Near an integer or a half-integer, the position takes many turns to show its amplitude.
    slowest = 0.25 / max(abs(tune - round(2 * tune) / 2), 0.01)
    level = median_filter(swings, 2 * int(2 + slowest) + 1, mode="mirror")
    if level.max() < 6 * np.quantile(level, 0.1):
        return
    moving = (level > level.max() / 3) & (swings > level.max() / 3)
    onset = int(turns[np.argmax(moving)])
    first_seen = int(turns[turns >= 0][0])
    at_once = (turns >= first_seen) & (turns <= first_seen + 3 + slowest)
    if onset < -2 - slowest or swings[at_once].max() < level.max() / 2:
        raise InputError(
            f"its oscillation starts {abs(onset)} turns {'after' if onset > 0 else 'before'} the "
            "turn that is taken for the dipole kick. Give the kick's turn in the file's own count "
            "with --kick-turn.",
            source=shot.record.source,
        )


def timing_of(
    study: Study, records: Sequence[Record], given: Sequence[int] | None
) -> list[tuple[int, DelaySource]]:
    """Each record's delay, and where that comes from."""
    if given and len(given) not in (1, len(records)):
        raise InputError(
            f"--delay is given {len(given)} times for {len(records)} files. Give it once for each "
            "file, in their order, or once for all."
        )
    timing: list[tuple[int, DelaySource]] = []
    for index, record in enumerate(records):
        if given:
            timing.append((given[index % len(given)], "option"))
            if record.delay not in (None, timing[-1][0]):
                warn(f"{record.source}: --delay overrides its header's delay of {record.delay}.")
        elif record.delay is not None:
            timing.append((record.delay, "header"))
        elif len(records) == 1 and study.echo.delay:
            timing.append((study.echo.delay, "study"))
        else:
            raise InputError(
                'gives no delay. Add a line "# delay = 500" above its table, or give --delay once '
                "for each file.",
                source=record.source,
            )
        delay = timing[-1][0]
        if not (1 <= delay <= MAX_DELAY and delay == int(delay)):
            raise InputError(
                f"= {delay} must be a whole number of turns from 1 to {MAX_DELAY:,}.",
                key="delay",
                source=record.source,
            )
    return timing


def _expected(experiment: Experiment, record: Record) -> EchoModel:
    """The study's model, with the strengths in the record's header."""
    model = model_of(experiment)
    if record.kick_sigma is not None:
        share = model.kick / abs(experiment.kick_sigma) if experiment.kick_sigma else 1.0
        model = replace(model, kick=record.kick_sigma * share)
    elif experiment.kick_sigma < 0:
        model = replace(model, kick=-model.kick)
    if model.kick == 0:
        raise InputError(
            "has a dipole kick of 0, so there is nothing to fit.", source=record.source
        )
    if record.q is not None:
        shape = (
            np.divide(model.lenses, experiment.q) if experiment.q else experiment.quadrupole.train
        )
        model = replace(model, lenses=tuple(float(record.q * share) for share in shape))
    return model


def _check_usable(whole: Shot, used: NDArray[np.bool_]) -> None:
    shot = whole.keeping(used)
    count = int(np.count_nonzero(shot.turns > 0))
    if count < _LEAST_TURNS:
        raise InputError(
            f"has {count} usable turns between the kick and {DELAYS_USED} times the delay, and "
            f"the fit needs {_LEAST_TURNS}. If the kick is not on its turn 0, give --kick-turn."
            + "".join(f" {warning}" for warning in shot.record.warnings),
            source=shot.record.source,
        )
    if np.ptp(shot.positions) == 0:
        raise InputError("its positions never change.", source=shot.record.source)
    _check_onset(whole)
