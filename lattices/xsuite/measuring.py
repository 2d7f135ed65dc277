"""The optics of a coasting line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xtrack as xt
from xtrack.twiss import ClosedOrbitSearchError

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.cavities import Cavity, phased, rf_of
from lattices.optics import Optics
from lattices.optics_table import OpticsTable
from lattices.xsuite.lines import base_element, boundaries, quiet
from lattices.xsuite.normal_form import (
    UnstableError,
    figures_of,
    linear_motion,
)
from lattices.xsuite.probing import PROBES, along, obstacle, one_turn
from lattices.xsuite.saved import unsteady_elements


def optics_table(line: xt.Line) -> tuple[OpticsTable, Any]:
    """The table, and the twiss that it came from."""
    try:
        with quiet():
            twiss = line.twiss4d()
    except (ValueError, ClosedOrbitSearchError) as error:
        raise UnstableError(f'Xsuite finds no optics in it ("{error}")') from None
    is_drift = [isinstance(base_element(line, name), xt.Drift) for name in line.element_names]
    return OpticsTable.from_twiss(twiss, is_drift), twiss


def check_orbit_is_clear(line: xt.Line) -> None:
    orbit = linear_motion(line).orbit
    if (row := obstacle(line, orbit)) is not None:
        x, _, y, _ = 1e3 * along(line, orbit[:, None], 0.0)[row, :, 0]
        raise InputError(
            f"the closed orbit, at x = {x:.3g} mm and y = {y:.3g} mm, is outside the aperture "
            f"{line.element_names[row]} at s = {boundaries(line)[row]:.4f} m: no beam gets round."
        )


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


def measure(
    line: xt.Line, particle: Particle, cavities: Sequence[Cavity]
) -> tuple[Optics, OpticsTable]:
    table, twiss = optics_table(line)
    circumference = float(table.s[-1])
    compaction = float(twiss.momentum_compaction_factor)
    slip_factor = compaction - 1 / particle.gamma**2
    _, _, chromaticity_x, chromaticity_y, direct, cross, vertical = figures_of(line).tolist()
    s, beta_x, beta_y, dispersion_x = table.curves()
    optics = Optics(
        circumference=circumference,
        tunes=(float(twiss.qx), float(twiss.qy)),
        chromaticity=(chromaticity_x, chromaticity_y),
        momentum_compaction=compaction,
        slip_factor=slip_factor,
        revolution_time=circumference / particle.speed,
        detuning=direct,
        cross_detuning=cross,
        vertical_detuning=vertical,
        rf=rf_of(phased(cavities, slip_factor), particle, slip_factor),
        s=s,
        beta_x=beta_x,
        beta_y=beta_y,
        dispersion_x=dispersion_x,
        drift_detuning=_drift_detuning(line, table),
    )
    return optics, table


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
