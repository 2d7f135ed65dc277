"""A ring's radiation integrals, along its closed orbit."""

import math
from collections.abc import Iterator

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from kickers.arrays import Array
from kickers.particle import Particle
from lattices.radiation import Radiation
from lattices.xsuite.lines import base_element, extents, quiet
from lattices.xsuite.measuring import optics_table

# A bend is cut at least this often in rad. The trapezium rule is then right to a few 1e-3.
_ANGLE_A_SLICE, _FEWEST_SLICES = 0.03, 16


def radiation_in(line: xt.Line, particle: Particle, orbit: Array | None = None) -> Radiation | None:
    """For a line that may be cut, and the `orbit` of `optics_table`. None if it bends nowhere.

    Xsuite gives the curvatures. Its own sums take each element's entrance for the whole of it,
    leave out the pole faces, and go by plane. Here each mode has its own part of the dispersion.
    """
    with quiet():
        line.cut_at_s(list(_cuts(line)))
    table, twiss = optics_table(line, orbit, radiation_integrals=True)
    length, curvature = twiss.length[:-1], twiss.rad_int_kappa[:-1]
    if not (i2 := float(curvature**2 @ length)):
        return None
    frame, bending = (
        (twiss[f"rad_int_{kind}_x"] + 1j * twiss[f"rad_int_{kind}_y"])[:-1]
        for kind in ("kappa0", "kappa")
    )
    # How the power radiated in each element grows with x + iy.
    gradient = (twiss.k1l + 1j * twiss.k1sl)[:-1]
    growth = frame * curvature**2 * length + 2 * (gradient * bending).conj() + _faces(line)
    amplitudes = np.linalg.solve(table.normalising, table.dispersion[..., None])
    i4, i5 = [], []
    for mode in (slice(0, 2), slice(2, 4)):
        x, _, y, _ = (table.normalising[..., mode] @ amplitudes[:, mode])[..., 0].T
        i4.append(float((growth.conj() @ _in_elements(x + 1j * y)).real))
        curly_h = (amplitudes[:, mode, 0] ** 2).sum(axis=1)
        i5.append(float(curvature**3 * length @ _in_elements(curly_h)))
    i3, period = float(curvature**3 @ length), line.get_length() / particle.speed
    return Radiation.from_integrals(particle, period, i2, i3, (i4[0], i4[1]), (i5[0], i5[1]))


def _in_elements(at_ends: Array) -> Array:
    return (at_ends[1:] + at_ends[:-1]) / 2


def _cuts(line: xt.Line) -> Iterator[float]:
    for name, start, end in extents(line):
        bend = base_element(line, name)
        if isinstance(bend, xt.Bend | xt.RBend) and "Drift" not in type(line.get(name)).__name__:
            share = (end - start) / bend.length if bend.length else 0.0
            count = math.ceil(share * max(abs(bend.angle) / _ANGLE_A_SLICE, _FEWEST_SLICES))
            yield from np.linspace(start, end, count + 1)[1:-1].tolist()


def _faces(line: xt.Line) -> NDArray[np.complex128]:
    """What each pole face adds to that growth: −h² tan e, in the plane of its bend."""
    growth = np.zeros(len(line.element_names), dtype=complex)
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
        growth[row] = -(field**2) * math.tan(angle) * np.exp(1j * element.rot_s_rad)
    return growth
