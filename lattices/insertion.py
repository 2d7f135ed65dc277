"""Kickers and other thin elements put into an Xsuite line or a live MAD-X."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from kickers.checks import instance
from kickers.errors import InputError
from kickers.kick import Kick
from kickers.pulse import Pulse
from lattices.anchors import Place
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
    at: float | str | None = None,
    from_: str | None = None,
    replace: str | None = None,
    turn: int | None = 0,
    name: str = "stripline",
    slices: int | None = None,
    train: Sequence[float] = (1.0,),
    pulse: Pulse | None = None,
    aperture: bool = True,
) -> TimedKicker:
    """Put a `kick` into `lattice`, an Xsuite line or MAD-X's sequence in USE; return the kicker.

    - `name`: what its elements' names begin with. The variable NAME.voltage is its knob, in V.
    - `at`: its centre, in m from the start of the lattice, or from the centre of the element
      `from_`. That may be "qf@start" or "qf@end" too, and "qf::1" is the second qf.
    - `replace`: a placeholder that gives way to it, in place of `at`.
    - `turn`: when it fires, where 0 is the first turn tracked. With None it is always on.
    - `train`: `train[k]` times the kick comes k turns later.
    - `pulse`: a waveform, with which it runs on clock time. `line.track` is slow on a sine or a
      chirp, and `tracking.track` is not.
    - `slices`: by default they are no longer than 5 cm.
    - `aperture`: whether the plates are a round aperture at both ends.

    A kicker that would overlap an element is refused. In MAD-X, track a timed one with UPDATE,
    which needs a `tr$macro`; an empty one will do.
    """
    code, place = _code_of(lattice), Place.of(at, from_, replace)
    kicker = TimedKicker(name, kick, 0.0, turn, 1, train, pulse, aperture)
    enough = min(math.ceil(round(kick.length / LONGEST_SLICE, 9)), MAX_SLICES)
    kicker = dataclasses.replace(kicker, slices=enough if slices is None else slices)
    installed: TimedKicker = code.install(lattice, kicker, place)
    return installed


def remove(lattice: xt.Line | Madx, name: str = "stripline") -> None:
    """Take the kicker of this `name` out of `lattice`, and put back what gave way to it."""
    code = _code_of(lattice)
    instance(name, "name", str, "a kicker's name")
    code.remove(lattice, name)


def _code_of(lattice: Any) -> ModuleType:
    if hasattr(type(lattice), "twiss4d"):
        return import_module("lattices.xsuite.insertion")
    if hasattr(type(lattice), "input"):
        return import_module("lattices.madx.insertion")
    advice = {
        "Environment": ' Pass one of its lines, as env["ring"].',
        "Sequence": " USE the sequence, and pass the Madx.",
    }.get(type(lattice).__name__, " Pass ring.full_line()." * isinstance(lattice, Ring))
    raise InputError(
        f"must be an Xsuite Line or a cpymad Madx, not {type(lattice)}.{advice}", "lattice"
    )


def add_kickers(line: xt.Line, ring: Ring, kickers: Sequence[TimedKicker]) -> xt.Line:
    """Put kickers that `place` has checked into one of the ring's lines."""
    from lattices.xsuite.insertion import splice
    from lattices.xsuite.kicker import kicker_elements

    period = ring.optics.revolution_time
    placed = [part for kicker in kickers for part in kicker_elements(kicker, period)]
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
