"""All that is known of one kicker."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kickers.estimates import Estimate, thickness_law_mode
from kickers.kick import Kick
from kickers.modes import Mode, mode_voltages, multipole_name
from kickers.response import Response
from kickers.stripline import GOOD_FIELD_TOLERANCE, Stripline
from lattices.placement import Role
from tracking.jobs.kicker.circuit import CircuitSummary

Matrix = tuple[tuple[float, ...], ...]
# The name of a drive that is none of the named modes.
DRIVE = "drive"
# The cosine between a drive and a mode's voltages down to which it is that mode, with errors. One
# of two plates may then be a quarter low.
_SAME_MODE = 0.99


def modes_of(stripline: Stripline) -> dict[str, Mode]:
    """The modes by name, the driving one first. A skew or mixed drive is a mode of its own."""
    named: dict[str, Mode] = {name: name for name in stripline.modes}
    drive, nearest = stripline.drive, mode_voltages(stripline.plates, stripline.modes[0])
    cosine = abs(np.dot(drive, nearest)) / (math.hypot(*drive) * math.hypot(*nearest))
    return named if cosine >= _SAME_MODE else {DRIVE: drive, **named}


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
    `response` is there if a frequency was given, and `circuit` if the study has one. Cables of
    50 Ω and a `load` on each plate would give `plain_loads` times a matched kicker's flat top.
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
    response: Response | None = None
    circuit: CircuitSummary | None = None
    plain_loads: float = 1.0

    @property
    def multipole(self) -> str:
        """What the drive makes of the kicker, whatever its `role`: "dipole", "quadrupole"…"""
        return multipole_name(self.stripline.main_order)

    def as_json(self) -> dict[str, Any]:
        """The figures for JSON. An infinite peak field or resistance is null."""
        kick, law = self.kick, self.thickness_law
        kinds = self.role, self.multipole
        strength: dict[str, Any] = {}
        if "dipole" in kinds:
            strength |= {"kick_angle": kick.angle, "kick_angle_y": kick.ksl[0]}
        if "quadrupole" in kinds:
            strength |= {"k_q": kick.k_q}
        return strength | {
            "drive": list(self.stripline.drive),
            "main_order": self.stripline.main_order,
            "voltage": kick.voltage,
            "wave": kick.wave,
            "knl": list(kick.knl),
            "ksl": list(kick.ksl),
            "method": self.stripline.method,
            "modes": {mode.name: mode.as_json() for mode in self.modes},
            "geometric_impedance": self.geometric_impedance,
            "impedance_error": self.impedance_error,
            "load": self.load,
            "plain_loads": self.plain_loads,
            "circuit": self.circuit and self.circuit.as_json(),
            "capacitance": [list(row) for row in self.capacitance],
            "termination": [[finite_or_none(ohms) for ohms in row] for row in self.termination],
            "aperture": kick.aperture,
            "good_field_radius": self.good_field_radius,
            "good_field_tolerance": GOOD_FIELD_TOLERANCE,
            "valid_radius": self.valid_radius,
            "peak_field": finite_or_none(self.peak_field),
            "pulse_power": self.pulse_power,
            "transit_window": kick.transit_window,
            "end_length": self.end_length,
            "end_length_error": self.stripline.end_length_error,
            "plate_radius": self.stripline.section.radius,
            "response": self.response and _response_json(self.response),
            "thickness_law": law
            and {
                "mode": thickness_law_mode(self.stripline.plates),
                "estimate": law.value,
                "exact": law.exact,
            },
        }


def _response_json(response: Response) -> dict[str, Any]:
    figures = {
        name: {"real": float(value.real), "imag": float(value.imag)}
        if np.iscomplexobj(value)
        else float(value)
        for name, value in vars(response).items()
    }
    beam = ("longitudinal", "horizontal", "vertical")
    return {f"{name}_impedance" if name in beam else name: figures[name] for name in figures}


def finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
