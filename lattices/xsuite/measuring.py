"""The optics of a coasting line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xtrack as xt
from xtrack.twiss import ClosedOrbitSearchError

from kickers.particle import Particle
from lattices.cavities import Cavity, phased, rf_of
from lattices.optics import Optics
from lattices.optics_table import OpticsTable
from lattices.xsuite.lines import base_element, quiet
from lattices.xsuite.normal_form import UnstableError, chromaticity, detuning


def optics_table(line: xt.Line) -> tuple[OpticsTable, Any]:
    """The table, and the twiss that it came from."""
    try:
        with quiet():
            twiss = line.twiss4d()
    except (ValueError, ClosedOrbitSearchError) as error:
        raise UnstableError(f'Xsuite finds no optics in it ("{error}")') from None
    is_drift = [isinstance(base_element(line, name), xt.Drift) for name in line.element_names]
    return OpticsTable.from_twiss(twiss, is_drift), twiss


def measure(
    line: xt.Line, particle: Particle, cavities: Sequence[Cavity]
) -> tuple[Optics, OpticsTable]:
    table, twiss = optics_table(line)
    circumference = float(table.s[-1])
    compaction = float(twiss.momentum_compaction_factor)
    slip_factor = compaction - 1 / particle.gamma**2
    chromaticity_x, chromaticity_y = chromaticity(line).tolist()
    direct, cross, vertical = detuning(line).tolist()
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
