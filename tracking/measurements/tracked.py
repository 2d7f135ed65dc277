"""The centroid at each place, from the particles that MAD-X, PTC or MAD-NG has tracked."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Indices
from tracking.measurements.choosing import Wanted, choose_monitors, wants_all
from tracking.measurements.codes import LEAST_CODE
from tracking.measurements.position_tables import read_turns
from tracking.measurements.positions import ADJECTIVES, Positions
from tracking.measurements.table import Column, FileTable
from tracking.measurements.titles import LENGTH_UNITS

# PTC writes the names of the ring's own elements in capitals.
_RING_END = re.compile(r"(.*\$)?end")


def is_tracked(table: FileTable) -> bool:
    """Whether a TFS table is a tracking code's."""
    titles = {column.title for column in table.every_column}
    is_madx = "segments" in table.notes or table.word("type") in ("trackone", "trackobs")
    return (is_madx and {"TURN", "X"} <= titles) or {"name", "turn", "id", "x"} <= titles


def tracked_readings(
    table: FileTable, bpms: Wanted, bunch: int | None, plane: int
) -> list[Positions]:
    """The mean over the particles that are left on each turn."""
    if bunch is not None:
        raise table.error(
            f"holds one beam's particles, whose mean is taken, so --bunch {bunch} cannot apply."
        )
    columns = {column.name: column for column in table.every_column}
    turns = read_turns(table, columns["turn"])
    particles = columns.get("id", columns.get("number", columns["turn"])).cells
    places = _places(table, columns, turns, list(particles))
    names = list(places)
    end = names[-1] if _RING_END.fullmatch(names[-1]) else None
    observed = [name for name in names if name != end]
    if observed and (wants_all(bpms, names) or (None in bpms and len(observed) == 1)):
        chosen = dict.fromkeys(range(len(observed)), False)
    else:
        aliases = dict.fromkeys(("start", "end", "#s", "#e"), end) if end else {}
        chosen = choose_monitors(names, bpms, table.source, aliases)

    if (coordinate := columns.get("xy"[plane])) is None:
        raise table.error(f"has no column of the {ADJECTIVES[plane]} position.")
    positions = table.numbers(coordinate)
    declared = table.note("segments", {}) or 0
    is_cut_short = np.unique(turns).size < declared or bool(table.note("lost", {}))
    launched = len(set(particles)) if particles is not columns["turn"].cells else 1

    def readings_at(name: str, by_place: bool) -> Positions:
        rows = np.array(places[name])
        rows = rows[np.abs(positions[rows]) < LEAST_CODE]
        seen, first, slot, alive = np.unique(
            turns[rows], return_index=True, return_inverse=True, return_counts=True
        )
        return Positions(
            seen,
            np.bincount(slot, positions[rows]) / alive,
            coordinate.unit if coordinate.unit in LENGTH_UNITS else "m",
            [table.lines[row] for row in rows[first]],
            # The codes call their first turn 1, and only the ring's start has a row before it.
            first_turn=0 if (turns[places[name]] == 0).any() else 1,
            monitor=name,
            by_place=by_place,
            warnings=_losses(seen, alive, launched, is_cut_short),
        )

    return [readings_at(names[index], by_place) for index, by_place in chosen.items()]


def _places(
    table: FileTable, columns: dict[str, Column], turns: NDArray[np.int64], particles: list[str]
) -> dict[str, list[int]]:
    """The rows of each place. One that a particle passes twice a turn is name[1] and name[2]."""
    labels = columns["name"].cells if "name" in columns else [table.word("name")] * turns.size
    visits: Counter[tuple[str, str, int]] = Counter()
    places: dict[tuple[str, int], list[int]] = {}
    starts = []
    for row, visit in enumerate(zip(labels, particles, turns.tolist(), strict=True)):
        if visit[0] == "start" and visit[2] == 0:
            starts.append(row)
        else:
            visits[visit] += 1
            places.setdefault((visit[0], visits[visit]), []).append(row)
    named = {
        f"{label}[{count}]" if (label, 2) in places else label: rows
        for (label, count), rows in places.items()
    }
    # The end of each turn is the start of the next, so the two make one monitor.
    last = next(reversed(named), "end")
    if _RING_END.fullmatch(last):
        named[last] = starts + named.get(last, [])
    return named


def _losses(
    turns: NDArray[np.int64], alive: Indices, launched: int, is_cut_short: bool
) -> tuple[str, ...]:
    warnings = []
    if (fewer := np.flatnonzero(alive < launched)).size:
        warnings.append(
            f"{launched - alive.min()} of its {launched} particles are lost, the first by its turn "
            f"{turns[fewer[0]]}. The centroid is that of the particles that are left."
        )
    elif is_cut_short and turns.size:
        warnings.append(
            f"a particle was lost, or the tracking stopped early: its rows end on turn {turns[-1]}."
        )
    return tuple(warnings)
