"""The beam's own field at each place where it acts."""

import numpy as np

from kickers.arrays import Array, Indices
from tracking.tracker.compiled.charge.kernels import SPARE_NODES, advance, collect, lay_out
from tracking.tracker.compiled.charge.poisson import Poisson, line_densities
from tracking.tracker.compiled.code import MachineCode
from tracking.tracker.compiled.packing import aligned_zeros
from tracking.tracker.effects.space_charge import SpaceCharge

_NO_FRAME = np.zeros(0, np.float32)
# Multiples of these fill a cube evenly.
_STAGGER = 1.2207440846057596 ** -np.arange(1.0, 4.0)


class SelfField:
    """Each of the beam's `parts` has a grid of its own, so that no sum depends on the cores."""

    def __init__(self, stations: SpaceCharge, parts: int) -> None:
        self._stations, self._strays = stations, [0] * parts
        cells, slices = stations.cells.astype(int) + 1, stations.slices
        shape = (cells + SPARE_NODES).tolist()
        across, up = shape
        self._potential = np.zeros((slices + 1, up, 4, across, 2), np.float32)
        self._charges = aligned_zeros(parts, slices + 1, up, across, 4).view(np.float32)
        self._is_used = np.zeros((parts, slices), bool)
        self._counts, self._planes = np.zeros((2, up, slices + 1, across), np.float32)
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
        charge = self._charges[number], self._is_used[number]
        self._strays[number] += advance(
            part, code.call(leg), sums, behind, self._potential, self._planes, ahead, *charge
        )

    def order_of(self, zeta: Array) -> Indices:
        """By slices, in which order the particles find their part of the tables in the cache."""
        places = np.nan_to_num(zeta / self._stations.half_length, nan=2)
        return np.argsort((self._stations.slices * places.clip(-2, 2)).astype("i2"), kind="stable")

    def strays_a_kick(self) -> float:
        """The mean number of particles off the grid, on the turn since this was last asked."""
        strays, self._strays = sum(self._strays), [0] * len(self._strays)
        return strays / len(self._frames)

    def solve(self, station: int, turn: int) -> None:
        """From the charge that the parts have left, to the potential of this station's kick."""
        collect(self._charges, self._is_used, self._counts)
        mixing = self._densities * np.float32(self._stations.strength(station, turn))
        np.matmul(mixing, self._counts, self._planes)
        planes = self._planes if self._stations.half_length else self._planes[:, :1]
        lay_out(self._solvers[station](planes), self._potential)
