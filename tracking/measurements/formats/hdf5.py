"""The HDF5 files of IOTA and of the LHC's DOROS monitors.

They are read here, one monitor at a time: `turn_by_turn` hands one monitor's positions to another
if a plane is missing, and cuts or refuses records of different lengths.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kickers.errors import InputError
from tracking.measurements.choosing import Wanted, choose_bunch, choose_in_plane
from tracking.measurements.positions import ADJECTIVES, Positions, unreadable
from tracking.measurements.titles import LENGTH_UNITS, folded

MAX_SAMPLES = 20_000_000
_IOTA_CHANNEL = re.compile(r"\w:\w\w(\w+)([HV])")
_DOROS_COUNTS = {
    "Positions": "nbOrbitSamplesRead",
    "OscillationData": "nbOscillationSamplesRead",
}
_DOROS_PLANES = ("hor", "ver")
# The numbers that `turn_by_turn` gives to the one bunch of each format.
_IOTA_BUNCH, _DOROS_BUNCH = "1", "0"


@dataclass(frozen=True)
class _Monitor:
    """The first `count` samples of `dataset` are readings in the plane; 0 if there are none."""

    bunch: str
    aliases: tuple[str, ...] = ()
    dataset: Any = None
    count: int = 0


def hdf5_readings(path: Path, bpms: Wanted, bunch: int | None, plane: int) -> list[Positions]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _read(_monitors(file, plane), bpms, bunch, plane, str(path))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise unreadable("HDF5", error, str(path)) from None


def _read(
    monitors: dict[str, _Monitor], bpms: Wanted, bunch: int | None, plane: int, source: str
) -> list[Positions]:
    if not monitors:
        raise unreadable("HDF5", "it has neither IOTA's layout nor that of DOROS", source)
    aliases = {alias: name for name, monitor in monitors.items() for alias in monitor.aliases}
    has_plane = [monitor.count > 1 for monitor in monitors.values()]
    chosen = choose_in_plane(list(monitors), has_plane, plane, bpms, source, aliases)
    named = list(monitors.items())
    choose_bunch([named[min(chosen)][1].bunch], bunch, source)
    return [_readings(*named[index], by_place, plane, source) for index, by_place in chosen.items()]


def _readings(name: str, monitor: _Monitor, by_place: bool, plane: int, source: str) -> Positions:
    dataset = monitor.dataset
    if dataset.size > MAX_SAMPLES or dataset.size != max(dataset.shape):
        raise InputError(
            f"{dataset.name} has the shape {dataset.shape}. It must be one row of turns, up to "
            f"{MAX_SAMPLES:,}.",
            source=source,
        )
    positions = np.asarray(dataset, dtype=float).ravel()[: monitor.count]
    warnings = []
    if positions.size < monitor.count:
        warnings.append(f"{name} holds {positions.size} of the {monitor.count} turns it declares.")
    if dataset.name.endswith("OscillationData"):
        prefix = _DOROS_PLANES[plane]
        warnings.append(
            f"{name} has no {prefix}Positions, so its {prefix}OscillationData are read. They are "
            "usually raw counts, to which no --unit applies."
        )
    turns = np.arange(positions.size)
    return Positions(
        turns, positions, _unit(dataset), monitor=name, by_place=by_place, warnings=tuple(warnings)
    )


def _monitors(file: Any, plane: int) -> dict[str, _Monitor]:
    import h5py

    monitors = {}
    for key, item in file.items():
        if isinstance(item, h5py.Group):
            if "Horizontal" in item or "Vertical" in item:
                monitors[f"IBPM{key}"] = _iota((key,), item.get(ADJECTIVES[plane].title()))
            elif any(name.endswith((*_DOROS_COUNTS, *_DOROS_COUNTS.values())) for name in item):
                monitors[key] = _doros(item, _DOROS_PLANES[plane])
        elif item is not None and (channel := _IOTA_CHANNEL.fullmatch(key)):
            if channel[2] == "HV"[plane]:
                monitors[f"IBPM{channel[1]}"] = _iota((channel[1], key, key[:-1]), item)
            else:
                monitors.setdefault(f"IBPM{channel[1]}", _iota((channel[1], key[:-1]), None))
    return monitors


def _iota(aliases: tuple[str, ...], dataset: Any) -> _Monitor:
    return _Monitor(_IOTA_BUNCH, aliases, dataset, getattr(dataset, "size", None) or 0)


def _doros(group: Any, prefix: str) -> _Monitor:
    """The positions, or else the oscillation data. What was not acquired is a single −1."""
    for name, counter in _DOROS_COUNTS.items():
        if (size := getattr(group.get(prefix + name), "size", None) or 0) > 1:
            count = int(np.ravel(group[counter][()])[0]) if counter in group else size
            if count > 1:
                return _Monitor(_DOROS_BUNCH, (), group[prefix + name], count)
    return _Monitor(_DOROS_BUNCH)


def _unit(dataset: Any) -> str:
    stated = dataset.attrs.get("units", dataset.attrs.get("unit", ""))
    unit = folded(stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated))
    return unit if unit in LENGTH_UNITS else ""
