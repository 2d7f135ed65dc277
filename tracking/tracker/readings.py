"""What the monitors have read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kickers.arrays import Array
from tracking.tracker.run import COORDINATES

if TYPE_CHECKING:
    import xarray as xr

MOMENTS = 7
UNITS = dict(zip(COORDINATES, ("m", "rad", "m", "rad", "m", "1"), strict=True))


@dataclass
class Readings:
    """`sums` is [monitor, moment, turn], of the weight w, wx, wpx, wy, wpy, wx² and wy².

    `alive` is [monitor, turn], and `particles` [coordinate, monitor, turn, particle]. `lost` counts
    those lost by the end, and `off_grid` is the largest share that left the space-charge grid.
    """

    sums: Array
    alive: Array
    particles: Array | None = None
    lost: int = 0
    off_grid: float = 0.0

    def dataset(self, names: Sequence[object], places: Sequence[float]) -> xr.Dataset:
        import xarray as xr

        with np.errstate(invalid="ignore", divide="ignore"):
            means = np.moveaxis(self.sums[:, 1:] / self.sums[:, :1], 1, 0)
        sizes = np.sqrt(np.maximum(means[4:] - means[:4:2] ** 2, 0))
        figures = dict(zip(COORDINATES, means[:4], strict=False))
        figures |= {"sigma_x": sizes[0], "sigma_y": sizes[1]}
        axes, labels = ("monitor", "turn"), np.array(names, dtype=object)
        dataset = xr.Dataset(
            {name: (axes, row, {"units": UNITS.get(name, "m")}) for name, row in figures.items()},
            {
                "monitor": labels.tolist() if len(set(map(type, names))) == 1 else labels,
                "turn": np.arange(self.alive.shape[1]),
                "s": ("monitor", np.array(places, dtype=float), {"units": "m"}),
            },
        )
        dataset["alive"] = axes, np.rint(self.alive).astype(np.int64)
        for name, rows in zip(
            UNITS, () if self.particles is None else self.particles, strict=False
        ):
            dataset[f"particle_{name}"] = (*axes, "particle"), rows, {"units": UNITS[name]}
        return dataset
