"""The shots of a series, from files or arrays: each one's records, with its delay and its lens."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from kickers import checks
from kickers.errors import InputError, warn
from tracking.measurements.arrays import array_readings
from tracking.measurements.choosing import listed
from tracking.measurements.records import Record, check_options, read_records, records_of

MAX_SHOTS, MAX_DELAY = 50, 200_000
_WARNINGS_A_SHOT = 3

Bpms = str | int | Sequence[str | int] | None


def read_shots(
    data: Any,
    *,
    plane: int,
    bpm: Bpms,
    bunch: int | None,
    unit: str | None,
    kick_turn: int | None,
    delays: int | Sequence[int] | None,
    q: float | Sequence[float] | None,
    key: str = "data",
) -> list[list[Record]]:
    """A list or a tuple holds shots, unless it holds the numbers of one. `key` names `data`."""
    bpms: list[Any] = list(bpm) if isinstance(bpm, list | tuple) and bpm else [bpm]
    if bpm is not None and not all(isinstance(b, str | Integral) and b is not True for b in bpms):
        raise InputError(f"= {bpm!r} must be monitors' names or places.", key="bpm")
    is_many = checks.is_list(data) and not hasattr(data, "shape") and not hasattr(data, "items")
    given = [data]
    if is_many or hasattr(data, "__next__"):
        given = list(data)
        given = [given] if given and isinstance(given[0], Real) else given
    if not 1 <= len(given) <= MAX_SHOTS:
        raise InputError(f"A series takes from 1 to {MAX_SHOTS} data files, and has {len(given)}.")
    check_options(unit, kick_turn)
    if bunch is not None and checks.finite(bunch, "bunch") % 1:
        raise InputError(f"= {bunch} must be a bunch's whole number.", key="bunch")

    def read(number: int, shot: Any) -> list[Record]:
        if isinstance(shot, str | os.PathLike):
            return read_records(
                Path(shot), bpms=bpms, bunch=bunch, unit=unit, kick_turn=kick_turn, plane=plane
            )
        source = f"shot {number}"
        if bunch is not None:
            raise InputError("is an array, which numbers no bunches.", source=source)
        found = array_readings(shot, bpms, plane, "" if unit else "m", source, key)
        return records_of(found, None, source, unit, kick_turn)

    delays, lenses = _for_each(delays, len(given), "delays"), _for_each(q, len(given), "q")
    shots = [
        _told(read(number, shot), delay, lens)
        for number, (shot, delay, lens) in enumerate(zip(given, delays, lenses, strict=True), 1)
    ]
    has_unit = any(head_of(records).in_metres for records in shots)
    for index, records in enumerate(shots):
        source = records[0].source
        if has_unit and not head_of(records).in_metres:
            raise InputError("names no unit, as other data do. Give --unit.", source=source)
        if len({record.monitor.casefold() for record in records}) < len(records):
            raise InputError("has two monitors of one name. Rename one.", source=source)
        for earlier in shots[:index]:
            _check_differs(records, earlier)
        texts = list(dict.fromkeys(text for record in records for text in record.warnings))
        for text in texts[:_WARNINGS_A_SHOT]:
            whose = [record.monitor for record in records if text in record.warnings]
            warn(text + f" This is of {listed(whose)}." * (len(whose) < len(records)))
        if (more := len(texts) - _WARNINGS_A_SHOT) > 0:
            warn(f"{source}: its monitors have {more} more such faults.")
    return shots


def head_of(records: Sequence[Record]) -> Record:
    """One that has what the header told."""
    return next(record for record in records if not record.fault)


def _for_each(values: Any, shots: int, key: str) -> list[Any]:
    given = [] if values is None else np.ravel(np.array(values, dtype=object)).tolist()
    given = [None if value is None else checks.finite(value, key) for value in given]
    if len(given) not in (0, 1, shots):
        raise InputError(
            f"--{key.removesuffix('s')} is given {len(given)} times for {shots} files. Give it "
            "once for each file, in their order, or once for all."
        )
    return ((given or [None]) * shots)[:shots]


def _told(records: list[Record], delay: int | None, q: float | None) -> list[Record]:
    head, told = head_of(records), dict[str, Any]()
    for name, value in (("delay", delay), ("q", q)):
        if value is not None:
            told[name] = value
            if (stated := getattr(head, name)) not in (None, value):
                warn(f"{head.source}: --{name} overrides its header's {name} of {stated:g}.")
    if (turns := told.get("delay", head.delay)) is not None:
        if not (1 <= turns <= MAX_DELAY and turns % 1 == 0):
            cause = f"= {turns:g} must be a whole number of turns from 1 to {MAX_DELAY:,}."
            raise InputError(cause, key="delay", source=head.source)
        told |= {"delay": int(turns), "delay_source": "header" if delay is None else "option"}
    return [replace(record, **told) for record in records]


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
