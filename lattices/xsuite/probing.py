"""One turn of a few particles through a line, with no aperture and no timed kick in their way."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xtrack as xt

from kickers.arrays import Array

# In m and rad: small enough to hide the next order, and large enough to stand above rounding.
_STEP = 1e-6
# About an orbit, these columns give its next turn and its matrix.
PROBES = _STEP * np.hstack([np.zeros((4, 1)), np.eye(4), -np.eye(4)])


def matrix_of(after: Array) -> Array:
    """The matrix, or a stack of them, from where the PROBES have gone."""
    return (after[..., 1:5] - after[..., 5:]) / (2 * _STEP)


def one_turn(line: xt.Line, start: Array, delta: float) -> Array:
    """Rows x, px, y, py after a turn; all are NaN if a particle is lost."""
    particles = _particles(line, start, delta)
    with _without_apertures(line):
        line.track(particles)
    return _coordinates(particles) if np.all(particles.state > 0) else np.full_like(start, np.nan)


def along(line: xt.Line, start: Array, delta: float) -> Array:
    """[element, coordinate, particle] at each entrance and at the end; NaN after a loss."""
    return along_6d(line, np.vstack([start, 0 * start[0], 0 * start[0] + delta]))[:, :4]


def along_6d(line: xt.Line, start: Array) -> Array:
    """The same with the rows x, px, y, py, ζ and δ."""
    particles = _particles(line, start[:4], start[5], turn=0)
    particles.zeta = start[4]
    with _without_apertures(line):
        line.track(particles, turn_by_turn_monitor="ONE_TURN_EBE")
    record = line.record_last_track
    rows = np.array([*_coordinates(record), record.zeta, record.delta])
    return np.where(record.state > 0, rows, np.nan).transpose(2, 0, 1)


def obstacle(line: xt.Line, orbit: Array) -> int | None:
    """The place in the line of the first aperture that this orbit does not clear."""
    particles = _particles(line, orbit[:, None], 0.0)
    line.track(particles)
    return None if particles.state[0] > 0 else int(particles.at_element[0])


def _coordinates(source: Any) -> Array:
    return np.array([source.x, source.px, source.y, source.py])


def _particles(line: xt.Line, start: Array, delta: float | Array, turn: int = -10) -> xt.Particles:
    """Turn −10 is that of Xsuite's own twiss, on which no timed element fires."""
    reference, (x, px, y, py) = line.particle_ref, start
    beam = {"mass0": reference.mass0, "q0": reference.q0, "p0c": reference.p0c[0]}
    return xt.Particles(x=x, px=px, y=y, py=py, delta=delta, at_turn=turn, **beam)


@contextmanager
def _without_apertures(line: xt.Line) -> Iterator[None]:
    if line.tracker is None:
        line.build_tracker()
    line.tracker.track_flags.XS_FLAG_IGNORE_LOCAL_APERTURE = True
    try:
        yield
    finally:
        line.tracker.track_flags.XS_FLAG_IGNORE_LOCAL_APERTURE = False
