"""One run of MAD-X's TRACK as arrays, and its longitudinal coordinates."""

import numpy as np

from kickers.arrays import Array
from lattices.madx.element import number
from lattices.madx.session import Session

EMPTY_MACRO = "tr$macro(turn): macro = {};"
COORDINATES = ("x", "px", "y", "py", "t", "pt")
# Xsuite's own bound of 1 m, and none on T, which grows without end in a coasting beam.
_BOUNDS = "{1, 1, 1, 1, 1e30, 1}"


def pt_of_delta(delta: Array, beta: float) -> Array:
    """MAD-X's PT = ΔE/(p0 c), about β·δ, for a reference particle of speed β·c."""
    excess = delta * (2 + delta)
    return excess / (np.sqrt(excess + beta**-2) + 1 / beta)


def delta_of_pt(pt: Array, beta: float) -> Array:
    excess = pt * (pt + 2 / beta)
    return excess / (np.sqrt(1 + excess) + 1)


def track(
    session: Session, start: Array, turns: int, monitor: str, apertures: bool = True
) -> tuple[Array, Array]:
    """Track particles, given as rows of COORDINATES, through the sequence in USE.

    Returns what the marker `monitor` reads, by coordinate, turn and particle, and the particles at
    the end. A lost particle is NaN from its loss on, and may be NaN at the start.
    """
    passages = np.full((6, 2, turns, start.shape[1]), np.nan)
    alive = np.flatnonzero(np.isfinite(start[0]))
    # START dies on a T of more than one revolution. Whole revolutions change no RF phase.
    sequence = session.madx.sequence()
    revolution = sequence.length / sequence.beam.beta
    offset = np.zeros_like(start)
    offset[4] = revolution * np.round(start[4] / revolution)
    if alive.size:
        launches = (
            "start, " + ", ".join(map("{} = {}".format, COORDINATES, map(number, particle))) + ";\n"
            for particle in (start - offset)[:, alive].T
        )
        # Without ONEPASS, coordinates count from the closed orbit, which a stale kick can distort.
        session.run(
            f"tr$turni = 0;\ntrack, onepass, onetable, update{', aperture' * apertures};\n"
            f"observe, place = {monitor};\n{''.join(launches)}"
            f"run, turns = {turns}, maxaper = {_BOUNDS};\nendtrack;\ntr$turni = 0;\n"
        )
        table = session.madx.table["trackone"]
        turn, particle = (table.column(name, "all").astype(int) - 1 for name in ("turn", "number"))
        rows = np.flatnonzero(turn >= 0)
        turn, particle = turn[rows], alive[particle[rows]]
        # A particle has up to two rows a turn: at the monitor, and then at the end of the ring.
        at_end = np.ones(rows.size, dtype=int)
        at_end[np.unique(turn * start.shape[1] + particle, return_index=True)[1]] = 0
        for index, name in enumerate(COORDINATES):
            passages[index, at_end, turn, particle] = table.column(name, "all")[rows]
    passages += offset[:, None, None]
    return passages[:, 0], passages[:, 1, -1]
