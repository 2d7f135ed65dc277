"""A study's kickers at their places in its ring, timed and at their voltages."""

import math

from lattices.placement import PLANES, ROLES, Role, place
from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.experiment.beams import emittance_of
from tracking.experiment.kicks import (
    kick_at_voltage,
    plane_of,
    pulse_of,
    stripline_of,
    voltage_for_strength,
    wanted_strength,
)
from tracking.experiment.planes import angle_in, focusing_in, lens_beta
from tracking.experiment.rings import beams_ring
from tracking.study.study import Study


def place_kickers(study: Study, ring: Ring) -> dict[Role, TimedKicker]:
    """Those kickers that the study has. The dipole fires on turn 0, the quadrupole on the delay."""
    ring = beams_ring(study, ring)
    present = [role for role in ROLES if getattr(study, role) is not None]
    placed: dict[Role, TimedKicker] = {}
    # A kicker with a given place goes first, so that the other one cannot take it.
    for role in sorted(present, key=lambda role: getattr(study, role).at is None):
        placed[role] = _place_kicker(study, ring, role, tuple(placed.values()))
    return {role: placed[role] for role in present}


def kick_sigma(dipole: TimedKicker, ring: Ring, plane: int, emittance: float) -> float:
    """β Δx'/σ on the axis, at the kicker's centre and full voltage."""
    return angle_in(dipole.kick, plane) * math.sqrt(
        ring.optics_at(dipole.at).beta[plane] / emittance
    )


def quadrupole_strength(quadrupole: TimedKicker, ring: Ring, plane: int) -> float:
    """q = β K_q at the kicker's centre and full voltage."""
    return focusing_in(quadrupole.kick, plane) * abs(
        lens_beta(ring.optics_at(quadrupole.at), plane)
    )


def _place_kicker(
    study: Study, ring: Ring, role: Role, beside: tuple[TimedKicker, ...]
) -> TimedKicker:
    table = getattr(study, role)
    turn = 0 if role == "dipole" else study.require("echo.delay")
    pulse, plane = pulse_of(study, role), plane_of(study)
    acts_as = dict(enumerate(ROLES, start=1)).get(stripline_of(study, role).main_order, role)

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
                role=acts_as,
                beside=beside,
                plane=PLANES[plane],
            )

    strength = wanted_strength(study, role)
    if strength is None:
        return placed(table.voltage, table.at)
    at = placed(0.0, table.at).at
    local = ring.optics_at(at)
    if role == "quadrupole":
        return placed(
            voltage_for_strength(study, role, strength / abs(lens_beta(local, plane))), at
        )
    angle = strength * math.sqrt(emittance_of(study, plane) / local.beta[plane])
    return placed(voltage_for_strength(study, role, angle), at)


def place_untimed(study: Study, ring: Ring) -> dict[Role, TimedKicker]:
    """The study's kickers, even with no delay: their places and voltages do not depend on it."""
    timed = study if study.echo.delay is not None else study.with_values({"echo.delay": 1})
    return place_kickers(timed, ring)
