"""Room for a kicker in an Xsuite line, made so that it can be given back.

The line's metadata lists each element that gave way, with its kicker and the drifts in its place.
So a copy or a saved line can be restored too.
"""

from collections.abc import Container, Iterable, Sequence
from itertools import count, pairwise

import numpy as np
import xtrack as xt

from lattices.layout import POSITION_TOLERANCE
from lattices.xsuite.lines import DRIFTS, base_element, extents

_CUTS = "stripline_cuts"


def make_room(line: xt.Line, kicker: str, cuts: Sequence[float], replaced: int | None) -> None:
    """Cut the drifts at these positions, and turn the row that is `replaced` into drifts."""
    line.discard_tracker()
    # Shallow copies of the line share its metadata's lists.
    names, records = [], list(line.metadata.get(_CUTS, ()))
    places = np.unique(np.round(cuts, 14))
    for row, (name, start, end) in enumerate(extents(line)):
        inside = places[(places > start + POSITION_TOLERANCE) & (places < end - POSITION_TOLERANCE)]
        if inside.size or row == replaced:
            pieces = _pieces(line, name, kicker, [0.0, *(inside - start)], end > start)
            records.append([kicker, name, pieces])
            names += pieces
        else:
            names.append(name)
    line.element_names = names
    line.metadata.update({_CUTS: records} if records else {})


def _pieces(
    line: xt.Line, name: str, kicker: str, starts: list[float], is_thick: bool
) -> list[str]:
    """The last one takes the rest of the length, and follows the expression that gives it."""
    whole, share = base_element(line, name), 1.0
    while parent := getattr(line.get(name), "parent_name", None):
        name, share = parent, share * getattr(line.get(name), "weight", 1.0)
    lengths = [high - low for low, high in pairwise(starts)]
    if not is_thick:
        lengths.append(0.0)
    elif (expression := line.ref[name].length._expr) is None:
        lengths.append(whole.length * share - starts[-1])
    else:
        lengths.append(expression * share - float(starts[-1]))
    numbered = (f"drift.{kicker}.{number}" for number in count())
    free = (each for each in numbered if each not in line.env.elements)
    pieces = [next(free) for _ in lengths]
    for piece, length in zip(pieces, lengths, strict=True):
        line.env.elements[piece] = whole.copy() if type(whole).__name__ in DRIFTS else xt.Drift()
        line.ref[piece].length = length
    return pieces


def restore(line: xt.Line, installed: Container[str]) -> None:
    """Put back each element whose kicker has gone, unless something else now stands in it."""
    names, kept, spare = list(line.element_names), [], []
    for record in reversed(line.metadata.pop(_CUTS, [])):
        kicker, original, pieces = record
        row = next((row for row, name in enumerate(names) if name in pieces), len(names))
        # The line may have been mirrored.
        is_whole = names[row : row + len(pieces)] in (pieces, pieces[::-1])
        if is_whole and original in line.env.elements and kicker not in installed:
            names[row : row + len(pieces)] = [original]
            spare += pieces
        else:
            kept.append(record)
    line.element_names = names
    line.metadata.update({_CUTS: kept[::-1]} if kept else {})
    discard(line, spare)


def discard(line: xt.Line, names: Iterable[str]) -> None:
    """Delete these elements from the line's environment, unless one of its lines has them."""
    lines = (line, *line.env._lines_weakrefs)
    used = {name for each in lines if each.mode != "compose" for name in each.element_names}
    for name in set(names) - used:
        line.env.elements.remove(name)
