"""A ring's radiation integrals, along its closed orbit."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from lattices.radiation import Radiation
from lattices.ring import Ring
from lattices.xsuite.lines import base_element, boundaries, quiet

# A bend is cut at least this often in rad. The trapezium rule is then right to a few 1e-3.
_ANGLE_A_SLICE, _FEWEST_SLICES = 0.03, 16


def radiation_in(ring: Ring) -> Radiation | None:
    """None for a ring that bends nowhere.

    Xsuite gives the integrands. Its own sums take each element's entrance for the whole of it, and
    leave out the pole faces.
    """
    line = ring.line()
    with quiet():
        line.cut_at_s(list(_cuts(line)))
        twiss = line.twiss4d(radiation_integrals=True)
    length, curvature = twiss.length[:-1], twiss.rad_int_kappa[:-1]
    if not (i2 := float(curvature**2 @ length)):
        return None

    def integral(factor: Array, smooth: Array) -> float:
        return float(factor * length @ (smooth[1:] + smooth[:-1]) / 2)

    gradient = np.divide(twiss.k1l[:-1], length, out=np.zeros_like(length), where=length > 0)
    faces = sum(_faces(line, twiss), np.zeros(2))
    i4, i5 = [], []
    for plane, name in enumerate("xy"):
        frame, orbit = (twiss[f"rad_int_{kind}_{name}"][:-1] for kind in ("kappa0", "kappa"))
        focusing = frame * curvature**2 + (2, -2)[plane] * gradient * orbit
        i4.append(integral(focusing, twiss[f"d{name}"]) + float(faces[plane]))
        i5.append(integral(curvature**3, twiss[f"rad_int_curly_h{name}"]))
    i3, period = float(curvature**3 @ length), ring.optics.revolution_time
    return Radiation.from_integrals(ring.particle, period, i2, i3, (i4[0], i4[1]), (i5[0], i5[1]))


def _cuts(line: xt.Line) -> Iterator[float]:
    s = boundaries(line)
    for name, start, end in zip(line.element_names, s, s[1:], strict=False):
        bend = base_element(line, name)
        if isinstance(bend, xt.Bend | xt.RBend) and "Drift" not in type(line.get(name)).__name__:
            share = (end - start) / bend.length if bend.length else 0.0
            count = math.ceil(share * max(abs(bend.angle) / _ANGLE_A_SLICE, _FEWEST_SLICES))
            yield from np.linspace(start, end, count + 1)[1:-1].tolist()


def _faces(line: xt.Line, twiss: Any) -> Iterator[Array]:
    """What each pole face adds to I₄ in x and in y: −h² D tan e."""
    for row, name in enumerate(line.element_names):
        kind, element = type(line.get(name)).__name__, base_element(line, name)
        end = next((end for end in ("Entry", "Exit") if kind.endswith(end)), "").lower()
        if isinstance(element, xt.DipoleEdge):
            field, angle = element.k, element.e1
        elif end and isinstance(element, xt.Bend | xt.RBend):
            field, angle = element._k0, getattr(element, f"edge_{end}_angle")
            angle += element.angle / 2 if isinstance(element, xt.RBend) else 0.0
        else:
            continue
        direction = np.array([math.cos(element.rot_s_rad), math.sin(element.rot_s_rad)])
        yield -(field**2) * math.tan(angle) * direction * [twiss.dx[row], twiss.dy[row]]
