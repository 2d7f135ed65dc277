"""From a study and its limits to the settings that give the largest echo at the monitor."""

import math
from collections.abc import Sequence
from dataclasses import replace

from kickers import checks
from kickers.arguments import typed
from kickers.errors import InputError, warn
from tracking.analysis.advice import too_little_detuning
from tracking.experiment.intensity.relevance import negligible_current
from tracking.experiment.prepare import prepare
from tracking.jobs.echo.findings import EchoResult
from tracking.jobs.plan.budget import budget_of
from tracking.jobs.plan.currents import sweep_current
from tracking.jobs.plan.findings import PlanResult
from tracking.jobs.plan.interruption import keeping_the_best
from tracking.jobs.plan.limits import Limits
from tracking.jobs.plan.reach import SEEN_AT, Reach, reach_of
from tracking.jobs.plan.search import DECOHERENCE, NOTHING_GIVEN, Choice, Given, VoltageSearch
from tracking.jobs.plan.series import SeriesRequest, best_series
from tracking.jobs.plan.start import Start, best_start, fresh_particles, warn_of_own_losses
from tracking.jobs.plan.tolerances import SETTINGS, tolerance_of
from tracking.jobs.plan.trials import Evaluator, TrackingEvaluator, Trial, rounded
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress, silent
from tracking.runtime.threads import serial_algebra
from tracking.study.study import Study
from tracking.study.tables import MAX_PARTICLES

# Of the delays whose echo is this close to the largest, the longest feels diffusion most.
_AS_GOOD = 0.97
# Shares of the largest echo, at which a costly search and any other try no longer delay.
_FADING, _FADED = 0.9, 0.2
# In synchrotron periods: a delay this near to a whole number of them is one.
_NEARLY = 0.02
_BACK_OFF = 0.98
_MOST_BACK_OFFS = 10
# The planned study has the particles to show its echo: its sampling error is at most this share
# of the kick, and this share of the echo.
_ERROR_IN_KICKS, _ERROR_IN_ECHOES = 0.01, 0.1


@typed
def plan_echo(
    study: Study,
    *,
    shots: int | None = None,
    bpm: str | Sequence[str] | None = None,
    progress: Progress = silent,
) -> PlanResult:
    """The plan for `study`: the voltages and delay of the largest echo within `study.limits`.

    The study's own voltages and delay need not be there. Whatever its engine, the plan starts from
    the theory, is refined with the fast engine, and is tracked at the end. Where that refuses, or
    the study's current matters, rough tracking takes its place. After Ctrl-C, the
    `KeyboardInterrupt` has the best `study` so far, if there is one.

    With a number of `shots`, it also proposes the `series` that measures the diffusion best. They
    are read at `monitor.at`, or by the lattice's monitors that `bpm` names, or by "all".
    `progress(stage, done, total)` is called as the work goes on.
    """
    bpms = checks.names(bpm, "bpm")
    if bpms and shots is None:
        raise InputError("is for a series of shots. Give their number too.", key="bpm")
    request = None if shots is None else SeriesRequest(shots, bpms)
    with gathered() as warnings, serial_algebra(), keeping_the_best():
        result = plan_for(study, NOTHING_GIVEN, progress, request)
    warn(*warnings)
    return replace(result, warnings=tuple(warnings))


def plan_for(
    study: Study, given: Given, progress: Progress, request: SeriesRequest | None = None
) -> PlanResult:
    """The plan that keeps the `given` voltages. Its warnings are issued, and not in the result."""
    start, detunings = best_start(study, given, progress)
    warn_of_own_losses(study, start.study)
    study, search = start.study, start.search
    guess, limits = search.guess, search.limits
    if request:
        # An unknown monitor is refused before the long search.
        request.betas(prepare(start.kicked.setting.applied_to(study)))
    decoherence = start.decoherence
    delays = guess.delays(min(max(decoherence, limits.shortest_delay), limits.delay), limits.delay)
    choices = _choices(start, delays, progress)
    largest = max(choice.trial.size for choice in choices)
    choice = [choice for choice in choices if choice.trial.size >= _AS_GOOD * largest][-1]
    progress("Tuning the quadrupole", 0, 1)
    if search.evaluator.tracks_current or choice.trial.setting.delay != start.kicked.setting.delay:
        tuned = search.best_at(choice.trial.setting, choice.dipole_bound is not None)
        if search.allows(tuned.trial) and tuned.trial.size:
            choices[choices.index(choice)] = choice = tuned
    progress("Tuning the quadrupole", 1, 1)

    tolerances, allowed = {}, choice.trial
    fresh = fresh_particles(search, allowed.setting), study.simulation.seed + 2
    if not search.evaluator.is_costly and allowed.lost > limits.losses / 2:
        # The fast engine finds a kick that these particles allow, so that tracking seldom has to.
        allowed = _predicted_echo(study, search, Evaluator(study, *fresh), allowed)
    final = TrackingEvaluator(study, *fresh, progress)
    predicted = _predicted_echo(study, search, final, allowed)
    setting, search.evaluator.has_best = predicted.setting, True
    period = guess.synchrotron_period if guess.model.chromatic_spread else None
    for done, name in enumerate(SETTINGS):
        progress("Finding the tolerances", done, len(SETTINGS))
        tolerances[name] = tolerance_of(name, setting, search.evaluator, limits.losses, period)
    run = final.runs[setting]
    warn(*run.warnings)
    reach = reach_of(predicted, run, guess, limits.noise)
    planned = _with_enough_particles(setting.applied_to(study), run)
    experiment = prepare(planned)
    has_charge = experiment.current is not None and study.simulation.space_charge is not False
    known = search.evaluator(setting) if search.evaluator.tracks_current else None
    currents = sweep_current(study, experiment, setting, known, progress) if has_charge else None
    binding = {
        "dipole_voltage": choice.dipole_bound,
        "quadrupole_voltage": choice.quadrupole_bound,
        "delay": _delay_bound(setting.delay, delays, limits, decoherence),
    }
    if detunings:
        is_held = abs(study.require(guess.detuning_key)) == limits.detuning
        binding["detuning"] = "limits.detuning" if is_held else None
    hardest = [each.trial.setting for each in choices]
    series = best_series(study, request, limits.noise, hardest) if request else None
    if request and not series:
        warn(
            "No series is proposed: within the limits, no two delays give an echo above the noise."
        )
    warn(*_warnings(predicted, reach, limits, decoherence, period))
    return PlanResult(
        study=planned,
        promise=predicted,
        binding=binding,
        limits=limits,
        reach=reach,
        synchrotron_periods=setting.delay * guess.synchrotron_tune or None,
        negligible_current=negligible_current(experiment),
        collective=run.collective,
        tolerances=tolerances,
        delays=tuple(choice.trial for choice in choices),
        run=run,
        warnings=(),
        detuning=experiment.detuning,
        detunings=detunings,
        currents=currents,
        series=series,
        budget=budget_of(experiment, setting, run, search, reach.threshold, decoherence),
    )


def _choices(start: Start, delays: list[int], progress: Progress) -> list[Choice]:
    """The hardest kick at each delay, for those that have an echo within the limits.

    The lens is tuned once, at the start, unless trials track a current. Past its best, a costly
    search stops where the echo has begun to fade.
    """
    search, tried = start.search, list[Choice]()
    setting, is_hardest = start.kicked.setting, True
    steps = len(delays) + 1
    progress("Trying delays", 0, steps)
    if not search.evaluator.tracks_current and (first := search.best_at(setting)).trial.size:
        setting, is_hardest = first.trial.setting, first.dipole_bound is not None
        delays = [delay for delay in delays if delay != setting.delay]
        tried.append(first)
    for done, delay in enumerate(delays, start=1):
        progress("Trying delays", done, steps)
        tried.append(choice := search.fitted(search.at_delay(setting, delay), is_hardest))
        if choice.trial.refusal:
            warn(
                f"No delay from {delay:,} turns on was tried, since that takes long: the fast "
                f"engine refuses, as {choice.trial.refusal}. To plan there, set "
                "limits.shortest_delay."
            )
            break
        if search.allows(choice.trial):
            setting = choice.trial.setting
        allowed = (each.trial for each in tried if search.allows(each.trial))
        best = max(allowed, key=lambda trial: trial.size, default=Trial(setting))
        faded = (_FADING if search.evaluator.is_costly else _FADED) * best.size
        if delay > best.setting.delay and choice.trial.size * search.allows(choice.trial) < faded:
            break
    tried.sort(key=lambda choice: choice.trial.setting.delay)
    progress("Trying delays", steps, steps)
    choices = [choice for choice in tried if search.allows(choice.trial) and choice.trial.size]
    if not choices:
        trials = [choice.trial for choice in tried]
        with start.study.blame():
            raise no_plan(next(filter(search.allows, trials[::-1]), trials[0]), search)
    return choices


def _predicted_echo(study: Study, search: VoltageSearch, final: Evaluator, chosen: Trial) -> Trial:
    """The chosen trial in fresh particles; if these cross a limit, with a slightly softer kick."""
    trial = final(chosen.setting)
    for _ in range(0 if search.given.dipole else _MOST_BACK_OFFS):
        if search.allows(trial) and search.allows(search.evaluator(trial.setting)):
            break
        # Each try of a costly prediction takes a minute.
        share = _BACK_OFF ** (3 if search.evaluator.is_costly else 1)
        voltage = rounded(share * trial.setting.dipole_voltage, math.inf)
        trial = final(replace(trial.setting, dipole_voltage=voltage))
    if not (search.allows(trial) and trial.size):
        with study.blame():
            raise no_plan(trial, search)
    return trial


def no_plan(trial: Trial, search: VoltageSearch) -> InputError:
    kick = abs(trial.setting.dipole_voltage) * search.guess.kick_per_volt
    if trial.losses > search.limits.losses:
        return InputError(
            f"= {search.limits.losses:g} cannot be kept: a kick of {kick:.2g} σ already loses "
            f"{trial.losses:.1%} of the beam. Raise it, or give the beam more room.",
            key="limits.losses",
        )
    if not trial.decohered:
        return InputError(
            f"No plan: at this current the beam does not decohere, even after a kick of "
            f"{kick:.2g} σ. Lower the current, or allow a larger detuning with limits.detuning."
        )
    guess, limits = search.guess, search.limits
    proposal = guess.best_proposal([kick], limits.delay)
    if proposal is None:
        cause = too_little_detuning(guess, kick, limits.delay)
    elif proposal.q > guess.lens_per_volt * limits.quadrupole_voltage:
        needed = proposal.q / guess.lens_per_volt
        cause = f"the lens needs {needed:.3g} V. Raise limits.quadrupole_voltage, or lengthen it"
    else:
        cause = (
            f"the theory expects {proposal.height:.2f} after {proposal.delay:,} turns, so "
            "resonances or chaos take it. Try other tunes, or less chromaticity or momentum spread"
        )
    return InputError(
        f"No plan: no echo shows within the limits, which allow a kick of {kick:.2g} σ and a delay "
        f"of {limits.delay:,} turns. {cause[0].upper()}{cause[1:]}."
    )


def _delay_bound(delay: int, delays: list[int], limits: Limits, decoherence: int) -> str | None:
    if delay == delays[-1]:
        return "limits.delay"
    if delay == delays[0]:
        return "limits.shortest_delay" if limits.shortest_delay > decoherence else DECOHERENCE
    return None


def _with_enough_particles(planned: Study, run: EchoResult) -> Study:
    share = run.echo.error / min(_ERROR_IN_KICKS, _ERROR_IN_ECHOES * run.echo.amplitude)
    needed = run.study.simulation.particles * share**2
    if run.collective and run.collective.space_charge_tracked:
        # Fewer would make the space charge noisier.
        needed = max(needed, run.study.simulation.particles)
    if needed <= planned.simulation.particles or planned.beam.file:
        return planned
    particles = min(2 ** math.ceil(math.log2(needed)), MAX_PARTICLES)
    return planned.with_values({"simulation.particles": particles})


def _warnings(
    predicted: Trial, reach: Reach, limits: Limits, decoherence: int, period: float | None
) -> list[str]:
    texts = []
    if predicted.size < SEEN_AT * reach.size_error:
        shots = math.ceil((SEEN_AT * reach.size_error / predicted.size) ** 2)
        texts.append(
            f"The monitor's noise of {1e3 * limits.noise:.3g} mm a turn hides this echo of "
            f"{1e3 * predicted.size:.2g} mm in one shot. Average {shots:,} shots or more."
        )
    if limits.delay < decoherence:
        texts.append(
            f"The first signal lasts about {decoherence:,} turns, past limits.delay = "
            f"{limits.delay:,}, so some of it is counted as echo."
        )
    shortest = max(decoherence, limits.shortest_delay)
    if period and math.floor(limits.delay / period + _NEARLY) + _NEARLY < shortest / period:
        texts.append(
            f"No whole number of synchrotron periods, of {period:.0f} turns each, fits the limits "
            "of the delay. Chromaticity then takes part of the echo."
        )
    return texts
