"""Where a plan's search begins: its detuning, its evaluator, and roughly its hardest kick."""

import math
from dataclasses import dataclass, replace

from kickers.errors import InputError, warn
from tracking.analysis.advice import DETUNING_KEYS
from tracking.analysis.outlook import LONGEST_DELAY
from tracking.experiment.kicks import plane_of
from tracking.jobs.plan.cost import operations_of, seconds_for
from tracking.jobs.plan.guess import Guess
from tracking.jobs.plan.limits import KICK_SIGMA, LOSSES, Limits, limits_of
from tracking.jobs.plan.search import Given, VoltageSearch
from tracking.jobs.plan.trials import (
    Evaluator,
    RoughEvaluator,
    Setting,
    Trial,
    as_tracked,
    needs_rough_runs,
    rough_particles,
    roughened,
)
from tracking.output.wording import duration
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import EXPECTED, Progress, silent
from tracking.runtime.turns import enough_turns
from tracking.study.study import Study

_FIRST_KICK = 2.0
# The search's sampling error, in units of the kick.
_SEARCH_ERROR = 0.007
_SEARCH_PARTICLES = (2**14, 2**20)
# The predicted echo takes up to half a minute of a core, unless it then has too few particles.
_MOST_OPERATIONS, _FEWEST_TRACKED = 1e12, 2048
# About so many make a plan.
_TRIALS = 35
# In turns and in s: a search that is long in both, or long and hopeless by the theory, goes on only
# if the study asks for its delay.
_LONG_DELAY, _LONG_WAIT = 10_000, 300.0
# A ring that loses more than this share of an unkicked beam is no place for an echo.
_MOST_OWN_LOSSES, _IDLE_PARTICLES = 0.2, 8192
_DETUNINGS_A_SIGN = 5
# A smaller detuning, or a negative one, must give more than the search's noise to be taken.
_BETTER = 1.03


@dataclass(frozen=True)
class Start:
    """`study` has the detuning of the `search`."""

    study: Study
    search: VoltageSearch
    kicked: Trial

    @property
    def kick(self) -> float:
        """In beam sizes."""
        return abs(self.kicked.setting.dipole_voltage) * self.search.guess.kick_per_volt

    @property
    def decoherence(self) -> int:
        return self.search.guess.decoherence(self.kick)

    @property
    def size(self) -> float:
        return self.kicked.size if self.search.allows(self.kicked) else 0.0


def best_start(study: Study, given: Given, progress: Progress) -> tuple[Start, dict[float, Trial]]:
    """With `limits.detuning`, also the detunings tried. Each sign halves while the echo gains."""
    if (limit := study.limits.detuning) is None:
        progress("Finding the hardest kick", 0, 1)
        start = _start_of(study, given, progress)
        progress("Finding the hardest kick", 1, 1)
        return start, {}
    starts: dict[float, Start] = {}
    errors = []
    for sign in (1, -1):
        last = 0.0
        for halvings in range(_DETUNINGS_A_SIGN):
            progress(
                "Trying detunings", halvings + _DETUNINGS_A_SIGN * (sign < 0), 2 * _DETUNINGS_A_SIGN
            )
            detuning = sign * limit / 2**halvings
            try:
                with gathered():
                    start = _start_of(
                        _with_detuning(study, detuning), given, silent if starts else progress
                    )
            except InputError as error:
                errors.append(error)
                continue
            if halvings and start.decoherence > start.search.limits.delay:
                break
            starts[detuning] = start
            if not start.kicked.decohered or (last and start.size < _BETTER * last):
                break
            last = start.size
    progress("Trying detunings", 2 * _DETUNINGS_A_SIGN, 2 * _DETUNINGS_A_SIGN)
    if not starts:
        raise errors[0]
    largest = max(start.size for start in starts.values())
    best = next(start for start in starts.values() if _BETTER * start.size >= largest)
    return best, {detuning: start.kicked for detuning, start in sorted(starts.items())}


def _with_detuning(study: Study, detuning: float) -> Study:
    """In a lattice, one knob sets the detunings of both planes."""
    others = {} if study.ring.lattice == "smooth" else dict.fromkeys(DETUNING_KEYS)
    return study.with_values(others | {DETUNING_KEYS[plane_of(study)]: detuning})


def _start_of(study: Study, given: Given, progress: Progress) -> Start:
    guess, seed = Guess(study), study.simulation.seed + 1
    limits = limits_of(study, guess, KICK_SIGMA)
    by_voltage = abs(given.dipole or limits.dipole_voltage) * guess.kick_per_volt
    kick = by_voltage if given.dipole else min(max(guess.room, 0.5), limits.kick_sigma, by_voltage)
    voltage = math.copysign(kick / guess.kick_per_volt, study.require("dipole").voltage or 1)
    sign = study.require("quadrupole").voltage or 1.0
    longest = Setting(voltage, sign, limits_of(study, guess, kick).delay)
    is_rough = needs_rough_runs(as_tracked(study, longest))

    def search_for(kick: float) -> VoltageSearch:
        """A soft kick drowns in sampling noise, and needs more particles."""
        fewest, most = _SEARCH_PARTICLES
        needed = (1 / kick**2 + 0.5) / _SEARCH_ERROR**2
        particles = min(fewest * math.ceil(needed / fewest), most)
        if is_rough:
            particles = rough_particles(study, kick)
        evaluator = (RoughEvaluator if is_rough else Evaluator)(study, particles, seed)
        return VoltageSearch(evaluator, guess, limits_of(study, guess, kick, is_rough), given)

    search = search_for(max(kick, _FIRST_KICK))
    search = replace(search, limits=limits_of(study, guess, kick, is_rough))
    first = search.first_setting(voltage, sign, first_delay(guess, search.limits, kick))
    foresee(search, first, progress)
    kicked, _ = search.hardest_kick(first)
    if not is_rough and (losses := room_for_losses(search, kicked)):
        return _start_of(study.with_values({"limits.losses": losses}), given, progress)
    if search.evaluator.is_costly and not is_rough:
        foresee(search, kicked.setting, progress)
    if not search.allows(kicked):
        return Start(study, search, replace(kicked, setting=first))
    kick = abs(kicked.setting.dipole_voltage) * guess.kick_per_volt
    finer, is_costly = search_for(kick), search.evaluator.is_costly
    if is_costly > is_rough or finer.evaluator.particles <= search.evaluator.particles:
        finer = replace(finer, evaluator=search.evaluator)
    return Start(study, replace(finer, limits=limits_of(study, guess, kick, is_costly)), kicked)


def room_for_losses(search: VoltageSearch, kicked: Trial) -> float | None:
    """In place of the default limit, where the ring's own losses leave no room for a kick."""
    study, setting = search.evaluator.study, kicked.setting
    is_soft = abs(setting.dipole_voltage) * search.guess.kick_per_volt < 1
    if study.limits.losses or kicked.lost < LOSSES / 2:
        return None
    if search.allows(kicked) and not is_soft:
        return None
    idle = Setting(1e-3 * setting.dipole_voltage, 1e-3 * setting.quadrupole_voltage, setting.delay)
    own = Evaluator(study, _IDLE_PARTICLES, study.simulation.seed + 1)(idle).lost
    return round(LOSSES + own, 3) if LOSSES / 4 < own < _MOST_OWN_LOSSES else None


def warn_of_own_losses(given: Study, used: Study) -> None:
    if used.limits.losses != given.limits.losses:
        warn(
            f"The ring loses {used.require('limits.losses') - LOSSES:.1%} of the beam with no "
            f"kick, so limits.losses is {used.limits.losses:.1%} in place of {LOSSES:.0%}. A "
            "smaller emittance would allow a harder kick."
        )


def first_delay(guess: Guess, limits: Limits, kick: float) -> int:
    """The first that refocuses a bunch, from twice the time that the first signal lasts."""
    shortest = min(max(2 * guess.decoherence(kick), limits.shortest_delay), limits.delay)
    return guess.delays(shortest, limits.delay)[0]


def fresh_particles(search: VoltageSearch, setting: Setting) -> int:
    """Those that the predicted echo is tracked on: thrice the search's, if that is affordable."""
    evaluator, study = search.evaluator, search.evaluator.study
    if evaluator.tracks_current:
        usual = as_tracked(study.with_values({"simulation.particles": None}), setting)
        return max(usual.particle_count, study.simulation.particles)
    affordable = int(_MOST_OPERATIONS / (evaluator.operations * enough_turns(setting.delay)))
    kick = abs(setting.dipole_voltage) * search.guess.kick_per_volt
    fewest = _FEWEST_TRACKED * min(math.ceil(4 / kick**2), 8)
    return max(min(3 * evaluator.particles, affordable), fewest)


def foresee(search: VoltageSearch, first: Setting, progress: Progress, plans: int = 1) -> None:
    """Say how long so many `plans` will take, or refuse a wait that weak detuning would cause."""
    study, guess = search.evaluator.study, search.guess
    kick = abs(first.dipole_voltage) * guess.kick_per_volt
    seconds = _expected_seconds(search, first)
    is_slow = seconds > _LONG_WAIT and (
        first.delay > _LONG_DELAY or not guess.best_proposal(guess.kicks_within(kick))
    )
    is_held = abs(first.dipole_voltage) >= search.limits.dipole_voltage
    held = " limits.dipole_voltage allows no harder kick." * is_held
    with study.blame():
        if guess.decoherence(kick) > LONGEST_DELAY:
            raise guess.weak_detuning(kick, held)
        if is_slow and not (study.limits.delay or study.limits.shortest_delay):
            raise guess.weak_detuning(
                kick,
                f"{held} As it is, the search would take about {duration(plans * seconds)}. To go "
                f"on all the same, set limits.delay = {first.delay}.",
            )
    progress(f"{EXPECTED} about {duration(float(f'{plans * seconds:.1g}'))}", 1, 1)


def _expected_seconds(search: VoltageSearch, first: Setting) -> float:
    """Unless they track a current, the later trials are about twice as long as the `first`."""
    evaluator, longer = search.evaluator, 1 if search.evaluator.tracks_current else 2
    turns = enough_turns(min(longer * first.delay, search.limits.delay))
    experiment = as_tracked(evaluator.study, first)
    if evaluator.tracks_current:
        tracked, each = evaluator.particles, operations_of(roughened(experiment, first))
    else:
        tracked = (evaluator.tracked_particles if evaluator.is_costly else evaluator.stand_ins)(
            first
        )
        each = evaluator.operations
    last = fresh_particles(search, first) * operations_of(experiment)
    return seconds_for(turns * (_TRIALS * tracked * each + last), _TRIALS, experiment.cores)
