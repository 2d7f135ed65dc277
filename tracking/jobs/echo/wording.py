"""An echo in words, the same in the terminal, the picture and the report."""

from tracking.analysis.current import current_row
from tracking.analysis.echoes import Echo
from tracking.jobs.echo.findings import EchoResult
from tracking.output.call import Call
from tracking.output.wording import signed, volts, with_error


def echo_sentence(echo: Echo) -> str:
    place = "" if echo.order == 1 else f" at {2 * echo.order}τ"
    if not echo.decohered:
        return (
            f"No echo{place}: the beam does not decohere. Its first signal is {echo.before:.2g} of "
            f"the kick before the lens, and up to {echo.peak:.2g} where the echo is due"
        )
    if not echo.found and echo.floor_cause == "model error":
        return (
            f"This run cannot tell if there is an echo{place}: its highest peak, {echo.peak:.2g}, "
            f"is within its model error of {echo.floor:.2g}"
        )
    if echo.floor_cause == "no lens":
        return f"No echo{place}: no lens fires. The first signal is up to {echo.peak:.2g} there"
    if not echo.found:
        cause = "the noise" if echo.floor_cause == "noise" else "what is left of the first signal"
        floor = f"the floor of {echo.floor:.2g}, set by {cause}"
        if echo.peak_turn is None:
            return f"No echo{place}: no peak rises above {floor}"
        highest = f"{echo.peak:.2g} on turn {echo.peak_turn}"
        if echo.peak > echo.floor:
            return f"No echo{place}: the signal is still rising, to {highest}"
        return f"No echo{place}: no peak rises above {floor}. The highest is {highest}"
    width = "" if echo.fwhm is None else f", {echo.fwhm:.{int(echo.fwhm < 10)}f} turns wide"
    amplitude = with_error(echo.amplitude, echo.error)
    return f"Echo{place} of {amplitude} of the kick on turn {echo.turn}{width}"


def headline(result: EchoResult) -> str:
    """The main echo, and what to set if the engine's own error hides it."""
    sentence = echo_sentence(result.echo)
    if result.echo.found or result.echo.floor_cause != "model error":
        return sentence
    if result.collective and result.collective.space_charge_tracked:
        return f"{sentence}. Raise simulation.particles"
    if result.engine == "compiled":
        return f'{sentence}. Raise simulation.particles, or set simulation.engine = "xsuite"'
    return f'{sentence}. Set simulation.engine = "compiled"'


def describe(result: EchoResult, call: Call) -> None:
    call.say(f"{headline(result)}.", *([result.advice.sentence] if result.advice else ()))
    call.say(*(f"{echo_sentence(each)}." for each in result.later_echoes), "")
    strengths = {
        "dipole": f"a kick of {signed(result.kick_sigma)} σ in {result.plane}",
        "quadrupole": f"q = {signed(result.q)}",
    }
    rows = []
    for role, strength in strengths.items():
        kicker = getattr(result, role)
        chosen = " (the best free slot)" if getattr(result.study, role).at is None else ""
        if result.study.ring.lattice == "smooth":
            chosen = ""
        rows.append((role, f"{volts(kicker.voltage)} at s = {kicker.at:.4g} m{chosen}: {strength}"))
    rows.append(("lost", f"{100 * result.lost:.3g}% of the beam"))
    if result.collective and result.collective.current:
        rows.append(current_row(result.collective))
    rows.append(("engine", f"{result.engine}: {result.engine_reason}"))
    if result.signal.model_error:
        rows.append(("model error", f"up to {result.signal.model_error:.2g} of the kick"))
    rows += [("note", note) for note in result.signal.notes]
    call.table(rows)
    call.say("")
