"""What a scan found, as a labelled array for each figure."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kickers.checks import whole
from tracking.jobs.scan.axes import Axis
from tracking.jobs.scan.grid import Grid
from tracking.jobs.scan.point import FIGURES, Point
from tracking.output.result import Result
from tracking.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_KINDS_OF_WARNING = 20


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult(Result):
    """`dataset` has a dimension for each axis, named by its key: `dataset.amplitude` is the echo.

    A point with no echo has amplitude 0. One that failed has NaN, and its reason in `failure`.
    """

    _job = "scan"

    study: Study
    axes: tuple[Axis, ...]
    dataset: xr.Dataset

    @property
    def grid(self) -> Grid:
        return Grid(self.study, self.axes)

    @property
    def best(self) -> int | None:
        """The point with the highest echo, as an index into the flattened arrays."""
        amplitudes = np.nan_to_num(self.dataset["amplitude"].values)
        return int(amplitudes.argmax()) if amplitudes.any() else None

    @property
    def failures(self) -> dict[int, str]:
        """The reason for each point that failed, by its index into the flattened arrays."""
        return {index: str(text) for index, text in enumerate(self._flat("failure")) if text}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The points' failures and warnings; those that differ only in figures count as one."""
        said = [(index, f"The run failed: {text}") for index, text in self.failures.items()]
        for index, lines in enumerate(self._flat("warnings")):
            said += [(index, text) for text in lines.splitlines()]
        return _summed_up(self.grid, said)

    def figures_at(self, index: int) -> dict[str, Any]:
        """The `values` and figures of the point at this `index` into the flattened arrays."""
        index = whole(index, "index", -self.grid.size, self.grid.size - 1) % self.grid.size
        figures = {name: _plain(name, float(self._flat(name)[index])) for name in FIGURES}
        engine = str(self._flat("engine")[index]) or None
        return {"values": self.grid.values_at(index), **figures, "engine": engine}

    def plot(self) -> "Figure":
        """A figure of the echo against the varied keys, as curves or as a heat map."""
        return self._figure()

    def as_json(self) -> dict[str, Any]:
        """The figures, as `stripline scan --json` prints them: lists nested in the axes' order."""
        grid, best = self.grid, self.best
        engines = self.dataset["engine"].values.astype(object)
        return {
            "axes": {axis.key: list(axis.values) for axis in self.axes},
            **{name: _plain(name, self.dataset[name].values.tolist()) for name in FIGURES},
            "engine": np.where(engines == "", np.array(None), engines).tolist(),
            "best": None if best is None else self.figures_at(best),
            "failures": [
                {"values": grid.values_at(index), "reason": reason}
                for index, reason in self.failures.items()
            ],
            "warnings": list(self.warnings),
        }

    def _flat(self, name: str) -> Any:
        return self.dataset[name].values.ravel()


def gather(grid: Grid, points: Mapping[int, Point]) -> xr.Dataset:
    """The dataset of a grid whose points have all been run."""
    keys = [axis.key for axis in grid.axes]
    ordered = [points[index] for index in range(grid.size)]
    dataset = xr.Dataset(coords={axis.key: _coordinate(axis) for axis in grid.axes})
    for name, meaning in FIGURES.items():
        values = np.array([point.figures.get(name) for point in ordered], dtype=float)
        dataset[name] = (keys, values.reshape(grid.shape), {"long_name": meaning})
    texts = {
        "engine": [point.engine for point in ordered],
        "failure": [point.failure for point in ordered],
        "warnings": ["\n".join(point.warnings) for point in ordered],
    }
    for name, column in texts.items():
        dataset[name] = (keys, np.array(column, dtype=object).reshape(grid.shape))
    axes = json.dumps({axis.key: axis.values for axis in grid.axes})
    return dataset.assign_attrs(axes=axes, scan=grid.identity)


def warnings_of(grid: Grid, points: Mapping[int, Point]) -> tuple[str, ...]:
    """The warnings of the points so far, as a result would give them."""
    return _summed_up(grid, ((n, text) for n in sorted(points) for text in points[n].warnings))


def _summed_up(grid: Grid, said: Iterable[tuple[int, str]]) -> tuple[str, ...]:
    kinds: dict[str, list[tuple[int, str]]] = {}
    for index, text in said:
        kinds.setdefault(re.sub(r"[-−+]?\d[-+\d.,e]*", "#", text), []).append((index, text))
    texts = [_summary(grid, cases) for cases in kinds.values()]
    if (more := len(texts) - _MOST_KINDS_OF_WARNING) > 0:
        texts[-more:] = [f"{more:,} more kinds of failure or warning are in the dataset."]
    return tuple(texts)


def _summary(grid: Grid, cases: list[tuple[int, str]]) -> str:
    index, text = cases[-1]
    if len(cases) == grid.size and len({text for _, text in cases}) == 1:
        return text
    others = f", and likewise at {len(cases) - 1:,} more of the {grid.size:,} points"
    return f"At {grid.label_at(index)}{others if len(cases) > 1 else ''}: {text}"


def _coordinate(axis: Axis) -> tuple[str, list[Any], dict[str, str]]:
    if axis.is_numeric:
        return axis.key, list(axis.values), {"units": axis.unit} if axis.unit else {}
    return axis.key, [axis.label(index) for index in range(len(axis.values))], {}


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(name, item) for item in value]
    if not math.isfinite(value):
        return None
    return round(value) if name == "turn" else value
