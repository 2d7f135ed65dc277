"""From a study's tables to its particle, kickers, kicks and pulses."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import lru_cache
from pathlib import Path

from kickers.errors import InputError, warn
from kickers.geometry.drawing import Drawing, read_drawing
from kickers.geometry.polygon import centre
from kickers.kick import Kick
from kickers.modes import multipole_name
from kickers.pulse import Pulse
from kickers.stripline import Stripline
from lattices.placement import PLANES, Role
from tracking.experiment.planes import angle_in
from tracking.experiment.species import particle_of
from tracking.runtime.caveats import gathered
from tracking.runtime.host import memory_grows_with
from tracking.study.study import Study
from tracking.study.tables import KickerTable

STRENGTH_KEYS = {"dipole": "kick_sigma", "quadrupole": "q"}

_PLATES = {"dipole": 2, "quadrupole": 4}
_LEAST_SHARE = 1e-3
_GEOMETRY_KEYS = [key.name for key in fields(Stripline) if key.name in KickerTable.model_fields]
# A scan asks for the same kicker at every point, and its checks take longer than its kick.
_stripline = lru_cache(maxsize=64)(Stripline)


def stripline_of(study: Study, role: Role) -> Stripline:
    table = study.require(role)
    sizes = {"pipe_radius": table.pipe, "plate_radius": table.outline or table.shape == "outline"}
    for key in (*(key for key, other in sizes.items() if not (other or table.drawing)), "length"):
        study.require(f"{role}.{key}")
    values = {key: getattr(table, key) for key in _GEOMETRY_KEYS}
    with study.blame(role):
        if table.drawing:
            drawing, warnings = _drawing(table.drawing, _PLATES[role], study.reading)
            warn(*warnings)
            values["drawing"], first = drawing, centre(drawing.plates[0])
            # A vertical echo turns a dipole, unless that is drawn turned.
            if (role, study.echo.plane) == ("dipole", "y") and "roll" not in table.model_fields_set:
                values["roll"] = math.pi / 2 * (abs(first.real) > abs(first.imag))
        return _stripline(_PLATES[role], **values, **dict(table.circuit or {}))


def check_drive(study: Study, role: Role, purpose: str) -> None:
    """Refuse a kicker that is not driven as its table is named, which `purpose` needs."""
    table = study.require(role)
    found = multipole_name(stripline_of(study, role).main_order)
    with study.blame(role):
        if found != role:
            raise InputError(
                f"makes this kicker's main field the {found} one, and {purpose} needs a {role}. "
                "Leave it out, or change it.",
                key="plate_voltages" if table.mode is None else "mode",
            )


@contextmanager
def solving(study: Study, role: Role) -> Iterator[None]:
    """Blame a kicker's keys for the faults of its field, and for the memory that it takes."""
    given = [
        key
        for key in ("outline", "pipe", "drawing", "ends", "terms")
        if getattr(study.require(role), key)
    ]
    with study.blame(role), memory_grows_with(*(f"{role}.{key}" for key in given)):
        yield


def wanted_strength(study: Study, role: Role) -> float | None:
    """The `kick_sigma` or `q` that stands in for the voltage, if one does."""
    table = study.require(role)
    strength: float | None = getattr(table, STRENGTH_KEYS[role])
    if strength is None and table.voltage is None:
        with study.blame(role):
            raise InputError(f"is missing. Give it, or {STRENGTH_KEYS[role]}.", key="voltage")
    if strength is not None:
        check_drive(study, role, f"{role}.{STRENGTH_KEYS[role]}")
    return strength


def kick_at_voltage(study: Study, role: Role, voltage: float) -> Kick:
    table: KickerTable = study.require(role)
    stripline, particle = stripline_of(study, role), particle_of(study)
    pulse = wired_pulse(study, role)
    with solving(study, role):
        return stripline.kick(voltage, particle, table.wave, table.max_order, pulse=pulse)


def wired_pulse(study: Study, role: Role) -> Pulse | None:
    """The pulse, if a circuit makes the flat top depend on it."""
    return pulse_of(study, role) if study.require(role).circuit else None


def plane_of(study: Study) -> int:
    """The echo's plane, 0 for x and 1 for y: the study's, or the one that its dipole kicks in."""
    if study.echo.plane:
        return PLANES.index(study.echo.plane)
    if study.dipole is None:
        return 0
    with gathered():
        kick = kick_at_voltage(study, "dipole", 1.0)
    return int(abs(angle_in(kick, 1)) > (1 + 1e-6) * abs(angle_in(kick, 0)))


def voltage_for_strength(study: Study, role: Role, strength: float) -> float:
    """The voltage that gives this angle, or this inverse focal length, in the echo's plane."""
    stripline, particle, plane = stripline_of(study, role), particle_of(study), plane_of(study)
    wave, pulse = study.require(role).wave, wired_pulse(study, role)
    with study.blame(role):
        if role == "quadrupole":
            return stripline.voltage_for_k_q((strength, -strength)[plane], particle, wave, pulse)
        kick = stripline.kick(1.0, particle, wave, 2, pulse=pulse)
        check_kicks_in(kick, plane)
        return strength / angle_in(kick, plane)


def check_kicks_in(dipole: Kick, plane: int) -> None:
    if abs(angle_in(dipole, plane)) < _LEAST_SHARE * abs(angle_in(dipole, 1 - plane)):
        raise InputError(
            f"lets the dipole kick only in {PLANES[1 - plane]}, and echo.plane is "
            f'"{PLANES[plane]}". Remove one of the two.',
            key="dipole.roll",
        )


def pulse_of(study: Study, role: Role) -> Pulse | None:
    table = study.require(role).pulse
    if table is None:
        return None
    with study.blame(f"{role}.pulse"):
        if table.file is not None:
            pulse, warnings = _measured_pulse(table.file, table.delay, table.column, study.reading)
            warn(*warnings)
            return pulse
        if table.column is not None:
            raise InputError("names a column, but there is no file.", key="column")
        return Pulse.trapezoid(
            flat_top=study.require(f"{role}.pulse.flat_top"),
            rise=table.rise or 0.0,
            fall=table.fall or 0.0,
            delay=table.delay,
        )


@lru_cache(maxsize=8)
def _drawing(path: Path, plates: int, reading: str) -> tuple[Drawing, list[str]]:
    with gathered() as warnings:
        return read_drawing(path, plates), warnings


@lru_cache(maxsize=4)
def _measured_pulse(
    path: Path, delay: float, column: str | int | None, reading: str
) -> tuple[Pulse, list[str]]:
    """The pulse and its warnings, which every run that shares it must repeat."""
    from tracking.measurements.waveform import read_waveform

    with gathered() as warnings:
        return read_waveform(path, delay, column), warnings
