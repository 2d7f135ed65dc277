"""The report of an echo run."""

from tracking.collective.estimate import amperes, effects_clause
from tracking.pictures.echo import echo_figure
from tracking.pictures.phase_space import phase_space_figure
from tracking.report.apparatus import apparatus_of_run
from tracking.report.page import Block, Gallery, Highlight, Report, Section, Table
from tracking.report.picture import COLUMN, column_picture, picture_of
from tracking.result import EchoResult
from tracking.wording import echo_sentence, signed, volts


def echo_report(run: EchoResult) -> Report:
    highlights = [
        Highlight("dipole", volts(run.dipole.voltage), f"a kick of {signed(run.kick_sigma)} σ"),
        Highlight("quadrupole", volts(run.quadrupole.voltage), f"q = {signed(run.q)}"),
        Highlight("delay τ", f"{run.study.echo.delay:,} turns", f"of {run.envelope.size:,}"),
        Highlight("lost", f"{100 * run.lost:.3g}%", "of the beam"),
    ]
    return Report(
        command="echo",
        answer=echo_sentence(run.echo),
        highlights=highlights,
        details=[_run_table(run)],
        sections=run_sections(run),
        warnings=run.warnings,
        study=run.study,
    )


def run_sections(run: EchoResult) -> list[Section]:
    """The kickers, the optics, the signal and the phase space of one run."""
    return [*apparatus_of_run(run), _signal(run), Section("Phase space", [_phase_space(run)])]


def _run_table(run: EchoResult) -> Table:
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
        current = f"at {amperes(run.collective.current)}"
        rows.append((current, f"{effects_clause(run.collective)}; neither is tracked"))
    return Table(rows + [("note", note) for note in signal.notes])


def _signal(run: EchoResult) -> Section:
    picture = column_picture(echo_figure(run), "The centroid and its amplitude, turn by turn", 1.0)
    noise = ", without its noise" if run.study.monitor.noise else ""
    caption = (
        f"What the monitor reads{noise}, and below it the centroid's betatron amplitude. A peak "
        "counts as an echo if it tops the floor, which is set by the sampling error and by what is "
        "left of the first signal."
    )
    return Section("Signal", [Gallery([picture], caption)])


def _phase_space(run: EchoResult) -> Block:
    if not run.signal.sampled:
        return "The theory follows no particles, so there is no phase space to show."
    if not run.signal.snapshots:
        return "This run kept no phase space. In Python, run_echo(study, snapshots=True) keeps it."
    picture = picture_of(phase_space_figure(run, COLUMN), "Phase space at the key turns")
    most = max(points.shape[1] for points in run.signal.snapshots.values())
    caption = (
        f"Horizontal phase space of {most:,} particles at the start of a turn, in beam sizes. The "
        "line runs from the closed orbit to their centroid. The kicked beam winds into a spiral; "
        "the quadrupole distorts it, so that it can gather again at 2τ."
    )
    return Gallery([picture], caption)
