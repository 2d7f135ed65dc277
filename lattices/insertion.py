"""Kickers and other thin elements put into an Xsuite line or a live MAD-X."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kickers.errors import InputError
from kickers.kick import Kick
from kickers.pulse import Pulse
from lattices.layout import check_in_ring
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.timed import MAX_SLICES, TimedKicker

if TYPE_CHECKING:
    import xtrack as xt
    from cpymad.madx import Madx

# In m. It keeps the slicing error below 1e-3 wherever β/√(1 + α²) is above 0.46 m.
LONGEST_SLICE = 0.05


def install(
    lattice: xt.Line | Madx,
    kick: Kick,
    *,
    at: float,
    turn: int = 0,
    name: str = "stripline",
    slices: int | None = None,
    train: Sequence[float] = (1.0,),
    pulse: Pulse | None = None,
) -> TimedKicker:
    """Put a `kick` into `lattice`, an Xsuite line or MAD-X's sequence in USE; return the kicker.

    It is called `name`, and is centred `at` m from the start. It fires on `turn`, where 0 is the
    first turn tracked, with `train[k]` times the kick k turns later; with a `pulse` it runs on
    clock time. By default its `slices` are no longer than 5 cm. The plates are a round aperture at
    both ends. A kicker that would overlap an element is refused.

    In MAD-X, track with UPDATE, which needs a `tr$macro`; an empty one will do.
    """
    kicker = TimedKicker(name, kick, at, turn, 1, train, pulse)
    enough = min(math.ceil(round(kick.length / LONGEST_SLICE, 9)), MAX_SLICES)
    kicker = replace(kicker, slices=enough if slices is None else slices)
    if hasattr(type(lattice), "twiss4d"):
        from lattices.xsuite.insertion import install_in_line

        return install_in_line(lattice, kicker)
    if hasattr(type(lattice), "input"):
        from lattices.madx.insertion import install_in_madx

        install_in_madx(lattice, kicker)
        return kicker
    raise InputError(f"must be an Xsuite Line or a cpymad Madx, not {type(lattice)}.", "lattice")


def add_kickers(line: xt.Line, ring: Ring, kickers: Sequence[TimedKicker]) -> xt.Line:
    """Put kickers that `place` has checked into one of the ring's lines."""
    from lattices.xsuite.insertion import kicker_elements, splice

    period = ring.optics.revolution_time
    for kicker in kickers:
        placed = kicker_elements(kicker, period)
        if isinstance(ring, SmoothRing):
            placed = [(name, element, 0.0) for name, element, _ in placed]
        splice(line, placed)
    return line


def insert_thin(line: xt.Line, name: str, element: Any, at: float) -> None:
    """Put a monitor or a marker at any s: after a kicker's slice there, ahead of anything else.

    On the smooth ring it follows the kickers at s = 0, whatever `at` is.
    """
    from lattices.xsuite.insertion import splice, starts_map

    check_in_ring(at, line.get_length())
    splice(line, [(name, element, 0.0 if starts_map(line, 0.0) else at)])
