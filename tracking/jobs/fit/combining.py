"""From the records of all files and monitors to the theory's best fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kickers.errors import InputError, warn
from tracking.experiment.experiment import Experiment
from tracking.experiment.kicks import plane_of
from tracking.experiment.rings import ring_of
from tracking.jobs.fit.calibration import normalised, sets_the_scale
from tracking.jobs.fit.monitors import (
    Channel,
    Files,
    channels_of,
    combined,
    decomposed,
    regressed,
    screened,
)
from tracking.jobs.fit.shots import Shot, prepare_shots, timing_of
from tracking.jobs.fit.solution import Found, Solution, best_fit, rough_fit
from tracking.measurements.records import Record
from tracking.runtime.caveats import gathered
from tracking.study.study import Study

_WARNINGS_A_FILE = 3


@dataclass(frozen=True, eq=False)
class TheoryFit:
    """`study` and `experiment` have their monitor where the signal of `solution` is read."""

    study: Study
    experiment: Experiment
    solution: Solution
    channels: list[Channel]


def theory_fit(study: Study, files: Files, delays: Sequence[int] | None) -> TheoryFit:
    files = _alike(files)
    heads = [next(record for record in records if not record.fault) for records in files]
    timing, plane = timing_of(study, heads, delays), plane_of(study)
    ring = ring_of(study)
    channels = channels_of(files, ring, plane)
    if len(channels) == 1:
        channels = [replace(channels[0], fault=None)]
    else:
        last_turn = min(
            3 * max(delay for delay, _ in timing) + 24,
            1 + max(int(head.turns[-1]) for head in heads),
        )
        channels = screened(
            decomposed(files, channels, ring.optics.tunes[plane], max(last_turn, 24))
        )
    if (s := sets_the_scale(channels).s) is not None:
        study = study.with_values({"monitor.at": s})

    def shots_of(files: Files, channels: list[Channel]) -> tuple[list[Shot], Experiment]:
        if len(channels) == 1:
            return prepare_shots(study, heads, timing)
        return prepare_shots(
            study,
            [combined(records, channels, index) for index, records in enumerate(files)],
            timing,
        )

    beta = ring.optics_at(
        s if s is not None else min(study.monitor.at, ring.optics.circumference)
    ).beta[plane]
    if len(channels) > 1:
        channels = normalised(channels, beta)
    shots, experiment = shots_of(files, channels)
    found = rough_fit(shots)
    if len(channels) > 1:
        files, channels, found = _against_the_model(files, channels, shots, found, beta)
        with gathered():
            shots, _ = shots_of(files, channels)
    size = math.sqrt(beta * experiment.beam.emittance) if heads[0].in_metres else None
    return TheoryFit(study, experiment, best_fit(shots, found, size), channels)


def _against_the_model(
    files: Files, channels: list[Channel], shots: list[Shot], found: Found, beta: float
) -> tuple[Files, list[Channel], Found]:
    """The model's signal gives better gains than the spectra did, and shows up the glitches."""
    models = []
    for shot in shots:
        turns = np.unique(shot.turns)
        gain = found.family.gain(found.best, shot)
        models.append((turns, gain * found.family.oscillation(found.best, shot, turns)))
    files, measured = regressed(files, channels, models)
    channels = normalised(measured := screened(measured), beta)
    first = next(index for index, each in enumerate(channels) if not each.fault)
    change = measured[first].gain / channels[first].gain
    moved = (
        each._replace(
            amplitude=each.amplitude * abs(change), phase=each.phase + float(np.angle(change))
        )
        for each in (found.best, found.favourite, found.rival)
    )
    return files, channels, Found(found.family, *moved)


def _alike(files: Files) -> list[list[Record]]:
    """Each file with the same monitors in one order; it warns of what their reading had to say."""
    sound = [record for records in files for record in records if not record.fault]
    for record in sound:
        if not record.in_metres and any(other.in_metres for other in sound):
            raise InputError("names no unit, as other data do. Give --unit.", source=record.source)
    for index, records in enumerate(files):
        for earlier in files[:index]:
            _check_differs(records, earlier)
    for records in files:
        texts = list(dict.fromkeys(text for record in records for text in record.warnings))
        warn(*texts[:_WARNINGS_A_FILE])
        if (more := len(texts) - _WARNINGS_A_FILE) > 0:
            warn(f"{records[0].source}: its monitors have {more} more such faults.")
    if all(len(records) == 1 for records in files):
        return [list(records) for records in files]
    by_name = [{record.monitor.casefold(): record for record in records} for records in files]
    for records, named in zip(files, by_name, strict=True):
        if len(named) < len(records):
            raise InputError("has two monitors of one name. Rename one.", source=records[0].source)
    names = {key: record.monitor for named in by_name for key, record in named.items()}

    def absent(like: Record, name: str) -> Record:
        return Record(
            like.source, like.turns[:0], like.positions[:0], monitor=name, fault="it is missing."
        )

    return [
        [named.get(key) or absent(records[0], name) for key, name in names.items()]
        for records, named in zip(files, by_name, strict=True)
    ]


def _check_differs(records: Sequence[Record], earlier: Sequence[Record]) -> None:
    pairs = list(zip(records, earlier, strict=False))
    for record, other in pairs:
        if record.by_place and other.by_place and record.monitor != other.monitor:
            raise InputError(
                f'has "{record.monitor}" in the place given with --bpm, where {other.source} has '
                f'"{other.monitor}". The shots must share one monitor there: give its name.',
                source=record.source,
            )
    if records[0].positions.size and all(
        np.array_equal(one.positions, other.positions) for one, other in pairs
    ):
        raise InputError(
            f"holds the same data as {earlier[0].source}, and would shrink the errors falsely. "
            "Give each shot once.",
            source=records[0].source,
        )
