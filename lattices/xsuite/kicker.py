"""A kicker as Xsuite's own elements, and the knob that they follow."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xtrack as xt

from lattices.layout import ENTRY, EXIT, kicker_of
from lattices.madx.trackable import MAX_HARMONIC
from lattices.timed import TimedKicker, parts_of, slice_strengths
from lattices.xsuite.exciters import HIDING, strengths_of, timed_slices
from lattices.xsuite.lines import PLATES
from lattices.xsuite.patches import patch_xsuite
from lattices.xsuite.support import check_xsuite

# A name, an element and its position in m.
Placed = tuple[str, Any, float]


def kicker_elements(kicker: TimedKicker, revolution_time: float) -> list[Placed]:
    """The kicker's slices, between the ends of its plates."""
    check_xsuite()
    kick, span = kicker.kick, kicker.span
    if kicker.turn is None:
        slices = [_multipoles(kicker, index) for index in range(kicker.slices)]
    else:
        patch_xsuite()
        slices = timed_slices(kicker, revolution_time)
    x, y = kick.aperture_centre
    opening = {"a": kick.aperture, "b": kick.aperture, "shift_x": x, "shift_y": y}
    entry, exit_ = (xt.LimitEllipse(**opening) if kicker.aperture else xt.Marker() for _ in "io")
    inside = [
        (f"{kicker.name}.{part}", element, s)
        for parts, s in zip(slices, kicker.slice_positions, strict=True)
        for part, element in parts.items()
    ]
    return [
        (kicker.name + ENTRY, entry, span.start),
        *inside,
        (kicker.name + EXIT, exit_, span.end),
    ]


def _multipoles(kicker: TimedKicker, index: int) -> dict[str, Any]:
    shares = _shares(slice_strengths(kicker)[0], strengths_of(kicker))
    return {
        part.format(index + 1): xt.Multipole(
            knl=terms.real,
            ksl=terms.imag,
            rot_s_rad=-math.pi / (2 * MAX_HARMONIC) * (part[-1] == "s"),
        )
        for part, terms in shares.items()
    }


def _shares(pattern: Any, strengths: Any) -> dict[str, Any]:
    """A slice's strengths in the parts that MAD-X needs, since Xsuite converts one by one.

    It drops the dipole term of a longer multipole, and TRACK misreads a last skew term. That one
    becomes a rolled normal term. Only the terms of the `pattern` count.
    """
    size = max(np.flatnonzero(pattern), default=0) + 1
    higher = np.append(0, strengths[1 : max(size, 2)]) if len(strengths) > 1 else np.zeros(2)
    shares = {"steer{}": strengths[:1], "kick{}": higher}
    if size == MAX_HARMONIC and pattern[size - 1].imag:
        shares["kick{}s"] = np.append(np.zeros(size - 1), higher[-1].imag)
        higher[-1] = higher[-1].real
    return shares


def _knob_terms(line: xt.Line, kicker: TimedKicker) -> Iterator[tuple[str, str, int, float]]:
    """Each term that follows the knob: its element, "knl" or "ksl", its order, and its size."""
    per_volt, follows = slice_strengths(kicker)
    shares = _shares(per_volt, per_volt)
    modes = {mode: slice_strengths(part)[0] for mode, part in parts_of(kicker).items()}
    for name in line.element_names if follows else ():
        if kicker_of(name) != kicker.name or not hasattr(line.get(name), "knl"):
            continue
        part = name.removeprefix(f"{kicker.name}.")
        terms = modes["".join(re.findall(r"(?<=\d)m\d+", part))] * HIDING
        if kicker.turn is None:
            terms = shares["steer{}" if part[0] == "s" else "kick{}" + "s" * (part[-1] == "s")]
        for key, sizes in (("knl", terms.real), ("ksl", terms.imag)):
            yield from ((name, key, int(n), float(sizes[n])) for n in np.flatnonzero(sizes))


def add_knob(line: xt.Line, kicker: TimedKicker) -> None:
    """For a kicker that is in the line. The line also notes whose plates they are."""
    line.vars[kicker.knob] = kicker.kick.voltage
    for name, key, order, size in _knob_terms(line, kicker):
        getattr(line.ref[name], key)[order] = size * line.vars[kicker.knob]
    line.metadata[PLATES] = {**line.metadata.get(PLATES, {}), kicker.name: kicker.span.plates}
