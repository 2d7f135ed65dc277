"""Holds an Xsuite line against the MAD-X sequence that it was made from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from lattices.madx.reading import LiveSequence
from lattices.madx.tracking import COORDINATES, pt_of_delta
from lattices.xsuite.normal_form import (
    MOMENTUM_STEP,
    Basis,
    UnstableError,
    chromaticity,
    linear_motion,
    modes_of,
    wrapped,
)
from lattices.xsuite.probing import PROBES, along, matrix_of

TUNE_AGREEMENT = 1e-5
CHROMATICITY_AGREEMENT = 0.01
# In m, and as a share of the largest orbit.
ORBIT_AGREEMENT = (1e-6, 0.01)

_DELTAS = (0.0, MOMENTUM_STEP, -MOMENTUM_STEP)
# The element that is named is the first with this share of the largest difference.
_CULPRITS_SHARE = 0.3


@dataclass(frozen=True)
class _Twiss:
    """At one momentum: Q1 and Q2, the one-turn matrix, the orbit at each node's exit, and DQ1 and
    DQ2 times β.
    """

    tunes: Array
    matrix: Array
    orbit: Array
    printed_chromaticity: Array


def disagreement(sequence: LiveSequence, line: xt.Line, ends: Sequence[int]) -> list[str]:
    """A warning that names the first element whose maps differ, if the codes' optics do."""
    theirs = [twiss for delta in _DELTAS if (twiss := _twiss(sequence, delta))]
    try:
        faults = _faults(theirs, line, ends)
    except UnstableError:
        faults = {"tunes": "MAD-X finds the ring stable, and Xsuite does not"} if theirs else {}
    if not faults:
        return _misprinted_chromaticity(sequence, theirs) if theirs else []
    text = "; ".join(faults.values())
    if len(theirs) == len(_DELTAS):
        node = sequence.nodes[_first_to_differ(sequence, theirs, line, ends, next(iter(faults)))]
        text += (
            f". The first element whose maps differ is the {node.kind} {node.name} at "
            f"s = {node.start:.4f} m"
        )
    return [f"The codes differ on this deck: {text}. The optics given are Xsuite's."]


def _misprinted_chromaticity(sequence: LiveSequence, theirs: list[_Twiss]) -> list[str]:
    """Without CHROM, TWISS prints a DQ that leaves out the coupling."""
    centre, (_, slope, order) = theirs[0], _by_mode(theirs, None)
    printed = centre.printed_chromaticity[order]
    if np.abs(printed - slope).max() <= CHROMATICITY_AGREEMENT:
        return []
    matrices = _matrices(sequence, centre.orbit[0], 0.0)
    steps = np.abs((matrices[1:] @ np.linalg.inv(matrices[:-1]))[:, :2, 2:]).max(axis=(1, 2))
    node = sequence.nodes[1 + int(np.argmax(steps >= _CULPRITS_SHARE * steps.max()))]
    cause = f", because the {node.kind} {node.name} couples the planes" * bool(steps.any())
    return [
        f"Both codes' tunes give chromaticities of {slope[0]:.3f} and {slope[1]:.3f}. TWISS "
        f"without CHROM prints {printed[0]:.3f} and {printed[1]:.3f} (DQ times β){cause}."
    ]


def _twiss(sequence: LiveSequence, delta: float) -> _Twiss | None:
    table = _twiss_table(sequence, delta)
    if table is None or len(table.s) != len(sequence.nodes):
        return None
    return _Twiss(
        np.array([table.summary.q1, table.summary.q2]),
        _matrices_in(table)[-1],
        np.array([table[key] for key in COORDINATES[:4]]).T,
        np.array([table.summary.dq1, table.summary.dq2]) * sequence.particle.beta,
    )


def _matrices(sequence: LiveSequence, orbit: Array, delta: float) -> Array:
    """From the start to the exit of each node."""
    start = dict(zip(COORDINATES, orbit.tolist(), strict=False))
    return _matrices_in(_twiss_table(sequence, delta, betx=1, bety=1, **start))


def _twiss_table(sequence: LiveSequence, delta: float, **start: float) -> Any:
    pt = float(pt_of_delta(np.array(delta), sequence.particle.beta))
    return sequence.twiss(rmatrix=True, **start, pt=pt)


def _matrices_in(table: Any) -> Array:
    rows = [[table[f"re{i}{j}"] for j in range(1, 5)] for i in range(1, 5)]
    return np.transpose(rows, (2, 0, 1))


def _by_mode(theirs: list[_Twiss], like: Basis | None) -> tuple[Array, Array, slice]:
    """MAD-X's tunes and chromaticities, from the eigenvalues of its matrices.

    Its own Q1 and Q2 can change places from one momentum to the next. The slice puts them, at
    δ = 0, in the order of these modes.
    """
    printed = theirs[0].tunes
    centre = modes_of(theirs[0].orbit[0], theirs[0].matrix, like)
    above, below = (
        modes_of(t.orbit[0], t.matrix, centre.basis).fractional_tunes for t in theirs[1:]
    )
    order = min(
        (slice(None), slice(None, None, -1)),
        key=lambda order: (
            np.abs(wrapped(centre.fractional_tunes - printed[order])).max()
            + TUNE_AGREEMENT * bool(order.step)
        ),
    )
    tunes = printed[order] + wrapped(centre.fractional_tunes - printed[order])
    return tunes, wrapped(above - below) / (2 * MOMENTUM_STEP), order


def _faults(theirs: list[_Twiss], line: xt.Line, ends: Sequence[int]) -> dict[str, str]:
    motion = linear_motion(line)
    if len(theirs) < len(_DELTAS):
        return {"": "MAD-X's TWISS finds no optics, so nothing confirms Xsuite's"}
    centre, faults = theirs[0], {}
    orbit = along(line, motion.orbit[:, None], 0.0)[ends, ::2, 0]
    gap = np.abs(orbit - centre.orbit[:, ::2]).max()
    if not gap <= ORBIT_AGREEMENT[0] + ORBIT_AGREEMENT[1] * np.abs(orbit).max():
        faults["orbit"] = f"the closed orbits are up to {1e3 * gap:.2g} mm apart"
    tunes, slope, _ = _by_mode(theirs, motion.basis)
    gap = wrapped(motion.fractional_tunes - tunes)
    if not np.abs(gap).max() <= TUNE_AGREEMENT:
        faults["tunes"] = _both("tunes", tunes, tunes + gap, 6)
    ours = chromaticity(line, like=motion.basis)
    if not np.abs(ours - slope).max() <= CHROMATICITY_AGREEMENT:
        faults["chromaticity"] = _both("chromaticities", slope, ours, 3)
    return faults


def _both(figures: str, madx: Array, xsuite: Array, digits: int) -> str:
    theirs, ours = (", ".join(f"{value:.{digits}f}" for value in pair) for pair in (madx, xsuite))
    return f"the {figures} are {theirs} in MAD-X and {ours} in Xsuite"


def _first_to_differ(
    sequence: LiveSequence, theirs: list[_Twiss], line: xt.Line, ends: Sequence[int], fault: str
) -> int:
    """Both codes start on MAD-X's orbit. Seen from the start, their gap grows only at a culprit."""
    gaps = []
    for twiss, delta in zip(theirs, _DELTAS, strict=True):
        ours = along(line, twiss.orbit[0][:, None] + PROBES, delta)[list(ends)]
        matrices = _matrices(sequence, twiss.orbit[0], delta)
        if fault == "orbit":
            gaps.append(np.linalg.solve(matrices, (ours[..., 0] - twiss.orbit)[..., None]))
        else:
            gaps.append(np.linalg.solve(matrices, matrix_of(ours)) - np.eye(4))
    gap = gaps[1] - gaps[2] if fault == "chromaticity" else gaps[0]
    steps = np.linalg.norm(np.diff(gap, axis=0, prepend=0), axis=(1, 2))
    if not np.isfinite(steps).all():
        return int(np.argmin(np.isfinite(steps)))
    return int(np.argmax(steps >= _CULPRITS_SHARE * steps.max()))
