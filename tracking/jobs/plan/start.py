"""Where a plan's search begins: its detuning, its evaluator, and roughly its hardest kick."""

import math
from dataclasses import dataclass, replace

from kickers.errors import InputError
from tracking.experiment.kicks import plane_of
from tracking.jobs.plan.guess import DETUNING_KEYS, Guess
from tracking.jobs.plan.limits import Limits, limits_of
from tracking.jobs.plan.search import Given, VoltageSearch
from tracking.jobs.plan.trials import (
    Evaluator,
    RoughEvaluator,
    Setting,
    Trial,
    as_tracked,
    needs_rough_runs,
    rough_particles,
)
from tracking.runtime.caveats import gathered
from tracking.runtime.progress import Progress
from tracking.study.study import Study

_FIRST_KICK = 2.0
# The search's sampling error, in units of the kick.
_SEARCH_ERROR = 0.006
_SEARCH_PARTICLES = (2**15, 2**20)
_DETUNINGS_A_SIGN = 5
# A smaller detuning, or a negative one, must give so much more to be taken.
_BETTER = 1.02


@dataclass(frozen=True)
class Start:
    """`study` has the detuning of the `search`, whose evaluator follows so many `particles`."""

    study: Study
    search: VoltageSearch
    particles: int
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
        start = _start_of(study, given, _FIRST_KICK)
        progress("Finding the hardest kick", 1, 1)
        return start, {}
    starts: dict[float, Start] = {}
    errors, kick = [], _FIRST_KICK
    for sign in (1, -1):
        last = 0.0
        for halvings in range(_DETUNINGS_A_SIGN):
            progress(
                "Trying detunings", halvings + _DETUNINGS_A_SIGN * (sign < 0), 2 * _DETUNINGS_A_SIGN
            )
            detuning = sign * limit / 2**halvings
            try:
                with gathered():
                    start = _start_of(_with_detuning(study, detuning), given, kick)
            except InputError as error:
                errors.append(error)
                continue
            if halvings and start.decoherence > start.search.limits.delay:
                break
            starts[detuning] = start
            if start.size:
                kick = start.kick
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


def _start_of(study: Study, given: Given, kick: float) -> Start:
    guess, seed = Guess(study), study.simulation.seed + 1
    decoherence = guess.decoherence(_FIRST_KICK)
    limits = limits_of(study, decoherence)
    voltage = math.copysign(kick / guess.kick_per_volt, study.require("dipole").voltage or 1)
    sign = study.require("quadrupole").voltage or 1.0
    is_rough = needs_rough_runs(as_tracked(study, Setting(voltage, sign, limits.delay)))
    if is_rough:
        limits = limits_of(study, decoherence, is_costly=True)
    delay = first_delay(guess, limits, decoherence)

    def search_for(kick: float) -> tuple[VoltageSearch, int]:
        """A soft kick drowns in sampling noise, and needs more particles."""
        fewest, most = _SEARCH_PARTICLES
        needed = (1 / kick**2 + 0.5) / _SEARCH_ERROR**2
        particles = min(fewest * math.ceil(needed / fewest), most)
        if is_rough:
            particles = rough_particles(study, kick)
        evaluator = (RoughEvaluator if is_rough else Evaluator)(study, particles, seed)
        return VoltageSearch(evaluator, guess, limits, given), particles

    search, particles = search_for(_FIRST_KICK)
    first = search.first_setting(voltage, sign, delay)
    kicked, _ = search.hardest_kick(first)
    if not search.allows(kicked):
        return Start(study, search, particles, replace(kicked, setting=first))
    finer, needed = search_for(abs(kicked.setting.dipole_voltage) * guess.kick_per_volt)
    return Start(study, *((finer, needed) if needed > particles else (search, particles)), kicked)


def first_delay(guess: Guess, limits: Limits, decoherence: int) -> int:
    """The first that refocuses a bunch, from twice the time that the first signal lasts."""
    shortest = min(max(2 * decoherence, limits.shortest_delay), limits.delay)
    return guess.delays(shortest, limits.delay)[0]
