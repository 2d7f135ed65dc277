"""From a study that leaves its kickers open to the kickers that give the best echo."""

import math
from dataclasses import replace
from typing import Any

from kickers.arguments import typed
from kickers.errors import InputError, warn
from kickers.field import Field
from kickers.solvers.choice import converged
from kickers.solvers.ends import check_ends, with_ends
from kickers.stripline import Stripline
from lattices.placement import ROLES, Role
from tracking.experiment.kicks import pulse_of, stripline_of
from tracking.jobs.design.findings import DesignResult, Specification
from tracking.jobs.design.loads import other_loads
from tracking.jobs.design.requirements import Requirements
from tracking.jobs.design.search import Designer, Layout, values_of
from tracking.jobs.design.tolerances import Margin, Sensitivity, dimensions_of
from tracking.jobs.echo.harmonics import harmonic_costs
from tracking.jobs.kicker.run import describe_kickers
from tracking.jobs.plan.findings import PlanResult
from tracking.jobs.plan.interruption import keeping_the_best
from tracking.jobs.plan.run import plan_for
from tracking.jobs.plan.search import GIVEN, Given
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import EXPECTED, Progress, silent
from tracking.runtime.threads import serial_algebra
from tracking.study.study import Study

# The harmonics' costs are measured on half as many particles in a run of more turns than this.
_COST_PARTICLES, _LONG_RUN = 2**17, 1000
# A kick that is set by its length cannot back off later, so it starts this much softer.
_MARGINS = (0.995, 0.98, 0.95)

Tolerances = dict[str, tuple[Margin, Margin]]


@typed
def design_kickers(study: Study, *, progress: Progress = silent) -> DesignResult:
    """The kickers that give the largest echo at the monitor, within `study.limits`.

    Whatever `study` leaves out of a kicker is chosen: its `half_angle` or `width`, its
    `plate_radius`, `length`, `voltage` and `at`, and also `echo.delay`. The driven mode is matched
    to `limits.impedance`. What the study gives is kept. Ctrl-C acts as in `plan_echo`.
    `progress(stage, done, total)` is called as the work goes on.
    """
    with gathered() as warnings, serial_algebra(), keeping_the_best():
        result = _design(Requirements(study), progress)
    warn(*warnings)
    return replace(result, warnings=tuple(warnings))


def _design(needs: Requirements, progress: Progress) -> DesignResult:
    layout, hints = Designer(needs, progress).best_layout()
    values, progress = values_of(needs, layout), _unannounced(progress)
    study = needs.for_plan(needs.study.with_values(values)).with_values(hints)
    longest = hints.get("limits.delay")
    if any(map(needs.length_serves_voltage, ROLES)):
        with gathered():
            free = plan_for(study, needs.voltages(study), progress)
        plan, lengths = _plan_at_given_voltages(needs, free, progress)
        values |= lengths
    else:
        plan = plan_for(study, needs.voltages(study), progress)
    if needs.study.echo.delay or (longest and plan.binding["delay"] == "limits.delay"):
        plan = replace(plan, binding={**plan.binding, "delay": None if longest else GIVEN})
    study = _complete(needs, values, plan)
    if plan.collective and plan.collective.space_charge_tracked:
        warn(
            "The plates, their places and their tolerances are those of a beam without space "
            "charge. The voltages, the delay and the promise are for the study's current."
        )
    summaries = describe_kickers(study, needs.impedance)
    tolerances = _tolerances(study, plan, progress)
    dipole, quadrupole = (
        Specification(
            summary=getattr(summaries, role),
            at=getattr(plan.run, role).at,
            chosen=_chosen(needs.study, study, role),
            rounded_peak_field=_rounded_peak_field(
                stripline_of(study, role), getattr(plan.run, role).voltage
            ),
            end_share=_end_share(stripline_of(study, role)),
            length_bound=_length_bound(needs, layout, role, plan),
            tolerances=tolerances[role],
            other_loads=other_loads(getattr(summaries, role), pulse_of(study, role)),
        )
        for role in ROLES
    )
    particles = _COST_PARTICLES // (2 if plan.run.envelope.size > _LONG_RUN else 1)
    costs = harmonic_costs(plan.run, study, particles)
    return DesignResult(study, dipole, quadrupole, replace(plan, study=study), costs, ())


def _unannounced(progress: Progress) -> Progress:
    """The design has said how long it will take, with its plans."""
    return lambda stage, *steps: None if stage.startswith(EXPECTED) else progress(stage, *steps)


def _plan_at_given_voltages(
    needs: Requirements, free: PlanResult, progress: Progress
) -> tuple[PlanResult, dict[str, str]]:
    """Each length is cut until the given voltage does what the `free` plan's lower one did."""
    delay = {"limits.delay": free.setting.delay, "limits.shortest_delay": free.setting.delay}
    for margin in _MARGINS:
        lengths, voltages = {}, []
        for role in ROLES:
            voltage, kicker = getattr(free.run, role).voltage, stripline_of(free.study, role)
            if needs.length_serves_voltage(role):
                share = abs(voltage) / needs.pulser(role) * (margin if role == "dipole" else 1)
                length = share * (kicker.length + kicker.end_length) - kicker.end_length
                lengths[f"{role}.length"] = f"{min(float(f'{length:.4g}'), kicker.length)} m"
                voltage = needs.gives(role, "voltage")
            voltages.append(voltage)
        try:
            plan = plan_for(
                free.study.with_values(lengths | delay), Given(voltages[0], voltages[1]), progress
            )
        except InputError as error:
            if error.key != "limits.losses" or margin == _MARGINS[-1]:
                raise
        else:
            break
    given = {f"{role}_voltage": GIVEN for role in ROLES if needs.gives(role, "voltage")}
    return replace(plan, binding={**free.binding, **given}, limits=free.limits), lengths


def _complete(needs: Requirements, values: dict[str, Any], plan: PlanResult) -> Study:
    """The study as it was given, with all that has been chosen."""
    study, planned = needs.study, plan.study
    for role in ROLES:
        if not (needs.gives(role, "voltage") or needs.strength(role)):
            values[f"{role}.voltage"] = f"{planned.require(role).voltage:.12g} V"
    if not (study.echo.delay and study.echo.turns):
        values |= {
            "echo.delay": planned.echo.delay,
            "echo.turns": max(planned.require("echo.turns"), study.echo.turns or 0),
        }
    for key in ("detuning", "vertical_detuning"):
        if getattr(planned.ring, key) != getattr(study.ring, key):
            values[f"ring.{key}"] = getattr(planned.ring, key)
    if (
        "particles" not in study.simulation.model_fields_set
        and planned.simulation != study.simulation
    ):
        values["simulation.particles"] = planned.simulation.particles
    return study.with_values(values)


def _tolerances(study: Study, plan: PlanResult, progress: Progress) -> dict[Role, Tolerances]:
    # Higher voltages stand in for the end fields, which would take seconds for each trial.
    voltages: dict[str, Any] = {}
    for role in ROLES:
        kicker, key = stripline_of(study, role), f"{role}_voltage"
        voltages[key] = getattr(plan.setting, key) * (1 + kicker.end_length / kicker.length)
    study = study.with_values({f"{role}.ends": False for role in ROLES})
    sensitivity = Sensitivity(study, replace(plan.setting, **voltages))
    found: dict[Role, Tolerances] = {role: {} for role in ROLES}
    if not sensitivity.has_echo:
        warn(
            "No tolerances are given: they need the fast engine to find the echo, with no current."
        )
        return found
    jobs = [(role, dimension) for role in ROLES for dimension in dimensions_of(study, role)]
    for done, (role, dimension) in enumerate(jobs):
        progress("Finding the workshop's tolerances", done, len(jobs))
        found[role][dimension.name] = sensitivity.margins(role, dimension)
    progress("Finding the workshop's tolerances", len(jobs), len(jobs))
    return found


def _chosen(given: Study, complete: Study, role: Role) -> tuple[str, ...]:
    before, after = (
        study.require(role).model_dump(exclude_none=True) for study in (given, complete)
    )
    return tuple(key for key in after if key not in before)


def _rounded_peak_field(kicker: Stripline, voltage: float) -> float | None:
    """For round edges that reach as far as the square ones."""
    if not kicker.thickness or kicker.edge == "round":
        return None
    section, half = kicker.section, kicker.thickness / 2
    key = section.coverage_key
    cut = math.asin(half / (section.radius + half)) if key == "half_angle" else 2 * half
    narrower: dict[str, Any] = {
        key: max(getattr(kicker, key) - cut, 10 * section.coverage_range()[0])
    }
    try:
        return replace(kicker, edge="round", ends=False, **narrower).peak_field(voltage)
    except InputError:
        return None


def _end_share(kicker: Stripline) -> float | None:
    """Roughly, unless the study has the end fields anyway."""
    if kicker.ends:
        return kicker.end_length / kicker.length
    section = kicker.section
    try:
        check_ends(section, kicker.length)
        solutions = with_ends(section, kicker.length, is_rough=True), converged(section)
    except InputError:
        return None
    finite, endless = (Field(section, each, kicker.drive).harmonics() for each in solutions)
    return float(abs(finite[kicker.main_order] / endless[kicker.main_order])) - 1


def _length_bound(needs: Requirements, layout: Layout, role: Role, plan: PlanResult) -> str | None:
    site = layout[role]
    if needs.gives(role, "length"):
        return GIVEN
    if (
        abs(getattr(plan.run, role).voltage) < needs.pulser(role)
        or plan.study.require(role).length < 0.99 * site.room
    ):
        return None
    return "limits.length" if site.room >= needs.longest else "slot"
