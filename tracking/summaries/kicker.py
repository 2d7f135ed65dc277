"""A study's kickers as devices: their fields, circuits and kicks, and the plates that match."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kickers import checks
from kickers.circuit import GEOMETRIC, IMPEDANCES
from kickers.design import match_coverage
from kickers.errors import InputError
from kickers.estimates import Estimate, thickness_law, thickness_law_mode
from kickers.field import DEFAULT_ORDER
from kickers.kick import Kick
from kickers.stripline import GOOD_FIELD_TOLERANCE, Stripline
from lattices.placement import ROLES, Role
from tracking.kicks import kick_at_voltage, stripline_of, wanted_strength
from tracking.study.study import Study

Matrix = tuple[tuple[float, ...], ...]

DEFAULT_LOAD = 50.0


@dataclass(frozen=True)
class ModeSummary:
    """One mode: `harmonics` are X_0 onwards, to within `error`; `reflection` is at the load."""

    name: str
    voltages: tuple[float, ...]
    impedance: float
    reflection: float
    harmonics: tuple[complex, ...]
    error: float

    def as_json(self) -> dict[str, Any]:
        return {
            "voltages": list(self.voltages),
            "impedance": self.impedance,
            "reflection": self.reflection,
            "X": {str(order): x.real for order, x in enumerate(self.harmonics)},
            "X_imag": {str(order): x.imag for order, x in enumerate(self.harmonics)},
            "error": self.error,
        }


@dataclass(frozen=True)
class KickerSummary:
    """All that is known of one kicker, in SI units. The driving mode comes first in `modes`.

    The figures are those of the `Stripline`'s and its `Circuit`'s methods of the same names.
    """

    role: Role
    stripline: Stripline
    kick: Kick
    modes: tuple[ModeSummary, ...]
    load: float
    geometric_impedance: float
    impedance_error: float
    capacitance: Matrix
    termination: Matrix
    good_field_radius: float
    valid_radius: float
    peak_field: float
    pulse_power: float
    end_length: float
    thickness_law: Estimate | None

    def as_json(self) -> dict[str, Any]:
        """An infinite peak field or resistance is null."""
        kick, law = self.kick, self.thickness_law
        strength = {"kick_angle": kick.angle} if self.role == "dipole" else {"k_q": kick.k_q}
        return strength | {
            "voltage": kick.voltage,
            "wave": kick.wave,
            "knl": list(kick.knl),
            "ksl": list(kick.ksl),
            "method": self.stripline.method,
            "modes": {mode.name: mode.as_json() for mode in self.modes},
            "geometric_impedance": self.geometric_impedance,
            "impedance_error": self.impedance_error,
            "load": self.load,
            "capacitance": [list(row) for row in self.capacitance],
            "termination": [[_finite(ohms) for ohms in row] for row in self.termination],
            "aperture": kick.aperture,
            "good_field_radius": self.good_field_radius,
            "good_field_tolerance": GOOD_FIELD_TOLERANCE,
            "valid_radius": self.valid_radius,
            "peak_field": _finite(self.peak_field),
            "pulse_power": self.pulse_power,
            "transit_window": kick.transit_window,
            "end_length": self.end_length,
            "thickness_law": law
            and {
                "mode": thickness_law_mode(self.stripline.plates),
                "estimate": law.value,
                "exact": law.exact,
            },
        }


@dataclass(frozen=True)
class KickersSummary:
    """The kickers that a study has."""

    dipole: KickerSummary | None = None
    quadrupole: KickerSummary | None = None

    @property
    def kickers(self) -> tuple[KickerSummary, ...]:
        return tuple(kicker for kicker in (self.dipole, self.quadrupole) if kicker is not None)

    def as_json(self) -> dict[str, Any]:
        return {kicker.role: kicker.as_json() for kicker in self.kickers}


@dataclass(frozen=True)
class Match:
    """The `stripline` whose plates give `mode` the wanted `impedance`, in Ω."""

    role: Role
    mode: str
    impedance: float
    stripline: Stripline

    @property
    def impedances(self) -> dict[str, float]:
        """Of every mode, and their geometric mean."""
        return {mode: self.stripline.impedance(mode) for mode in (*self.stripline.modes, GEOMETRIC)}

    @property
    def main_harmonic(self) -> float:
        """|X_1| of a dipole kicker or |X_2| of a quadrupole kicker."""
        return float(abs(self.stripline.field().harmonics()[self.stripline.main_order]))

    def as_json(self) -> dict[str, Any]:
        """Flat plates have a `width`, and null for `half_angle`."""
        return {
            "kicker": self.role,
            "mode": self.mode,
            "impedance": self.impedance,
            "half_angle": self.stripline.half_angle,
            "width": self.stripline.width,
            "impedances": self.impedances,
            "main_harmonic": self.main_harmonic,
        }


def describe_kickers(study: Study, load: float = DEFAULT_LOAD) -> KickersSummary:
    """The study's kickers, with the reflections from a `load` in Ω between each plate and the pipe.

    The ring is needed only where `kick_sigma` or `q` stands in for a voltage.
    """
    roles = _roles(study)
    kicks = _kicks(study, roles)
    return KickersSummary(
        **{
            role: summarise_kicker(role, stripline_of(study, role), kicks[role], load)
            for role in roles
        }
    )


def summarise_kicker(
    role: Role, stripline: Stripline, kick: Kick, load: float = DEFAULT_LOAD
) -> KickerSummary:
    """The summary of a stripline that gives this kick."""
    load, circuit = checks.within(load, "load", *IMPEDANCES, "Ω"), stripline.circuit
    modes = []
    for name in stripline.modes:
        field = stripline.field(name)
        harmonics = tuple(field.harmonics(max(len(kick.knl), DEFAULT_ORDER)).tolist())
        impedance, reflection = circuit.impedance(name), circuit.reflection(name, load)
        modes.append(
            ModeSummary(name, field.voltages, impedance, reflection, harmonics, field.error)
        )
    return KickerSummary(
        role=role,
        stripline=stripline,
        kick=kick,
        modes=tuple(modes),
        load=load,
        geometric_impedance=circuit.impedance(GEOMETRIC),
        impedance_error=circuit.error,
        capacitance=_frozen(circuit.capacitance),
        termination=_frozen(circuit.termination),
        good_field_radius=stripline.good_field_radius(),
        valid_radius=stripline.valid_radius(len(kick.knl)),
        peak_field=stripline.peak_field(kick.voltage),
        pulse_power=stripline.pulse_power(kick.voltage),
        end_length=stripline.end_length,
        thickness_law=_thickness_law(stripline),
    )


def match_kicker(
    study: Study, kicker: Role, mode: str | None = None, impedance: float = DEFAULT_LOAD
) -> Match:
    """The half-angle, or a flat plate's width, that gives a mode this impedance in Ω.

    `mode` may be "geometric", and is by default the driving one. The study's own half-angle or
    width plays no part, and the field is the converged one in two dimensions.
    """
    checks.one_of(kicker, "kicker", ROLES)
    is_flat = study.require(kicker).shape == "flat"
    narrow = (
        {"width": study.require(f"{kicker}.plate_radius") / 100}
        if is_flat
        else {"half_angle": 0.005}
    )
    plain = narrow | {"ends": False, "method": "auto", "terms": None}
    start = stripline_of(study.with_values({f"{kicker}.{k}": v for k, v in plain.items()}), kicker)
    mode = start.modes[0] if mode is None else mode
    return Match(kicker, mode, impedance, match_coverage(start, mode, impedance))


def _roles(study: Study) -> list[Role]:
    roles = [role for role in ROLES if getattr(study, role) is not None]
    if not roles:
        with study.blame():
            raise InputError("has no kicker. Add a [dipole] or a [quadrupole] table.")
    return roles


def _kicks(study: Study, roles: list[Role]) -> dict[Role, Kick]:
    for role in roles:
        # A fault in the plates is reported before the seconds that a ring takes to load.
        stripline_of(study, role)
    if all(wanted_strength(study, role) is None for role in roles):
        return {role: kick_at_voltage(study, role, getattr(study, role).voltage) for role in roles}

    from tracking.rings import ring_of
    from tracking.summaries.ring import place_untimed

    return {role: placed.kick for role, placed in place_untimed(study, ring_of(study)).items()}


def _thickness_law(stripline: Stripline) -> Estimate | None:
    if not stripline.thickness:
        return None
    try:
        return thickness_law(stripline)
    except InputError:
        # Flat plates, and plates that nearly touch the pipe, are outside the law.
        return None


def _frozen(matrix: ArrayLike) -> Matrix:
    return tuple(map(tuple, np.asarray(matrix).tolist()))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
