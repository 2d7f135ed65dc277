"""From a study to its kickers' figures, and to the plates that match an impedance."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kickers import checks
from kickers.arguments import typed
from kickers.circuit import GEOMETRIC, IMPEDANCES
from kickers.design import match_coverage, match_plate_radius
from kickers.errors import InputError
from kickers.estimates import Estimate, thickness_law
from kickers.field import DEFAULT_ORDER
from kickers.kick import Kick
from kickers.response import flat_top, frequency_response
from kickers.stripline import Stripline
from kickers.wiring import Wiring
from lattices.placement import ROLES, Role
from tracking.experiment.installation import place_untimed
from tracking.experiment.kicks import kick_at_voltage, solving, stripline_of, wanted_strength
from tracking.experiment.rings import ring_of
from tracking.jobs.kicker.circuit import circuit_summary
from tracking.jobs.kicker.findings import KickerSummary, Matrix, ModeSummary, modes_of
from tracking.jobs.kicker.result import KickersSummary, Match
from tracking.study.study import Study

DEFAULT_LOAD = 50.0


@typed
def describe_kickers(
    study: Study, load: float = DEFAULT_LOAD, frequency: float | None = None
) -> KickersSummary:
    """The kickers of `study`, with the reflections from a `load` in Ω from each plate to the pipe.

    With a `frequency` in Hz, each has its `response` there. The ring is needed only
    where `kick_sigma` or `q` stands in for a voltage, and for the turns of a circuit's stray kick.
    """
    load = checks.within(load, "load", *IMPEDANCES, "Ω")
    frequency = None if frequency is None else checks.finite(frequency, "frequency")
    # A fault in the plates is reported before the seconds that a ring takes to load.
    plates = {role: stripline_of(study, role) for role in ROLES if getattr(study, role)}
    if not plates:
        with study.blame():
            raise InputError("has no kicker. Add a [dipole] or a [quadrupole] table.")
    if all(wanted_strength(study, role) is None for role in plates):
        kicks = {role: kick_at_voltage(study, role, study.require(role).voltage) for role in plates}
    else:
        kicks = {role: timed.kick for role, timed in place_untimed(study, ring_of(study)).items()}
    summaries = {}
    for role, stripline in plates.items():
        with solving(study, role):
            summaries[role] = _summary(role, stripline, kicks[role], load)
        circuit = circuit_summary(study, role, stripline, kicks[role])
        summaries[role] = replace(summaries[role], circuit=circuit)
    if frequency is not None:
        for role, kick in kicks.items():
            response = frequency_response(plates[role], frequency, kick.particle, kick.wave)
            summaries[role] = replace(summaries[role], response=response)
    return KickersSummary(**summaries)


def _summary(role: Role, stripline: Stripline, kick: Kick, load: float) -> KickerSummary:
    circuit, modes = stripline.circuit, []
    for name, mode in modes_of(stripline).items():
        field = stripline.field(mode)
        harmonics = tuple(field.harmonics(max(len(kick.knl), DEFAULT_ORDER)).tolist())
        impedance, reflection = circuit.impedance(mode), circuit.reflection(mode, load)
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
        plain_loads=flat_top(stripline, kick, Wiring(load)),
    )


@typed
def match_kicker(
    study: Study, kicker: Role, mode: str | None = None, impedance: float = DEFAULT_LOAD
) -> Match:
    """The half-angle, or a flat plate's width, that gives a mode this `impedance` in Ω.

    `kicker` is the "dipole" or the "quadrupole" of `study`, and the result has it matched.
    `mode` may be "geometric", and is by default the driving one. The study's own half-angle or
    width plays no part, and the field is the converged one in two dimensions. Plates that are
    outlined or drawn keep their shape, and move in or out.
    """
    checks.one_of(kicker, "kicker", ROLES)
    table = study.require(kicker)
    is_free = table.drawing or table.shape == "outline"
    plain: dict[str, Any] = {"ends": False, "method": "auto", "terms": None}
    if table.shape == "flat":
        plain["width"] = study.require(f"{kicker}.plate_radius") / 100
    elif not is_free:
        plain["half_angle"] = 0.005
    start = stripline_of(study.with_values({f"{kicker}.{k}": v for k, v in plain.items()}), kicker)
    modes = modes_of(start)
    mode = next(iter(modes)) if mode is None else mode
    pattern = modes.get(mode, mode) if isinstance(mode, str) else mode
    if not is_free:
        return Match(kicker, mode, impedance, match_coverage(start, pattern, impedance))
    matched = match_plate_radius(start, pattern, impedance)
    before, after = (each.section.outlines[0][0].middle for each in (start, matched))
    shift = ((after - before) * start.section.unit / start.section.directions[0]).real
    return Match(kicker, mode, impedance, matched, shift)


def _thickness_law(stripline: Stripline) -> Estimate | None:
    if not stripline.thickness:
        return None
    try:
        return thickness_law(stripline)
    except InputError:
        # Only arcs that keep their distance from a round pipe are within the law.
        return None


def _frozen(matrix: ArrayLike) -> Matrix:
    return tuple(map(tuple, np.asarray(matrix).tolist()))
