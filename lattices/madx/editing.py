"""Edits of the sequence in USE that leave its sub-sequences, expressions and errors as they are."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kickers.errors import InputError, warn
from lattices.layout import POSITION_TOLERANCE
from lattices.madx import errors
from lattices.madx.element import Element, number

if TYPE_CHECKING:
    from cpymad.madx import Madx


@dataclass(frozen=True)
class Row:
    """A node of the sequence in USE: part of the sub-sequence `owner`, which starts at `origin`.

    All positions are in m from the start of the ring. `number` is MAD-X's own name, like qf[2].
    """

    index: int = field(compare=False)
    name: str
    kind: str
    number: str
    start: float = field(compare=False)
    length: float = field(compare=False)
    owner: str
    origin: float = field(compare=False)
    node: Any = field(compare=False)

    @property
    def end(self) -> float:
        return self.start + self.length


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
        rows.append(Row(index, node.name, node.base_name, node.node_name, *place, node))
        if node.name == f"{owners[-1][0]}$end" and len(owners) > 1:
            owners.pop()
    return rows


def names_in(madx: Madx, sequence: str) -> list[str]:
    """Of its own elements and sub-sequences."""
    return [name.partition("[")[0] for name in madx.sequence[sequence].element_names()]


class Editor:
    """Within its block, the `rows` are as the variables now place them, and bare of errors.

    The errors come back at the end, also if nothing was edited.
    """

    def __init__(self, madx: Madx, sequence: str) -> None:
        self._madx, self._sequence = madx, sequence
        try:
            self.rows = rows_of(madx, sequence)
        except RuntimeError:
            raise InputError("has been edited since its USE. Run USE first.", "lattice") from None
        self.errors = {row: given for row in self.rows if (given := errors.errors_of(row.node))}
        chosen = errors.selection(madx) if self.errors else set()
        self._selected = [row for row in self.rows if row.number in chosen]

    def __enter__(self) -> Editor:
        before = self.places()
        self._madx.input(f"use, sequence = {self._sequence};")
        if self.places() != before:
            self.rows = rows_of(self._madx, self._sequence)
        return self

    def __exit__(self, *_: object) -> None:
        if self.errors and self._madx:
            indices = self._indices(list(self.errors))
            faulty = [(indices[row], self.errors[row]) for row in indices]
            errors.assign(
                self._madx, self._sequence, faulty, self._indices(self._selected).values()
            )

    def places(self) -> list[tuple[str, float]]:
        """The name and the start of every node now."""
        sequence = self._madx.sequence[self._sequence]
        names = (name.partition("[")[0] for name in sequence.expanded_element_names())
        return list(zip(names, sequence.expanded_element_positions(), strict=True))

    def edit(self, swaps: Mapping[Row, str | None], added: Sequence[Element]) -> None:
        """Replace or remove these rows, install thin elements, and USE the result, once."""
        madx, sequence, rows = self._madx, self._sequence, self.rows
        homes = [_home(rows, element.start) for element in added]
        commands = defaultdict[str, list[str]](list)
        if reason := _obstacle(madx, sequence, rows, list(swaps), homes):
            if _has_moving_places(madx, {row.owner for row in rows}):
                warn(f"{sequence} is flattened, since {reason}. Its positions are now numbers.")
            # The second FLATTEN lists the nodes under the numbers that the first has given them.
            for _ in range(2):
                _run(madx, {sequence: ["flatten;"]})
            homes = [rows[0]] * len(added)
            for row in sorted(swaps, key=lambda row: -row.index):
                count = sum(other.name == row.name and other.index <= row.index for other in rows)
                commands[sequence].append(_swap(f"{row.name}[{count}]", swaps[row]))
        else:
            # Once a sequence has been edited, MAD-X no longer finds its nodes by their numbers.
            for owner, name, by in {(row.owner, row.name, by): 0 for row, by in swaps.items()}:
                pattern, clear = re.sub(r"[.$]", r"[\g<0>]", name), "select, flag = seqedit, clear;"
                chosen = f'select, flag = seqedit, pattern = "^{pattern}$";'
                commands[owner] += [clear, chosen, _swap("selected", by), clear]
        # Installing next to what was just replaced takes a SEQEDIT of its own.
        _run(madx, commands)
        commands.clear()
        kept = [row for row in rows if row not in swaps]
        for element, home in reversed(list(zip(added, homes, strict=True))):
            at = _clear_of_neighbours(element.start, kept, rows[-1].end) - home.origin
            commands[home.owner].append(f"install, element = {element.name}, at = {number(at)};")
        _run(madx, commands)
        madx.input(f"use, sequence = {sequence};")
        self.errors = {row: given for row, given in self.errors.items() if row not in swaps}
        self._selected = [row for row in self._selected if row not in swaps]

    def _indices(self, rows: Sequence[Row]) -> dict[Row, int]:
        """Where these rows are now. Each is known by its name and its position."""
        places = defaultdict[str, dict[int, float]](dict)
        for index, (name, start) in enumerate(self.places()):
            places[name][index] = start
        found = {}
        for row in (row for row in rows if places[row.name]):
            gaps = {index: abs(start - row.start) for index, start in places[row.name].items()}
            found[row] = min(gaps, key=gaps.__getitem__)
            del places[row.name][found[row]]
        return found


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
