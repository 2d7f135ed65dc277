"""Space charge from xfields' own particle-in-cell solver, for the `xsuite` engine."""

import math
from typing import Any

import numpy as np
import xobjects as xo
from scipy.constants import epsilon_0
from scipy.fft import next_fast_len

from kickers.arrays import Array
from tracking.engines.stations import Stations, line_with_stations
from tracking.experiment.collective.mesh import image_multipoles
from tracking.experiment.experiment import Experiment

# Its linear weights blur the beam, by 0.75 of a cell's area, so it needs finer cells and slices.
_FINENESS, _SLICING = 3, 2
# In m: one slice so long that a coasting beam stays at its centre, however far it slips.
_ENDLESS = 1e9
XFIELDS_NOTE = "Space charge is from xfields' solver. Off its grid, a particle feels no force."


class SpaceChargeLine:
    """The ring's `line` with the kicks, and the `weight` that each macroparticle must have."""

    def __init__(self, experiment: Experiment) -> None:
        self._stations = stations = Stations.of(experiment)
        # Xsuite tracks a line from one buffer, and would copy each grid into it.
        self.buffer = xo.context_default.new_buffer()
        self._kicks = [self._kick(index) for index in range(len(stations.places))]
        bunched = experiment.beam.bunched
        self.line = line_with_stations(experiment.ring, bunched, stations.places, self._kicks)
        self.weight = stations.weight * (1 if bunched else stations.per_length * _ENDLESS)

    def set_turn(self, turn: int) -> None:
        for index, kick in enumerate(self._kicks):
            kick.length = self._stations.lengths[index] * self._stations.share(index, turn)

    def _kick(self, index: int) -> Any:
        import xfields as xf

        stations = self._stations
        centre, half, reach = stations.centres[index], stations.halves[index], stations.half_length
        # It gives no force off its grid or in the outer cells, so the grid is a little wider.
        x_range, y_range = np.transpose([centre - 1.1 * half, centre + 1.1 * half]).tolist()
        nx, ny = (next_fast_len(int(cells)) for cells in stations.cells(1.1 * _FINENESS))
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
            nz=_SLICING * stations.resolution.slices + 1,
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
