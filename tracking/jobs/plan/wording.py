"""A plan in words, the same in the terminal, the picture and the report."""

from tracking.analysis.current import amperes, current_row
from tracking.jobs.plan.budget import Budget
from tracking.jobs.plan.currents import CurrentSweep
from tracking.jobs.plan.findings import PlanResult
from tracking.jobs.plan.search import DECOHERENCE, GIVEN, STRONGEST_LENS
from tracking.jobs.plan.series import Series
from tracking.jobs.plan.tolerances import KEPT_SIZE, LOSSES_ALLOWED
from tracking.output.call import Call
from tracking.output.wording import signed, volts, with_error

TOLERANCE_NOTE = (
    f"Within a tolerance, the echo keeps {KEPT_SIZE:.0%} of its size and the losses stay under "
    f"{LOSSES_ALLOWED:g} times their limit."
)


def headline(plan: PlanResult) -> str:
    setting, echo = plan.setting, plan.echo
    return (
        f"{volts(setting.dipole_voltage)}, {volts(setting.quadrupole_voltage)} and {setting.delay} "
        f"turns give an echo of {with_error(echo.amplitude, echo.error)} of the kick"
    )


def setting_rows(plan: PlanResult) -> list[tuple[str, ...]]:
    """A table with its head: each setting, what it means, its tolerance and what holds it."""
    periods = plan.synchrotron_periods
    meanings = {
        "dipole_voltage": f"a kick of {signed(plan.run.kick_sigma)} σ",
        "quadrupole_voltage": f"q = {signed(plan.run.q)}",
        "delay": f"{periods:.2f} synchrotron periods" if periods else "",
    }
    rows: list[tuple[str, ...]] = [("", "set", "", "tolerance", "held by")]
    for name, meaning in meanings.items():
        value, tolerance = getattr(plan.setting, name), plan.tolerances[name]
        if name == "delay":
            shown, span = f"{value} turns", f"{tolerance.low:.0f} to {tolerance.high:.0f}"
        else:
            ends = (volts(float(f"{end:.3g}")) for end in (tolerance.low, tolerance.high))
            shown, span = volts(value), " to ".join(ends)
        rows.append((name.removesuffix("_voltage"), shown, meaning, span, _held_by(plan, name)))
    if plan.detunings:
        detuning = f"{signed(plan.detuning, 4)} /m"
        rows.append(("detuning", detuning, "", "", _held_by(plan, "detuning")))
    return rows


def outlook_rows(plan: PlanResult) -> list[tuple[str, str]]:
    """What the experiment will show, and what could spoil it."""
    predicted, reach, echo = plan.promise, plan.reach, plan.echo
    width = "" if echo.fwhm is None else f", {echo.fwhm:.0f} turns wide"
    rows = [("echo", f"{1e3 * predicted.size:.3g} mm at the monitor on turn {echo.turn}{width}")]
    if reach.signal_to_noise:
        assumed = " (assumed; set monitor.noise)" if plan.study.monitor.noise is None else ""
        noise = f"{1e3 * plan.limits.noise:.3g} mm a turn{assumed}"
        rows.append(("signal/noise", f"{reach.signal_to_noise:.3g}, with a noise of {noise}"))
        rows.append(
            ("one shot", f"gives the echo to {100 * reach.size_error / predicted.size:.3g}%")
        )
    pipe = (
        f"; the pipe would take about {100 * predicted.pipe_lost:.3g}%"
        if predicted.pipe_lost
        else ""
    )
    rows.append(("losses", f"{100 * predicted.lost:.3g}% in tracking{pipe}"))
    if reach.d0 and reach.d1:
        d0, d1 = (f"{low:.1e} to {high:.1e}" for low, high in (reach.d0, reach.d1))
        rows.append(("diffusion", f"measures D0 from {d0}, or D1 from {d1} m² a turn"))
    else:
        rows.append(("diffusion", "cannot be measured in one shot over this noise"))
    rows.append(("model error", f"up to {plan.run.signal.model_error:.2g} of the kick"))
    if plan.collective:
        rows.append(current_row(plan.collective))
    safe = f"space charge and scattering can be neglected below {amperes(plan.negligible_current)}"
    limit = (
        f"; {decoherence_clause(plan.currents)}"
        if plan.currents
        else ". Give beam.current to track them"
    )
    return [*rows, ("current", safe + limit)]


def budget_rows(budget: Budget) -> list[tuple[str, ...]]:
    """A table with its head."""
    rows: list[tuple[str, ...]] = [
        ("what fades the echo", "takes", f"takes {budget.threshold:.0%}, and is seen, from")
    ]
    for cause, entry in budget.fading.items():
        loss = "unknown" if entry.loss is None else f"{entry.loss:.1%}" if entry.loss else "nothing"
        seen = f"{int(float(f'{entry.seen_at:.2g}')):,} turns" if entry.seen_at else ""
        rows.append((cause, loss, seen))
    return rows


def scatter_sentence(series: Series) -> str:
    scatter = series.scatter
    return (
        f"From one series to the next it scatters by {scatter.total:.2g}: {scatter.noise:.2g} from "
        f"the monitors' noise, {scatter.jitter:.2g} from the jitter and {scatter.ripple:.2g} from "
        f"the ripple. A rehearsal with {series.particles:,} particles scatters by "
        f"{series.rehearsal.total:.2g}."
    )


def series_rows(series: Series) -> list[tuple[str, ...]]:
    """A table with its head."""
    rows: list[tuple[str, ...]] = [("shots", "delay", "turns", "dipole", "quadrupole")]
    for step in series.steps:
        dipole = f"{volts(step.setting.dipole_voltage)} ({signed(step.kick_sigma)} σ)"
        quadrupole = f"{volts(step.setting.quadrupole_voltage)} (q = {signed(step.q)})"
        rows.append(
            (str(step.shots), f"{step.setting.delay:,}", f"{step.turns:,}", dipole, quadrupole)
        )
    return rows


def series_sentence(series: Series) -> str:
    monitors = f"{series.monitors} monitors" if series.monitors > 1 else "one monitor"
    share = f", {series.error / series.diffusion:.1%} of the study's" if series.diffusion else ""
    refined = (
        f" Where the theory is too rough for that, as in most lattices, fit --refine gives "
        f"± {series.refined_error:.2g}, with the noise of its tracking."
        if series.refined_error
        else ""
    )
    return (
        f"With {monitors}, these shots give the diffusion at J = {1e6 * series.action:.3g} µm to "
        f"± {series.error:.2g} m² a turn{share}; d0 to ± {series.d0_error:.2g}, and d1 to "
        f"± {series.d1_error:.2g}.{refined} They share one kick and one q τ, so measure can "
        "read them."
    )


def decoherence_clause(sweep: CurrentSweep) -> str:
    if limit := sweep.coherent_above:
        return f"above about {amperes(float(f'{limit:.2g}'))} the beam no longer decoheres"
    current, last = list(sweep.trials.items())[-1]
    if gone := [each for each, trial in sweep.trials.items() if each and not trial.amplitude]:
        highest, first = amperes(current), amperes(gone[0])
        return f"the beam still decoheres at {highest}, but no echo shows at {first}"
    lost = f", where {last.lost:.0%} of it is lost" if last.lost >= 0.01 else ""
    return f"the beam still decoheres at {amperes(current)}{lost}"


def _held_by(plan: PlanResult, name: str) -> str:
    bound = plan.binding[name]
    if bound is None:
        return "nothing: it is at its best"
    if bound == GIVEN:
        return "the study, which gives it"
    if bound == DECOHERENCE:
        return "the first signal, which must die away"
    if bound == STRONGEST_LENS:
        return "|q| = 1, past which the lens wrecks the beam"
    key = bound.removeprefix("limits.")
    limit = getattr(plan.limits, key)
    shown = {"losses": f"{100 * limit:g}%"}.get(
        key, volts(limit) if "voltage" in key else f"{limit:g}"
    )
    default = " (the default)" if getattr(plan.study.limits, key) is None else ""
    return f"{bound} = {shown}{default}"


def describe(plan: PlanResult, call: Call) -> None:
    call.say(f"{headline(plan)}.")
    call.tables(setting_rows(plan), outlook_rows(plan))
    call.say("", TOLERANCE_NOTE)
    if plan.budget:
        call.say("")
        call.table(budget_rows(plan.budget))
    if plan.series:
        call.say("", series_sentence(plan.series), scatter_sentence(plan.series), "")
        call.table(series_rows(plan.series))
        call.say("")
