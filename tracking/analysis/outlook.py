"""What the theory expects of other kicks, lenses and delays in an experiment's ring."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import j0

from tracking.analysis.fading import Fadings
from tracking.analysis.pipe import acceptance_of
from tracking.engines.theory.dephasing import chromatic_factor
from tracking.engines.theory.height import best_strength
from tracking.engines.theory.model import BeyondTheoryError, EchoModel
from tracking.engines.theory.parameters import model_of
from tracking.experiment.beam import Beam
from tracking.experiment.bunch import orbits_of
from tracking.experiment.collective.bunches import matched_bunch
from tracking.experiment.experiment import Experiment
from tracking.runtime.turns import MAX_TURNS

LONGEST_DELAY = MAX_TURNS // 3
# In beam sizes: kicks from a usual one to the hardest that a plan takes.
KICKS = (3.0, 6.0, 10.0, 20.0, 30.0)
# An echo of this share of the kick is easily seen, and so many turns are soon tracked.
GOOD_ECHO, USUAL_DELAY = 0.25, 2000
FAINTEST_ECHO = 0.05

# The quadrupole may fire once the first signal has fallen to this share of the kick.
_LEFTOVER = 0.1
# A stronger lens stirs the other plane, and splits the echo.
_GENTLE_LENS = 0.15
# In beam sizes: about 2% of a kicked beam go further than this beyond the kick.
_TAIL = 2.4
_SHORTEST_DELAY, _MOST_DELAYS = 10, 7
_LEAST_STEP = 1.25
_DELAYS_IN_A_PERIOD = 41


@dataclass(frozen=True)
class Proposal:
    """A `kick` in beam sizes, a lens `q` and a `delay`, and the `height` of their echo."""

    kick: float
    q: float
    delay: int
    height: float


def rough_model(experiment: Experiment) -> EchoModel:
    """A bucket that the theory cannot take becomes linear. It serves to guess, and no more."""
    try:
        return model_of(experiment, quick=True)
    except BeyondTheoryError:
        if not (experiment.beam.bunched and (rf := experiment.ring.optics.rf)):
            raise
    coasting = replace(experiment, beam=replace(experiment.beam, bunched=False, wake=0.0))
    return replace(model_of(coasting, quick=True), synchrotron_tune=rf.synchrotron_tune)


class Outlook:
    """The `beam` may have a longitudinal field that the experiment's lacks."""

    def __init__(self, experiment: Experiment, beam: Beam | None = None) -> None:
        self.experiment, self.model = experiment, rough_model(experiment)
        self.pivot_lag = self.model.pivot - experiment.delay
        beam, self._orbits = beam or experiment.beam, None
        self.synchrotron_tune = self._typical_tune = self.model.synchrotron_tune
        if beam.wake and self.synchrotron_tune:
            bunch = matched_bunch(experiment.ring, beam)
            self.synchrotron_tune, self._typical_tune = bunch.central_tune, bunch.tune
        if beam.wake and self.model.chromatic_spread:
            # The chromatic phase at the echo is 2πξ/(ηC) times ζ(2τ) − 2ζ(τ) + ζ(0).
            optics = experiment.ring.optics
            shares, tunes, halves = orbits_of(optics, beam.momentum_spread, beam.wake)
            twist = math.tau * optics.chromaticity[beam.plane] / optics.slip_factor
            self._orbits = shares, tunes, twist * halves / optics.circumference

    @property
    def synchrotron_period(self) -> float | None:
        """In turns: of small oscillations, or at a current of typical ones. None if coasting."""
        return 1 / self._typical_tune if self._typical_tune else None

    @property
    def lens(self) -> float:
        """The experiment's own |q|. The lenses of a train add with twice the betatron phase."""
        lenses = np.array(self.model.lenses)
        return float(abs(lenses @ np.exp(4j * np.pi * self.model.tune * np.arange(lenses.size))))

    @cached_property
    def room(self) -> float:
        """About the hardest kick that the apertures let through, in beam sizes."""
        beam = self.experiment.beam
        return math.sqrt(acceptance_of(self.experiment)[beam.plane] / beam.emittance) - _TAIL

    def decoherence(self, kick: float) -> int:
        """The turns until the detuning has damped the first signal for good."""
        turns = np.geomspace(1, 4 / max(abs(self.model.shear), 1e-15), 512)
        spread = 1 + (self.model.shear * turns) ** 2
        envelope = np.exp(-(kick**2) * (1 - 1 / spread) / 2) / spread
        envelope /= np.hypot(1, self.model.cross_shear * turns)
        return max(_SHORTEST_DELAY, math.ceil(turns[np.argmax(envelope < _LEFTOVER)]))

    def best_lens(self, kick: float, delay: int) -> float:
        return best_strength(kick) / (max(abs(self.model.shear), 1e-15) * delay)

    def delays(self, shortest: int, longest: int) -> list[int]:
        """A few delays in this range: whole synchrotron periods, where the range holds any."""
        period = self.synchrotron_period
        if period is None or (first := math.ceil(shortest / period)) > longest / period:
            return _geometric_steps(shortest, longest)
        counts = _geometric_steps(first, math.floor(longest / period))
        return sorted({self._refocusing(count * period, shortest, longest) for count in counts})

    def refocused(self, delay: float) -> float:
        """The share of the echo that chromaticity leaves at this delay."""
        if self._orbits:
            shares, tunes, twists = self._orbits
            swings = 4 * np.sin(math.pi * (delay + self.pivot_lag) * tunes) ** 2
            return abs(float(j0(twists * swings) @ shares))
        model = replace(self.model, lenses=(1.0,), delay=round(delay + self.pivot_lag))
        return abs(float(chromatic_factor(model, 1, np.array([2.0 * model.delay]))[0]))

    def proposal(self, kick: float, delay: int) -> Proposal:
        """With the best lens."""
        q = self.best_lens(kick, delay)
        if delay < self.decoherence(kick) or q > 3 * _GENTLE_LENS:
            return Proposal(kick, q, delay, 0.0)
        model = replace(self.model, kick=kick, lenses=(q,), delay=delay)
        height = Fadings(self.experiment, model).whole_height(delay) * self.refocused(delay)
        return Proposal(kick, q, delay, height)

    def best_proposal(
        self, kicks: Sequence[float], longest: int = LONGEST_DELAY
    ) -> Proposal | None:
        """The first of these kicks that soon gives a good echo, or else the highest echo."""
        tried = []
        for proposal in itertools.chain(*(self._proposals(kick, longest) for kick in kicks)):
            if proposal.height >= GOOD_ECHO and proposal.delay <= USUAL_DELAY:
                return proposal
            tried.append(proposal)
        enough = max(min(max((p.height for p in tried), default=0), GOOD_ECHO), FAINTEST_ECHO)
        return min((p for p in tried if p.height >= enough), key=lambda p: p.delay, default=None)

    def kicks_within(self, hardest: float) -> list[float]:
        hardest = max(min(hardest, KICKS[-1]), 0.5)
        return [*(kick for kick in KICKS if kick < hardest), hardest]

    def needed_detuning(self, kick: float, delay: int) -> float:
        """The least size in 1/m, with what bunching adds, for an echo of this kick and delay."""
        shear = max(abs(self.model.shear), 1e-15)
        winding = max(min(2.2 / kick, 3.0), best_strength(kick) / _GENTLE_LENS)
        return max(winding / delay, shear) / (math.tau * self.experiment.beam.emittance)

    def lasting(self, kick: float, delay: int) -> tuple[int, str | None]:
        """A delay up to this one that an echo survives, if the ring has the detuning for it.

        With a shorter one comes the cause that forbids the longer.
        """
        cause = None
        while delay >= 2 * _SHORTEST_DELAY:
            shear = math.tau * self.experiment.beam.emittance * self.needed_detuning(kick, delay)
            lens = best_strength(kick) / (shear * delay)
            model = replace(self.model, shear=shear, kick=kick, lenses=(lens,), delay=delay)
            fadings = Fadings(self.experiment, model)
            if fadings.whole_height(delay) >= fadings.height(delay) / 2:
                break
            cause = min(fadings.causes, key=lambda each: fadings.factor(each, delay))
            delay //= 2
        return delay, cause

    def _proposals(self, kick: float, longest: int) -> Iterator[Proposal]:
        shortest = max(self.decoherence(kick), math.ceil(self.best_lens(kick, 1) / _GENTLE_LENS))
        reach = max(3 * shortest, math.ceil(shortest + 2 * (self.synchrotron_period or 0)))
        if shortest <= longest:
            delays = self.delays(shortest, min(reach, longest))
            # Where chromaticity is weak, a bunch need not wait for a whole period.
            for delay in sorted({shortest, *delays[:3]}):
                yield self.proposal(kick, delay)

    def _refocusing(self, delay: float, shortest: int, longest: int) -> int:
        """The delay near this one that refocuses the bunch best.

        Its wide orbits are slower, unless its own field slows the narrow ones more.
        """
        offsets = np.linspace(0, 0.5 / self._typical_tune, _DELAYS_IN_A_PERIOD)
        offsets = np.union1d(-offsets, offsets) if self._orbits else offsets
        delays = np.unique(np.clip(np.rint(delay + offsets - self.pivot_lag), shortest, longest))
        return int(max(delays, key=self.refocused))


def _geometric_steps(first: int, last: int) -> list[int]:
    """Whole numbers from `first` to `last` in equal ratios."""
    steps = min(_MOST_DELAYS - 1, math.ceil(math.log(last / first, _LEAST_STEP)))
    return sorted({round(value) for value in np.geomspace(last, first, steps + 1).tolist()})
