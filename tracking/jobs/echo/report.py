"""The report of an echo run."""

import math
from dataclasses import replace
from functools import partial

from lattices.placement import PLANES, ROLES
from lattices.ring import Ring
from tracking.analysis.current import current_row
from tracking.experiment.beams import beam_of, emittance_of
from tracking.experiment.collective.wake import with_wake
from tracking.experiment.installation import kick_sigma, quadrupole_strength
from tracking.experiment.rings import beams_ring
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.echo.footprint import HIGHEST_ORDER, REACH, footprint_figure
from tracking.jobs.echo.harmonics import HarmonicCosts, cost_rows, quick_costs
from tracking.jobs.echo.phase_space import phase_space_figure
from tracking.jobs.echo.picture import echo_figure
from tracking.jobs.echo.wording import echo_sentence, headline
from tracking.jobs.kicker.report import kickers_section
from tracking.jobs.ring.report import optics_section
from tracking.jobs.ring.result import RingSummary
from tracking.output.report.page import Block, Gallery, Highlight, Report, ReportTable, Section
from tracking.output.report.picture import COLUMN, column_picture, kept_picture, picture_of
from tracking.output.wording import signed, volts

# A ring that is loaded and tuned anew gives the same strengths far more closely than this.
_SAME_STRENGTH = 1e-4


def echo_report(run: EchoResult) -> Report:
    highlights = [
        Highlight("dipole", volts(run.dipole.voltage), f"a kick of {signed(run.kick_sigma)} σ"),
        Highlight("quadrupole", volts(run.quadrupole.voltage), f"q = {signed(run.q)}"),
        Highlight("delay τ", f"{run.study.echo.delay:,} turns", f"of {run.envelope.size:,}"),
        Highlight("lost", f"{100 * run.lost:.3g}%", "of the beam"),
    ]
    return Report(
        command="echo",
        answer=headline(run),
        picture=signal_gallery(run),
        highlights=highlights,
        details=[*([run.advice.sentence] if run.advice else ()), _run_table(run)],
        sections=run_sections(run),
        warnings=run.warnings,
        study=run.study,
    )


def run_sections(run: EchoResult, costs: HarmonicCosts | None = None) -> list[Section]:
    """The phase space, the kickers as they were run, and the ring if it is still to be had."""
    settings = {
        f"{role}.{key}": getattr(getattr(run, role), key)
        for role in ROLES
        for key in ("voltage", "at")
    }
    study = run.study.with_values(settings)
    optics = optics_section(study, partial(_is_as_run, run), partial(_footprint, run))
    kickers = kickers_section(study)
    if costs := costs or quick_costs(run, study):
        kickers = replace(kickers, blocks=[*kickers.blocks, _costs_table(costs)])
    return [Section("Phase space", [_phase_space(run)]), kickers, optics]


def _costs_table(costs: HarmonicCosts) -> ReportTable:
    caption = (
        "What the real kickers cost: the echo over its kick. Each change is that from the ideal "
        f"kickers, at the same voltages and apertures, on {costs.particles:,} particles."
    )
    return ReportTable(cost_rows(costs), caption=caption)


def _is_as_run(run: EchoResult, summary: RingSummary) -> bool:
    """Whether the ring's files still give the kickers the strengths that they had in the run."""
    if not summary.kickers:
        return False
    dipole, quadrupole = (summary.kickers[role] for role in ROLES)
    plane, ring = PLANES.index(run.plane), beams_ring(run.study, summary.ring)
    pairs = (
        (kick_sigma(dipole, ring, plane, emittance_of(run.study, plane)), run._as_set[0]),
        (quadrupole_strength(quadrupole, ring, plane), run._as_set[1]),
    )
    return all(math.isclose(now, then, rel_tol=_SAME_STRENGTH) for now, then in pairs)


def _footprint(run: EchoResult, ring: Ring) -> Gallery:
    ring = beams_ring(run.study, ring)
    beam = beam_of(run.study, PLANES.index(run.plane))
    current = run.collective.current if run.collective else 0.0
    # A bunch of no length has no finite tune shift to draw.
    current *= bool(beam.momentum_spread or not beam.bunched)
    if run.collective and run.collective.longitudinal_tracked:
        beam = with_wake(ring, beam, current)
    picture = kept_picture(
        f"footprint {ring.fingerprint} {beam} {current}",
        lambda: picture_of(footprint_figure(ring, beam, current), "The tune footprint"),
    )
    charge = " Space charge is that of the Gaussian beam before the kick, where it is densest."
    caption = (
        f"The tune footprint, with the resonances up to order {HIGHEST_ORDER}. The dot is a "
        "particle of no amplitude, and each line of the mesh is one beam size further out, to "
        f"{REACH[0]} σ in {run.plane} and {REACH[1]} σ across.{charge if current else ''}"
    )
    return Gallery([picture], caption)


def _run_table(run: EchoResult) -> ReportTable:
    signal, simulation = run.signal, run.study.simulation
    rows = [("later echo", echo_sentence(echo)) for echo in run.later_echoes]
    first = f"{run.first_amplitude:.3g} σ just after the kick; echoes are in this unit"
    rows += [("first amplitude", first), ("engine", f"{run.engine}: {run.engine_reason}")]
    if signal.sampled:
        sample = f"{simulation.particles:,} particles, with seed {simulation.seed}"
        rows.append(("sampling error", f"{run.echo.error:.2g} rms, from {sample}"))
    if signal.model_error:
        rows.append(("model error", f"up to {signal.model_error:.2g} of the kick"))
    if run.collective:
        rows.append(current_row(run.collective))
    return ReportTable(rows + [("note", note) for note in signal.notes])


def signal_gallery(run: EchoResult) -> Gallery:
    picture = column_picture(echo_figure(run), "The centroid and its amplitude, turn by turn")
    noise = ", without its noise" if run.study.monitor.noise else ""
    caption = (
        f"What the monitor reads{noise}, and below it the centroid's betatron amplitude. A peak "
        "counts as an echo if it tops the floor, which is set by the sampling error, by what is "
        "left of the first signal and by the model error."
    )
    return Gallery([picture], caption)


def _phase_space(run: EchoResult) -> Block:
    if not run.signal.sampled:
        return "The theory follows no particles, so there is no phase space to show."
    if not run.signal.snapshots:
        return "This run kept no phase space. In Python, run_echo(study, snapshots=True) keeps it."
    picture = picture_of(phase_space_figure(run, COLUMN), "Phase space at the key turns")
    most = max(points.shape[1] for points in run.signal.snapshots.values())
    caption = (
        f"Phase space in {run.plane} of {most:,} particles at the start of a turn, in beam sizes. "
        "The line runs from the closed orbit to their centroid. The kicked beam winds into a "
        "spiral; the quadrupole distorts it, so that it can gather again at 2τ."
    )
    return Gallery([picture], caption)
