"""From a study's tables to its particle, kickers, kicks and pulses."""

import math
from dataclasses import fields
from functools import lru_cache
from pathlib import Path

from kickers import particle as species
from kickers.errors import InputError, warn
from kickers.kick import Kick
from kickers.particle import Particle
from kickers.pulse import Pulse
from kickers.stripline import Stripline
from lattices.placement import Role
from tracking.runtime.caveats import gathered
from tracking.study.study import Study
from tracking.study.tables import KickerTable

STRENGTH_KEYS = {"dipole": "kick_sigma", "quadrupole": "q"}

_PLATES = {"dipole": 2, "quadrupole": 4}
_GEOMETRY_KEYS = [field.name for field in fields(Stripline) if field.name != "plates"]
# A scan asks for the same kicker at every point, and its checks take longer than its kick.
_stripline = lru_cache(maxsize=64)(Stripline)


def particle_of(study: Study) -> Particle:
    energy = study.require("beam.kinetic_energy")
    if study.beam.mass is None and study.beam.charge is None:
        named: Particle = getattr(species, study.require("beam.particle"))(energy)
        return named
    with study.blame("beam"):
        return Particle(study.require("beam.mass"), study.require("beam.charge"), energy)


def stripline_of(study: Study, role: Role) -> Stripline:
    for key in ("pipe_radius", "plate_radius", "length"):
        study.require(f"{role}.{key}")
    table = getattr(study, role)
    with study.blame(role):
        return _stripline(_PLATES[role], **{key: getattr(table, key) for key in _GEOMETRY_KEYS})


def wanted_strength(study: Study, role: Role) -> float | None:
    """The `kick_sigma` or `q` that stands in for the voltage, if one does."""
    table = study.require(role)
    strength: float | None = getattr(table, STRENGTH_KEYS[role])
    if strength is None and table.voltage is None:
        with study.blame(role):
            raise InputError(f"is missing. Give it, or {STRENGTH_KEYS[role]}.", key="voltage")
    return strength


def kick_at_voltage(study: Study, role: Role, voltage: float) -> Kick:
    table: KickerTable = study.require(role)
    stripline, particle = stripline_of(study, role), particle_of(study)
    with study.blame(role):
        return stripline.kick(voltage, particle, wave=table.wave, max_order=table.max_order)


def voltage_for_strength(study: Study, role: Role, strength: float, beta: float) -> float:
    """The voltage that gives this `kick_sigma` or `q` where βx = `beta`."""
    stripline, particle = stripline_of(study, role), particle_of(study)
    wave = study.require(role).wave
    with study.blame(role):
        if role == "quadrupole":
            return stripline.voltage_for_k_q(strength / beta, particle, wave=wave)
        angle = strength * math.sqrt(study.require("beam.emittance_x") / beta)
        return stripline.voltage_for_angle(angle, particle, wave=wave)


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


@lru_cache(maxsize=4)
def _measured_pulse(
    path: Path, delay: float, column: str | int | None, reading: str
) -> tuple[Pulse, list[str]]:
    """The pulse and its warnings, which every run that shares it must repeat."""
    from tracking.measurements.waveform import read_waveform

    with gathered() as warnings:
        return read_waveform(path, delay, column), warnings
