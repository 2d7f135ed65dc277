"""The beam's own field at each place where it acts."""

import numpy as np

from kickers.arrays import Array
from tracking.tracker.compiled.charge.kernels import SPARE_NODES, advance, collect, lay_out
from tracking.tracker.compiled.charge.poisson import Poisson, line_densities
from tracking.tracker.compiled.code import MachineCode
from tracking.tracker.effects.space_charge import SpaceCharge

_COPIES = 4
_NO_FRAME = np.zeros(0, np.float32)
# Multiples of these fill a cube evenly.
_STAGGER = 1.2207440846057596 ** -np.arange(1.0, 4.0)


class SelfField:
    """Each of the beam's `parts` has a grid of its own, so that no sum depends on the cores."""

    def __init__(self, stations: SpaceCharge, parts: int) -> None:
        self._stations, self._strays = stations, [0] * parts
        cells, slices = stations.cells.astype(int) + 1, stations.slices
        shape = (cells + SPARE_NODES).tolist()
        self._potential = np.zeros((slices, *shape[::-1], 2), np.float32)
        layers = slices if stations.half_length else _COPIES
        self._charges = np.zeros((parts, layers, *self._potential.shape[1:]), np.float32)
        self._counts, self._planes = np.zeros((2, slices + 1, *shape[::-1]), np.float32)
        length = 2 * stations.half_length / slices
        coasting = np.full((2, 2), stations.per_length, np.float32)
        self._densities = line_densities(slices, length) if length else coasting
        self._frames, self._solvers = [], []
        for index, (centre, half) in enumerate(zip(stations.centres, stations.halves, strict=True)):
            # The nodes stand elsewhere in the beam at each place, so that their ripple cancels.
            cell, stagger = 2 * half / (cells - 1), index * _STAGGER % 1
            corner, tail = (
                centre - half - cell * stagger[:2],
                length * (stagger[2] - (slices + 1) / 2),
            )
            x, y = (corner[k] + cell[k] * (np.arange(shape[k]) - 1) for k in (0, 1))
            frame = [*corner, tail, *(1 / cell), length and 1 / length]
            self._frames.append(np.array(frame, np.float32))
            self._solvers.append(Poisson(x, y, stations.pipe_radius))

    def advance(
        self,
        number: int,
        part: Array,
        code: MachineCode,
        leg: slice,
        sums: Array,
        ends: tuple[int, int],
    ) -> None:
        """Take a part along a `leg` of the code. Its `ends` are stations' numbers, or negative."""
        behind, ahead = (self._frames[end] if end >= 0 else _NO_FRAME for end in ends)
        call, charge = code.call(sums, leg), self._charges[number]
        self._strays[number] += advance(
            part, call, behind, self._potential, self._planes, ahead, charge
        )

    def strays_a_kick(self) -> float:
        """The mean number of particles off the grid, on the turn since this was last asked."""
        strays, self._strays = sum(self._strays), [0] * len(self._strays)
        return strays / len(self._frames)

    def solve(self, station: int, turn: int) -> None:
        """From the charge that the parts have left, to the potential of this station's kick."""
        collect(self._charges.reshape(-1, *self._potential.shape), self._counts)
        mixing = self._densities * np.float32(self._stations.strength(station, turn))
        np.matmul(
            mixing, self._counts.reshape(len(mixing), -1), self._planes.reshape(len(mixing), -1)
        )
        planes = self._planes if self._stations.half_length else self._planes[:1]
        lay_out(self._solvers[station](planes), self._potential)
