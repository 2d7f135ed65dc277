"""Edits of the sequence in USE that leave its sub-sequences, expressions and errors as they are."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kickers.errors import warn
from lattices.layout import POSITION_TOLERANCE
from lattices.madx import errors
from lattices.madx.element import Element, number

if TYPE_CHECKING:
    from cpymad.madx import Madx


@dataclass(frozen=True)
class Row:
    """A node of the sequence in USE: part of the sub-sequence `owner`, which starts at `origin`.

    All positions are in m from the start of the ring.
    """

    index: int
    name: str
    kind: str
    start: float
    length: float
    owner: str
    origin: float
    node: Any

    @property
    def end(self) -> float:
        return self.start + self.length

    @property
    def is_boundary(self) -> bool:
        return self.name.endswith(("$start", "$end"))


def rows_of(madx: Madx, sequence: str) -> list[Row]:
    """All nodes but the drifts that MAD-X fills in."""
    rows, owners = [], [(sequence, 0.0)]
    for index, node in enumerate(madx.sequence[sequence].expanded_elements):
        if node.base_name == "drift" and not node.occ_cnt:
            continue
        # FLATTEN leaves the markers of a sub-sequence that is no longer one.
        part = node.name.removesuffix("$start")
        if part != node.name and part in names_in(madx, owners[-1][0]):
            owners.append((part, node.position))
        place = node.position, node.length, *owners[-1]
        rows.append(Row(index, node.name, node.base_name, *place, node))
        if node.name == f"{owners[-1][0]}$end" and len(owners) > 1:
            owners.pop()
    return rows


def names_in(madx: Madx, sequence: str) -> list[str]:
    """Of its own elements and sub-sequences."""
    return [name.partition("[")[0] for name in madx.sequence[sequence].element_names()]


def edit(
    madx: Madx,
    sequence: str,
    rows: Sequence[Row],
    swaps: Mapping[int, str | None],
    added: Sequence[Element] = (),
) -> list[Row]:
    """Replace or remove the rows at these indices, install thin elements, and USE the result.

    Returns the new rows.
    """
    kept = [row for row in rows if row.index not in swaps and not row.is_boundary]
    swapped = [row for row in rows if row.index in swaps]
    homes = [_home(rows, element.start) for element in added]
    faulty = [(row, given) for row in kept if (given := errors.errors_of(row.node))]
    commands = defaultdict[str, list[str]](list)
    if reason := _obstacle(madx, sequence, rows, swapped, homes):
        if _has_moving_places(madx, {row.owner for row in rows}):
            warn(f"{sequence} is flattened, since {reason}. Its positions are now numbers.")
        # The second FLATTEN lists the nodes under the numbers that the first has given them.
        for _ in range(2):
            _run(madx, {sequence: ["flatten;"]})
        homes = [rows[0]] * len(added)
        for row in reversed(swapped):
            count = sum(other.name == row.name and other.index <= row.index for other in rows)
            commands[sequence].append(_swap(f"{row.name}[{count}]", swaps[row.index]))
    else:
        # Once a sequence has been edited, MAD-X no longer finds its nodes by their numbers.
        for owner, name, by in {(row.owner, row.name, swaps[row.index]): 0 for row in swapped}:
            pattern = re.sub(r"[.$]", r"[\g<0>]", name)
            commands[owner].append(
                f'select, flag = seqedit, clear; select, flag = seqedit, pattern = "^{pattern}$";'
                f"{_swap('selected', by)} select, flag = seqedit, clear;"
            )
    # Installing next to what was just replaced takes a SEQEDIT of its own.
    _run(madx, commands)
    commands.clear()
    for element, home in reversed(list(zip(added, homes, strict=True))):
        at = _clear_of_neighbours(element.start, kept, rows[-1].end) - home.origin
        commands[home.owner].append(f"install, element = {element.name}, at = {number(at)};")
    _run(madx, commands)
    madx.input(f"use, sequence = {sequence};")
    after = rows_of(madx, sequence)
    if faulty:
        errors.assign(madx, sequence, list(_found_again(faulty, after)))
    return after


def _swap(node: str, by: str | None) -> str:
    return f"replace, element = {node}, by = {by};" if by else f"remove, element = {node};"


def _run(madx: Madx, commands: Mapping[str, list[str]]) -> None:
    for owner, texts in commands.items():
        madx.input("\n".join([f"seqedit, sequence = {owner};", *texts, "endedit;"]))


def _home(rows: Sequence[Row], s: float) -> Row:
    """The start of the innermost sequence that holds this position."""
    starts = [rows[0]]
    for row in (row for row in rows[1:-1] if row.start < s):
        if row.name == f"{row.owner}$start":
            starts.append(row)
        elif row.name == f"{row.owner}$end":
            starts.pop()
    return starts[-1]


def _clear_of_neighbours(s: float, rows: Sequence[Row], length: float) -> float:
    """A new node goes ahead of one with an equal AT, which may be a magnet's exit."""
    hair = max(1e-13, 4 * float(np.spacing(length)))
    for row in rows:
        if row.length and abs(s - row.end) <= POSITION_TOLERANCE:
            return row.end + hair
        if row.length and abs(s - row.start) <= POSITION_TOLERANCE:
            return row.start - hair
    return min(max(s, 0.0), length)


def _obstacle(
    madx: Madx, sequence: str, rows: Sequence[Row], swapped: Sequence[Row], homes: Sequence[Row]
) -> str | None:
    """Why the sub-sequences cannot be edited where they are."""
    owners = {row.owner for row in (*swapped, *homes)}
    uses = Counter(row.owner for row in rows if row.name == f"{row.owner}$start")
    for other in set(madx.sequence) - set(uses) if owners - {sequence} else ():
        uses.update(names_in(madx, other))
    if shared := [owner for owner in owners - {sequence} if uses[owner] > 1]:
        return f"its part {min(shared)} is used more than once"
    left = Counter((row.owner, row.name) for row in rows)
    for (owner, name), count in Counter((row.owner, row.name) for row in swapped).items():
        if left[owner, name] > count:
            return f"only one {name} of several gives way to the kicker"
    references = {str(row.node.get("from") or "").partition("[")[0] for row in rows}
    if anchors := references & {row.name for row in swapped}:
        return f"an element is placed FROM {min(anchors)}, which gives way to the kicker"
    return None


def _has_moving_places(madx: Madx, sequences: set[str]) -> bool:
    return any(
        node["data"]["at"].expr
        for name in sequences
        for index in range(len(madx.sequence[name].elements))
        for node in [madx._libmadx.get_element(name, index)]
        if "at" in node["data"]
    )


def _found_again(
    faulty: Sequence[tuple[Row, errors.Errors]], rows: Sequence[Row]
) -> Iterator[tuple[int, errors.Errors]]:
    """A node is known by its name and its position."""
    places = defaultdict[str, list[Row]](list)
    for row in rows:
        places[row.name].append(row)
    for old, given in faulty:
        gaps = [abs(row.start - old.start) for row in places[old.name]]
        yield places[old.name].pop(gaps.index(min(gaps))).index, given
