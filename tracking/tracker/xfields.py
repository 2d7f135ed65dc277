"""Space charge from xfields' own particle-in-cell solver, for the Xsuite back end."""

import math
from typing import Any

import numpy as np
import xobjects as xo
from scipy.constants import epsilon_0
from scipy.fft import next_fast_len

from kickers.arrays import Array
from tracking.tracker.effects.space_charge import SpaceCharge, image_multipoles

# Its linear weights blur the beam, by 0.75 of a cell's area, so it needs finer cells and slices.
_FINENESS, _SLICING = 3, 2
# In m: one slice so long that a coasting beam stays at its centre, however far it slips.
_ENDLESS = 1e9


class XfieldsKicks:
    """The `elements` for the stations, and the `weight` that each macroparticle must have."""

    def __init__(self, stations: SpaceCharge) -> None:
        self._stations = stations
        # Xsuite tracks a line from one buffer, and would copy each grid into it.
        self.buffer = xo.context_default.new_buffer()
        self.elements = [self._kick(index) for index in range(len(stations.places))]
        coasting = stations.per_length * _ENDLESS
        self.weight = stations.weight * (1 if stations.half_length else coasting)

    def set_turn(self, turn: int) -> None:
        for index, kick in enumerate(self.elements):
            kick.length = self._stations.lengths[index] * self._stations.share(index, turn)

    def _kick(self, index: int) -> Any:
        import xfields as xf

        stations = self._stations
        centre, half, reach = stations.centres[index], stations.halves[index], stations.half_length
        # It gives no force off its grid or in the outer cells, so the grid is a little wider.
        x_range, y_range = np.transpose([centre - 1.1 * half, centre + 1.1 * half]).tolist()
        nx, ny = (next_fast_len(math.ceil(1.1 * _FINENESS * cells)) for cells in stations.cells)
        kick = xf.SpaceCharge3D(
            _buffer=self.buffer,
            length=stations.lengths[index],
            apply_z_kick=False,
            solver="FFTSolver2p5D",
            x_range=x_range,
            y_range=y_range,
            z_range=(-(reach or _ENDLESS), reach or _ENDLESS),
            nx=nx,
            ny=ny,
            nz=_SLICING * stations.slices + 1,
        )
        if stations.pipe_radius:
            kick.fieldmap.solver = _InPipe(kick.fieldmap, stations.pipe_radius)
        return kick


class _InPipe:
    """xfields' solver is for open space, so the images are added to its potential."""

    def __init__(self, grid: Any, pipe_radius: float) -> None:
        self._open, self._scale = grid.solver, grid.dx * grid.dy / (2 * math.pi * epsilon_0)
        self._multipoles = image_multipoles(grid.x_grid, grid.y_grid, pipe_radius)

    def solve(self, rho: Array) -> Array:
        moments = np.einsum("nyx,xyz->nz", self._multipoles, rho, optimize=True)
        images = np.einsum("nyx,nz->xyz", self._multipoles, moments, optimize=True)
        return self._open.solve(rho) - self._scale * images
