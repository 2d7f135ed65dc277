"""A study's kickers at their places in its ring, timed and at their voltages."""

import math

from lattices.placement import ROLES, Role, place
from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.experiment.kicks import (
    kick_at_voltage,
    pulse_of,
    voltage_for_strength,
    wanted_strength,
)
from tracking.study.study import Study


def place_kickers(study: Study, ring: Ring) -> dict[Role, TimedKicker]:
    """Those kickers that the study has. The dipole fires on turn 0, the quadrupole on the delay."""
    present = [role for role in ROLES if getattr(study, role) is not None]
    placed: dict[Role, TimedKicker] = {}
    # A kicker with a given place goes first, so that the other one cannot take it.
    for role in sorted(present, key=lambda role: getattr(study, role).at is None):
        placed[role] = _place_kicker(study, ring, role, tuple(placed.values()))
    return {role: placed[role] for role in present}


def kick_sigma(dipole: TimedKicker, ring: Ring, emittance: float) -> float:
    """β Δx'/σ on the axis, at the kicker's centre and full voltage."""
    return dipole.kick.angle * math.sqrt(ring.optics_at(dipole.at).beta[0] / emittance)


def quadrupole_strength(quadrupole: TimedKicker, ring: Ring) -> float:
    """q = β K_q at the kicker's centre and full voltage."""
    return quadrupole.kick.k_q * ring.optics_at(quadrupole.at).beta[0]


def _place_kicker(
    study: Study, ring: Ring, role: Role, beside: tuple[TimedKicker, ...]
) -> TimedKicker:
    table = getattr(study, role)
    turn = 0 if role == "dipole" else study.require("echo.delay")
    pulse = pulse_of(study, role)

    def placed(voltage: float, at: float | None) -> TimedKicker:
        kick = kick_at_voltage(study, role, voltage)
        with study.blame(role):
            return place(
                ring,
                f"{role}_kicker",
                kick,
                at=at,
                turn=turn,
                slices=table.slices,
                train=table.train,
                pulse=pulse,
                role=role,
                beside=beside,
            )

    strength = wanted_strength(study, role)
    if strength is None:
        return placed(table.voltage, table.at)
    at = placed(0.0, table.at).at
    return placed(voltage_for_strength(study, role, strength, ring.optics_at(at).beta[0]), at)


def place_untimed(study: Study, ring: Ring) -> dict[Role, TimedKicker]:
    """The study's kickers, even with no delay: their places and voltages do not depend on it."""
    timed = study if study.echo.delay is not None else study.with_values({"echo.delay": 1})
    return place_kickers(timed, ring)
