"""Where tracking tests particles against a round pipe."""

import math
from collections.abc import Sequence

import numpy as np
import xtrack as xt

from lattices.layout import POSITION_TOLERANCE, Span
from lattices.optics_table import OpticsTable
from lattices.xsuite.lines import base_element

# A peak this near a quadrupole's end, in m, is not worth a cut.
_NEAR_THE_END = 1e-3


def pipe_checks(line: xt.Line, table: OpticsTable, spans: Sequence[Span]) -> tuple[float, ...]:
    """The ends of the line's elements, and each peak of βx or βy inside a quadrupole, in m.

    A straight path is furthest from the axis at one of its ends, so a drift needs no more.
    """
    places = np.union1d(table.s, _peaks(line, table))
    kept = np.diff(places, prepend=-math.inf) > POSITION_TOLERANCE
    # Xsuite may build one element from several, and in MAD-X only a quadrupole is cut.
    for span in spans:
        if span.kind != "quadrupole":
            inside = (span.start + POSITION_TOLERANCE, span.end - POSITION_TOLERANCE)
            kept[slice(*np.searchsorted(places, inside))] = False
    return tuple(places[kept].tolist())


def _peaks(line: xt.Line, table: OpticsTable) -> list[float]:
    peaks = []
    for row, name in enumerate(line.element_names):
        if isinstance(base_element(line, name), xt.Quadrupole):
            start, end = table.s[row : row + 2]
            for before, after in table.alpha[:, row : row + 2]:
                if before < 0 < after:
                    peak = start + (end - start) * before / (before - after)
                    if start + _NEAR_THE_END < peak < end - _NEAR_THE_END:
                        peaks.append(float(peak))
    return peaks
