"""The axes of a scan, from text such as "1 kV:3 kV:5" or from lists, checked value by value."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from kickers.errors import InputError
from tracking.study.study import Study
from tracking.study.syntax import normal_key, parse_value

MAX_POINTS = 100_000
MAX_AXES = 8

_PLANES = ("x", "y")
_PAIRS = ("tunes", "chromaticity", "beta", "offset")
_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_KNOBS = "ring.knobs."
_UNITS = {
    "V": "voltage dipole_voltage quadrupole_voltage",
    "m": "emittance_x emittance_y normalised_emittance_x normalised_emittance_y aperture "
    "circumference beta pipe_radius plate_radius length width thickness offset at noise",
    "rad": "half_angle roll",
    "eV": "mass kinetic_energy momentum total_energy",
    "T m": "rigidity",
    "A": "current",
    "ohm": "impedance load cable source",
    "s": "cable_delay",
    "1/m": "detuning cross_detuning vertical_detuning",
    "m^2": "d0 d1 d2 other_d1",
    "Pa": "pressure",
    "K": "temperature",
    "m^0.5": "c",
}


@dataclass(frozen=True)
class Axis:
    """The values that one key takes, in SI units. `ring.tunes.x` is one half of a pair."""

    key: str
    values: tuple[Any, ...]

    @cached_property
    def is_numeric(self) -> bool:
        return all(type(value) in (int, float) for value in self.values)

    @cached_property
    def unit(self) -> str:
        *tables, name = split_plane(self.key)[0].split(".")
        if self.key.startswith(_KNOBS) or not self.is_numeric:
            return ""
        if tables[-1:] in (["pulse"], ["echo"]):
            return "s" if tables[-1] == "pulse" else "turns"
        return next((unit for unit, names in _UNITS.items() if name in names.split()), "")

    @cached_property
    def everyday_unit(self) -> tuple[float, str]:
        """The unit that people would give these values in, and its size in SI units."""
        if self.unit == "rad":
            return math.pi / 180, "deg"
        if self.unit not in ("V", "m", "eV", "A", "s"):
            return 1.0, self.unit
        largest = max(map(abs, self.values)) or 1.0
        step = min(max(math.floor(math.log10(largest) / 3), -3), 3)
        return 1000.0**step, _PREFIXES[step] + self.unit

    def label(self, index: int) -> str:
        """One value as it would be typed."""
        value = self.values[index]
        if self.is_numeric:
            factor, unit = self.everyday_unit
            return f"{value / factor:.6g} {unit}".strip()
        if isinstance(value, str):
            # A file's name need not be valid Unicode, and a picture can show nothing else.
            return value.encode("utf-8", "backslashreplace").decode("utf-8")
        return json.dumps(value).replace("null", "none")


def read_axes(study: Study, axes: Mapping[str, str | Iterable[Any]]) -> tuple[Axis, ...]:
    """Each key with its values, every one of which the study has accepted."""
    keys = [_spelt(key) for key in axes]
    if not 1 <= len(keys) <= MAX_AXES:
        raise InputError(f"A scan varies from 1 to {MAX_AXES} keys, not {len(keys)}.")
    read: list[Axis] = []
    room = MAX_POINTS
    for key, given in zip(keys, axes.values(), strict=True):
        _refuse_overlaps(study, key, [axis.key for axis in read])
        # A delay is held against the study's last turn only if that stays as it is.
        alone = "echo.delay" in keys and "echo.turns" in keys
        base = study.with_values({"echo.delay": None, "echo.turns": None}) if alone else study
        with study.blame():
            read.append(_read_axis(base, key, given, room))
        room //= len(read[-1].values)
    return tuple(read)


def with_point(study: Study, point: Mapping[str, Any]) -> Study:
    """As `Study.with_values`, for keys that may name one half of a pair."""
    values: dict[str, Any] = {}
    for full_key, value in point.items():
        key, plane = split_plane(full_key)
        if plane is None:
            values[key] = value
        else:
            values.setdefault(key, list(study.require(key)))[plane] = value
    return study.with_values(values)


def split_plane(key: str) -> tuple[str, int | None]:
    """The study's key, and the place in its pair that a last `.x` or `.y` stands for."""
    head, _, last = key.rpartition(".")
    if last in _PLANES and head.rpartition(".")[2] in _PAIRS and not key.startswith(_KNOBS):
        return head, _PLANES.index(last)
    return key, None


def _spelt(key: str) -> str:
    is_knob = normal_key(key).startswith(_KNOBS)
    return _KNOBS + key.strip().split(".", 2)[2] if is_knob else normal_key(key)


def _refuse_overlaps(study: Study, key: str, earlier: Sequence[str]) -> None:
    table, _, name = key.rpartition(".")
    rivals = getattr(_lookup(study, table), "rivals", ()) if table else ()
    same = {f"{table}.{rival}" for names in rivals if name in names for rival in names}
    for other in earlier:
        if other in same or f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
            raise InputError(f"sets what {other} sets. Vary one of the two.", key=key)


def _read_axis(study: Study, key: str, given: str | Iterable[Any], room: int) -> Axis:
    if (
        isinstance(given, str)
        and ":" in given
        and not key.endswith((".file", ".files", ".drawing"))
    ):
        values = _range(study, key, given, room)
    else:
        items = _items(key, given, room)
        _refuse_a_lost_unit(key, items)
        values = [_checked(study, key, item) for item in items]
    axis = Axis(key, tuple(values))
    ((commonest, count),) = Counter(map(repr, values)).most_common(1)
    if count > 1:
        label = axis.label([*map(repr, values)].index(commonest))
        raise InputError(f"takes the value {label} more than once. Give fewer values.", key=key)
    return axis


def _items(key: str, given: str | Iterable[Any], room: int) -> list[Any]:
    if isinstance(given, str):
        given = [None if str(x).lower() == "none" else x for x in parse_value(f"[{given}]")]
    if not isinstance(given, Iterable):
        raise InputError('needs a list of values, or a text like "START:STOP:COUNT".', key=key)
    items = [item for _, item in zip(range(room + 1), given, strict=False)]
    _check_count(key, len(items), room)
    return items


def _range(study: Study, key: str, text: str, room: int) -> list[Any]:
    *ends, count_text = text.split(":")
    if len(ends) != 2 or not re.fullmatch(r"\s*[0-9]{1,30}\s*", count_text):
        raise InputError(
            f"= {text} is not START:STOP:COUNT, where COUNT is the number of values.", key=key
        )
    _check_count(key, count := int(count_text), room)
    _refuse_a_lost_unit(key, typed := [parse_value(end) for end in ends])
    start, stop = (np.array(_checked(study, key, end), dtype=object) for end in typed)
    kinds = {type(number) for end in (start, stop) for number in end.flat}
    if not kinds <= {int, float} or start.shape != stop.shape:
        raise InputError("is no number, so it has no range. List its values: a,b,c.", key=key)
    if count == 1 and (start != stop).any():
        raise InputError(f"= {text} needs a COUNT of 2 or more to reach STOP.", key=key)
    steps = np.linspace(start.astype(float), stop.astype(float), count)
    if kinds == {int}:
        return [_tidy(value) for value in np.rint(steps).astype(int).tolist()]
    steps[np.abs(steps) < 1e-14 * np.abs(steps).max()] = 0.0
    return [_tidy(value) for value in steps.tolist()]


def _check_count(key: str, count: int, room: int) -> None:
    if count == 0:
        raise InputError("has no values. Give START:STOP:COUNT, or a list with commas.", key=key)
    if count > room:
        raise InputError(
            f"takes the scan past the limit of {MAX_POINTS:,} points. Give fewer values.", key=key
        )


def _refuse_a_lost_unit(key: str, items: Sequence[Any]) -> None:
    """In "1:3 kV:5" the 1 would be one volt."""
    with_unit = [x for x in items if isinstance(x, str) and re.match(r"[-+.,\d]+\s*[^-+.,\de]", x)]
    bare = [x for x in items if type(x) in (int, float) and x != 0]
    if with_unit and bare:
        raise InputError(
            f"= {bare[0]:g} has no unit, while {with_unit[0]} has one. Give each value its unit.",
            key=key,
        )


def _checked(study: Study, key: str, value: Any) -> Any:
    try:
        changed = with_point(study, {key: value.tolist() if hasattr(value, "tolist") else value})
    except InputError as error:
        if key == "echo.delay" and "last turn" in error.cause:
            error.cause += " With echo.turns = none, each run lasts 2.5 of its own delays."
        raise
    whole_key, plane = split_plane(key)
    found = _lookup(changed, whole_key)
    if isinstance(found, BaseModel | dict):
        raise InputError("is a table. Vary one of its keys.", key=key)
    return _tidy(found if plane is None else found[plane])


def _lookup(study: Study, key: str) -> Any:
    if key.startswith(_KNOBS):
        return (study.ring.knobs or {}).get(key.removeprefix(_KNOBS))
    value: Any = study
    for name in key.split("."):
        value = getattr(value, name, None)
    return value


def _tidy(value: Any) -> Any:
    """A value as JSON holds it, without the rounding errors that a unit or a step leaves."""
    if isinstance(value, list | tuple):
        return [_tidy(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.14g}") + 0.0
    return str(value) if isinstance(value, Path) else value
