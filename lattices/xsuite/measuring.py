"""The optics of a line at fixed momentum."""

from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt
from xtrack.twiss import ClosedOrbitSearchError

from kickers.arrays import Array
from kickers.errors import InputError
from kickers.particle import Particle
from lattices.cavities import LOSS
from lattices.optics import Optics
from lattices.optics_table import OpticsTable
from lattices.xsuite.lines import base_element, boundaries, quiet
from lattices.xsuite.normal_form import (
    UnstableError,
    are_swapped,
    basis_of,
    figures_of,
    linear_motion,
    modes_of,
)
from lattices.xsuite.probing import PROBES, along, along_6d, obstacle, one_turn
from lattices.xsuite.saved import unsteady_elements

# In degrees. Angles that a deck has rounded to three digits stay within it.
_CLOSURE = 1.0


def optics_table(
    line: xt.Line, orbit: Array | None = None, **options: Any
) -> tuple[OpticsTable, Any]:
    """The table, and the twiss that it came from.

    Given the start of a six-dimensional closed `orbit`, with the cavities on, both are about that.
    """
    followed, delta = (None, 0.0) if orbit is None else follow_orbit(line, orbit)
    try:
        with quiet():
            twiss = line.twiss4d(delta0=delta, **options)
    except (ValueError, ClosedOrbitSearchError) as error:
        raise UnstableError(f'Xsuite finds no optics in it ("{error}")') from None
    is_drift = [isinstance(base_element(line, name), xt.Drift) for name in line.element_names]
    table = OpticsTable.from_twiss(twiss, is_drift)
    # Xsuite orders the modes by their size in y, which depends on the β functions.
    start = table.normalising[0]
    turns = np.repeat(np.exp(2j * np.pi * table.phase[-1]), 2)
    turns[1::2] = turns[1::2].conj()
    basis = basis_of(start)
    matrix = (basis * turns @ np.linalg.inv(basis)).real
    if are_swapped(basis, modes_of(table.orbit[0], matrix).basis):
        table = table.with_modes_swapped()
    if followed is not None:
        table = replace(table, orbit=followed[:, :4], delta=followed[:, 5])
    return table, twiss


def follow_orbit(line: xt.Line, start: Array) -> tuple[Array, float]:
    """Rows of x, px, y, py, ζ, δ at each element, and the mean δ.

    Cavities that work against each other leave steps in δ. The loss ahead of a cavity leaves none.
    """
    rows = along_6d(line, start[:, None])[..., 0]
    for row, name in enumerate(line.element_names):
        if name.startswith(LOSS):
            rows[row + 1, 5] = rows[row, 5]
    return rows, float(np.average(rows[:-1, 5], weights=np.diff(boundaries(line))))


def check_orbit_is_clear(line: xt.Line) -> None:
    orbit = linear_motion(line).orbit
    if (row := obstacle(line, orbit)) is not None:
        x, _, y, _ = 1e3 * along(line, orbit[:, None], 0.0)[row, :, 0]
        raise InputError(
            f"the closed orbit, at x = {x:.3g} mm and y = {y:.3g} mm, is outside the aperture "
            f"{line.element_names[row]} at s = {boundaries(line)[row]:.4f} m: no beam gets round."
        )


def closure_warnings(line: xt.Line) -> list[str]:
    """One cell is no ring, though it has optics. A figure of eight is, and so is a bare channel."""
    table = line.get_table(attr=True)
    bends = np.degrees(table.angle) * np.exp(1j * table.rot_s_rad)
    total, bent = abs(bends.sum()), np.abs(bends).sum()
    if abs(total - 360) < _CLOSURE or (total < _CLOSURE and not _CLOSURE < bent < 360):
        return []
    return [
        f"The bends add up to {total:.4g}°, not 360°. Is this the whole ring, and only one turn "
        "of it? The kickers, the delay, the tunes and the RF all take one pass for a turn."
    ]


def check_same_motion(line: xt.Line, reloaded: xt.Line) -> None:
    """Xsuite's JSON does not keep every attribute of every element."""
    if unsteady_elements(line):
        return
    start = linear_motion(line).orbit[:, None] + 10 * PROBES
    gap = np.abs(one_turn(line, start, 1e-4) - one_turn(reloaded, start, 1e-4)).max()
    if not gap < 1e-10:
        raise InputError(
            f"changes when Xsuite saves it and loads it again: by {gap:.2g} in one turn. Some "
            "element has an attribute that Xsuite's JSON drops."
        )


def measure(line: xt.Line, particle: Particle, table: OpticsTable, twiss: Any) -> Optics:
    """The figures of a line whose cavities are off, about the orbit of its `optics_table`."""
    circumference = float(table.s[-1])
    compaction = float(twiss.momentum_compaction_factor)
    slip_factor = compaction - 1 / particle.gamma**2
    figures = figures_of(line, float(twiss.delta[0]), basis_of(table.normalising[0]))
    _, _, chromaticity_x, chromaticity_y, direct, cross, vertical = figures.tolist()
    s, beta_x, beta_y, dispersion_x = table.curves()
    return Optics(
        circumference=circumference,
        tunes=tuple(table.phase[-1].tolist()),
        chromaticity=(chromaticity_x, chromaticity_y),
        momentum_compaction=compaction,
        slip_factor=slip_factor,
        revolution_time=circumference / particle.speed,
        detuning=direct,
        cross_detuning=cross,
        vertical_detuning=vertical,
        rf=None,
        s=s,
        beta_x=beta_x,
        beta_y=beta_y,
        dispersion_x=dispersion_x,
        drift_detuning=_drift_detuning(line, table),
    )


def _drift_detuning(line: xt.Line, table: OpticsTable) -> float:
    if line.config.get("XTRACK_USE_EXACT_DRIFTS"):
        return 0.0
    elements = (base_element(line, name) for name in line.element_names)
    paraxial = [
        isinstance(element, xt.Drift | xt.Sextupole | xt.Octupole) and "exact" not in element.model
        for element in elements
    ]
    # Sextupoles and octupoles alone are too short to count in a ring whose drifts are exact.
    if not np.any(table.is_drift[:-1] & paraxial):
        return 0.0
    gamma = (table.normalising[:-1, 1, :2] ** 2).sum(axis=1)
    return float(3 / (16 * np.pi) * (gamma**2 * np.diff(table.s))[paraxial].sum())
