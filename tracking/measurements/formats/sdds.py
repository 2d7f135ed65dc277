"""The SDDS files of CERN's LHC, SPS and PS Booster, through the `turn_by_turn` package."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from tracking.measurements.choosing import Wanted, choose_bunch, choose_in_plane
from tracking.measurements.positions import Positions, unreadable
from tracking.measurements.titles import LENGTH_UNITS, folded

_HEAD_BYTES = 1_000_000
# Without a handler, the package's remarks on its own guesses would reach the terminal.
logging.getLogger("turn_by_turn").addHandler(logging.NullHandler())


def sdds_readings(path: Path, bpms: Wanted, bunch: int | None, plane: int) -> list[Positions]:
    source = str(path)
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).partition(b"&data")[0].decode("latin-1")
        data = _load(path, head)
    except Exception as error:  # The package fails in many ways on a damaged file.
        raise unreadable("SDDS", error, source) from None
    if not data.matrices or len(data.bunch_ids) != len(data.matrices):
        raise unreadable("SDDS", "its bunches and their numbers do not match", source)
    planes = data.matrices[choose_bunch([str(n) for n in data.bunch_ids], bunch, source)]
    is_sps = "MonNames" in head
    channels: tuple[list[tuple[str, Any, int]], ...] = ([], [])
    for number, frame in enumerate((planes.X, planes.Y)):
        for row, key in enumerate(map(str, frame.index)):
            # The package takes an SPS name that ends in a small v for a horizontal monitor's.
            is_vertical = number or (is_sps and key.endswith(".v"))
            channels[is_vertical].append((key, frame, row))
    own, other = channels[plane], channels[1 - plane]
    names, others = (
        [re.sub(r"\.[HhVv]$", "", key) if is_sps else key for key, _, _ in each]
        for each in (own, other)
    )
    lacking = [name for name in others if is_sps and name not in names]
    has_plane = [True] * len(names) + [False] * len(lacking)
    aliases = {key: name for (key, _, _), name in zip(own, names, strict=True)}
    chosen = choose_in_plane([*names, *lacking], has_plane, plane, bpms, source, aliases)
    array, readings = f"{('hor', 'ver')[plane]}PositionsConcentratedAndSorted", []
    for index, by_place in chosen.items():
        key, frame, row = own[index]
        positions = frame.iloc[row].to_numpy(dtype=float)
        turns, unit = np.arange(positions.size), _stated_unit(head, key if is_sps else array)
        readings.append(Positions(turns, positions, unit, monitor=names[index], by_place=by_place))
    return readings


def _load(path: Path, head: str) -> Any:
    from turn_by_turn import lhc, psb, sps

    if "MonNames" in head:
        return sps.read_tbt(path, remove_trailing_bpm_plane=False)
    return (psb if "acqStampMilli" in head else lhc).read_tbt(path)


def _stated_unit(head: str, array: str) -> str:
    for definition in head.split("&array")[1:]:
        fields = dict(re.findall(r'(\w+)\s*=\s*"?([^\s,"]+)', definition.partition("&end")[0]))
        if fields.get("name") == array and folded(fields.get("units", "")) in LENGTH_UNITS:
            return folded(fields["units"])
    return ""
