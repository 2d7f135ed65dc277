"""A study with its axes: the points, the order that shares most work, and the scan's identity."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from kickers.errors import InputError
from tracking.experiment.rings import ring_of
from tracking.jobs.scan.axes import Axis, read_axes, with_point
from tracking.jobs.scan.point import is_transient
from tracking.runtime.caveats import gathered
from tracking.study.study import Study
from tracking.study.tables import ENERGY_KEYS

# What a change of key costs, costliest first: a ring, a normal form, a sample of the beam.
_COSTLY_KEYS = (
    (
        "ring.",
        "beam.particle",
        "beam.mass",
        "beam.charge",
        *(f"beam.{key}" for key in ENERGY_KEYS if key != "momentum"),
    ),
    (
        "beam.emittance",
        "beam.normalised",
        "echo.plane",
        "beam.momentum",
        "beam.bunched",
        "monitor.at",
        "dipole.at",
        "quadrupole.at",
    ),
    ("simulation.",),
)
# Any other key of a kicker needs a field solve. These need nothing but the run.
_CHEAP_KEYS = ("echo.", "diffusion.", "dipole.voltage", "dipole.kick_sigma")
_CHEAPEST_KEYS = ("quadrupole.voltage", "quadrupole.q")


@dataclass(frozen=True, eq=False)
class Grid:
    """Points are numbered as in a flattened array, whose last axis runs fastest."""

    study: Study
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, study: Study, axes: Mapping[str, str | Iterable[Any]]) -> Self:
        return cls(study, read_axes(study, axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values_at(self, index: int) -> dict[str, Any]:
        return {axis.key: axis.values[place] for axis, place in self._places(index)}

    def labels_at(self, index: int) -> list[str]:
        return [axis.label(place) for axis, place in self._places(index)]

    def label_at(self, index: int) -> str:
        pairs = zip(self.axes, self.labels_at(index), strict=True)
        return ", ".join(f"{axis.key} = {label}" for axis, label in pairs)

    def study_at(self, index: int) -> Study:
        return with_point(self.study, self.values_at(index))

    def order(self) -> list[int]:
        """Every point once, with the costliest keys changing least often."""
        by_cost = sorted(range(len(self.axes)), key=lambda n: _cheapness(self.axes[n].key))
        order: list[int] = (
            np.arange(self.size).reshape(self.shape).transpose(by_cost).ravel().tolist()
        )
        return order

    @cached_property
    def identity(self) -> str:
        """A hash of all that the points depend on; files count by content, wherever they are."""
        tables = self.study.model_dump(exclude={"limits": True, "simulation": {"cores"}})
        axes = [
            (axis.key, _as_paths(axis.values) if _names_files(axis.key) else axis.values)
            for axis in self.axes
        ]
        content = [tables, axes, self._lattice(), version("stripline-echo")]
        return hashlib.sha256(json.dumps(content, default=_file_hash).encode()).hexdigest()

    def _places(self, index: int) -> Iterable[tuple[Axis, int]]:
        return zip(self.axes, map(int, np.unravel_index(index, self.shape)), strict=True)

    def _lattice(self) -> str | None:
        """A deck may call files that the study does not name."""
        if self.study.ring.files:
            with gathered():
                try:
                    return ring_of(self.study_at(0)).fingerprint
                except InputError as error:
                    # Or the scan would not know its own folder, and --force would empty it.
                    if is_transient(error):
                        raise
        return None


def _cheapness(key: str) -> int:
    groups = (*_COSTLY_KEYS, (), _CHEAP_KEYS, _CHEAPEST_KEYS)
    return next((n for n, keys in enumerate(groups) if key.startswith(keys)), len(_COSTLY_KEYS))


def _names_files(key: str) -> bool:
    return key.endswith((".file", "ring.files", ".drawing"))


def _as_paths(value: Any) -> Any:
    return Path(value) if isinstance(value, str) else [_as_paths(item) for item in value or ()]


def _file_hash(path: Path) -> str:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return "missing"
