"""The plates and the ring's own apertures, as limits on the normal form's amplitudes."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import float32 as f32

from lattices.optics import LocalOptics
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.xsuite.lines import base_element, boundaries
from tracking.engines.fast.frames import frame_at
from tracking.engines.fast.kernels.compiling import Single
from tracking.engines.interface import RefusalError
from tracking.experiment.beam import Beam
from tracking.experiment.experiment import Experiment

# Half-width, half-height, the centre's x and y, and whether it is round rather than square.
Opening = tuple[float, float, float, float, bool]


def aperture_table(experiment: Experiment) -> Single:
    """[aperture, plane, term]: where a particle is, in units of the opening.

    The terms go with the four parts of u and v, d and 1. The last is 1 for a round opening, and 0
    for a square one.
    """
    ring, beam = experiment.ring, experiment.beam
    plates = tuple(
        (s, (kicker.kick.aperture, kicker.kick.aperture, *kicker.kick.aperture_centre, True))
        for kicker in experiment.kickers
        for s in ((0.0,) if isinstance(ring, SmoothRing) else (kicker.span.start, kicker.span.end))
    )
    return _table(ring, beam, plates)


@lru_cache(maxsize=16)
def _table(ring: Ring, beam: Beam, plates: tuple[tuple[float, Opening], ...]) -> Single:
    openings = (*plates, *_ring_openings(ring))
    table = np.array([_reach(ring.optics_at(s), opening, beam) for s, opening in openings], f32)
    # An aperture that is roomier than another in every term can take no particle of its own.
    modes = np.hypot(table[..., 0:4:2], table[..., 1:4:2])
    size = np.concatenate([modes, np.abs(table[..., 4:])], axis=-1).reshape(len(table), -1)
    alike = np.sign(table[..., 4] * table[..., 5])
    kept: list[int] = []
    for index in np.argsort(-size.sum(axis=1)):
        covers = (size[kept] >= size[index]).all(axis=1) & (alike[kept] == alike[index]).all(axis=1)
        if not covers.any():
            kept.append(index)
    return table[kept]


def _reach(optics: LocalOptics, opening: Opening, beam: Beam) -> list[list[float]]:
    frame = frame_at(optics, beam)
    rows = []
    for row, half, centre in ((0, opening[0], opening[2]), (2, opening[1], opening[3])):
        # Re(c̄ u) with u turned on to this place is Re(c̄' u) with c turned back.
        modes = frame.matrix[row].copy().view(complex) * np.exp(
            -2j * np.pi * np.array(optics.phase)
        )
        terms = (
            np.array([*modes.view(float), frame.dispersion[row], frame.orbit[row] - centre]) / half
        )
        rows.append([*np.round(terms, 9), opening[4]])
    return rows


@lru_cache(maxsize=8)
def _ring_openings(ring: Ring) -> tuple[tuple[float, Opening], ...]:
    line = ring.line()
    return tuple(
        (float(s), opening)
        for name, s in zip(line.element_names, boundaries(line), strict=False)
        for opening in _openings(name, base_element(line, name))
    )


def _openings(name: str, element: Any) -> Iterator[Opening]:
    kind = type(element).__name__
    if not kind.startswith("Limit"):
        return
    is_circle = kind == "LimitEllipse" and element.a_squ == element.b_squ
    is_rolled = (element.rot_s_rad or element.rot_s_rad_no_frame) and not is_circle
    if kind not in ("LimitEllipse", "LimitRect", "LimitRectEllipse") or is_rolled:
        raise RefusalError("fast", f"the aperture {name} is no upright ellipse or rectangle")
    x, y = element.shift_x, element.shift_y
    if kind != "LimitRect":
        yield element.a_squ**0.5, element.b_squ**0.5, x, y, True
    if kind != "LimitEllipse":
        right, top = element.max_x, element.max_y
        left, bottom = getattr(element, "min_x", -right), getattr(element, "min_y", -top)
        centre = x + (right + left) / 2, y + (top + bottom) / 2
        yield (right - left) / 2, (top - bottom) / 2, *centre, False
