"""Where the search starts: what the theory says of delays and of the quadrupole's strength."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import j0

from kickers.errors import InputError
from tracking.engines.theory.dephasing import chromatic_factor
from tracking.engines.theory.height import best_strength
from tracking.engines.theory.model import EchoModel
from tracking.engines.theory.parameters import model_of
from tracking.experiment.beam import Beam
from tracking.experiment.bunch import orbits_of
from tracking.experiment.collective.bunches import matched_bunch
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.choice import NO_CURRENT, longitudinal_switch, with_own_field
from tracking.experiment.prepare import current_of, prepare
from tracking.study.study import Study
from tracking.study.tables import MAX_TURNS

DETUNING_KEYS = ("ring.detuning", "ring.vertical_detuning")

# The quadrupole may fire once the first signal has fallen to this share of the kick.
_LEFTOVER = 0.1
_MOST_DELAYS = 7
_LEAST_STEP = 1.25
_DELAYS_IN_A_PERIOD = 41
# Any delay serves to measure the kickers, if the run outlasts their pulses.
_ANY_DELAY = 100_000
# A pulse or train that leaves less than this of a kick has missed the beam, or cancels itself.
_LEAST_EFFECT = 1e-3


class Guess:
    """The theory of a study with 1 V on each kicker. Its own voltages and delay do not count.

    Of its current only the bunch's longitudinal field counts, which sets the synchrotron period.
    """

    def __init__(self, study: Study) -> None:
        for role in ("dipole", "quadrupole"):
            study.require(role)
        volt = NO_CURRENT | {"dipole.voltage": 1.0, "quadrupole.voltage": 1.0}
        delay = study.echo.delay or 1000
        turns = max(_ANY_DELAY, delay + 1)
        experiment = prepare(study.with_values(volt | {"echo.delay": delay, "echo.turns": turns}))
        self.detuning_key = DETUNING_KEYS[experiment.plane]
        with study.blame():
            self.model: EchoModel = model_of(experiment)
        lenses = np.array(self.model.lenses)
        phases = np.exp(4j * np.pi * self.model.tune * np.arange(lenses.size))
        self.kick_per_volt = self.model.kick
        # The lenses of a train add with twice the betatron phase.
        self.lens_per_volt = float(abs(lenses @ phases))
        self.pivot_lag = self.model.pivot - delay
        with study.blame():
            self._check_echo_is_possible(abs(experiment.kick_sigma), abs(experiment.q))
            beam = _matched_beam(study, experiment)
        self._orbits = None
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

    def decoherence(self, kick: float) -> int:
        """The turns until the detuning has damped the first signal for good."""
        turns = np.geomspace(1, 4 / abs(self.model.shear), 512)
        spread = 1 + (self.model.shear * turns) ** 2
        envelope = np.exp(-(kick**2) * (1 - 1 / spread) / 2) / spread
        envelope /= np.hypot(1, self.model.cross_shear * turns)
        return max(10, math.ceil(turns[np.argmax(envelope < _LEFTOVER)]))

    def quadrupole_voltage(self, dipole_voltage: float, delay: int) -> float:
        """The size of the best voltage."""
        strength = best_strength(abs(dipole_voltage) * self.kick_per_volt)
        return strength / (self.lens_per_volt * abs(self.model.shear) * delay)

    def delays(self, shortest: int, longest: int) -> list[int]:
        """A few delays in this range: whole synchrotron periods, where the range holds any."""
        period = self.synchrotron_period
        if period is None or (first := math.ceil(shortest / period)) > longest / period:
            return _geometric_steps(shortest, longest)
        counts = _geometric_steps(first, math.floor(longest / period))
        return sorted({self._refocusing(count * period, shortest, longest) for count in counts})

    def _refocusing(self, delay: float, shortest: int, longest: int) -> int:
        """The delay near this one that refocuses the bunch best.

        Its wide orbits are slower, unless its own field slows the narrow ones more.
        """
        offsets = np.linspace(0, 0.5 / self._typical_tune, _DELAYS_IN_A_PERIOD)
        offsets = np.union1d(-offsets, offsets) if self._orbits else offsets
        delays = np.unique(np.clip(np.rint(delay + offsets - self.pivot_lag), shortest, longest))
        return int(max(delays, key=self.refocused))

    def refocused(self, delay: float) -> float:
        """The share of the echo that chromaticity leaves at this delay."""
        if self._orbits:
            shares, tunes, twists = self._orbits
            swings = 4 * np.sin(math.pi * (delay + self.pivot_lag) * tunes) ** 2
            return abs(float(j0(twists * swings) @ shares))
        model = replace(self.model, lenses=(1.0,), delay=round(delay + self.pivot_lag))
        return abs(float(chromatic_factor(model, 1, np.array([2.0 * model.delay]))[0]))

    def _check_echo_is_possible(self, kick_sigma: float, q: float) -> None:
        if abs(self.model.shear) * (MAX_TURNS // 3) < 1:
            raise InputError(
                "is too small for an echo: without a spread of tunes the beam never decoheres. "
                "Give the ring some, in 1/m.",
                key=self.detuning_key,
            )
        for role, felt, full in (
            ("dipole", self.kick_per_volt, kick_sigma),
            ("quadrupole", self.lens_per_volt, q),
        ):
            if felt <= _LEAST_EFFECT * full or full < 1e-18:
                raise InputError(
                    "has no effect in the echo's plane, at any voltage. Check its roll, its "
                    "max_order, and the timing of its pulse or train.",
                    key=role,
                )


def _matched_beam(study: Study, experiment: Experiment) -> Beam:
    """The beam of an `experiment` with no current, with the study's longitudinal field."""
    beam, current = experiment.beam, current_of(study, experiment.ring, experiment.beam)
    is_off = longitudinal_switch(study.simulation) is False
    if is_off or not (current and beam.bunched and beam.momentum_spread):
        return beam
    # A user's particles are planned for as a matched bunch.
    experiment = replace(experiment, beam=replace(beam, given=None))
    return with_own_field(experiment, current, study.beam.tune_shift is not None).beam


def _geometric_steps(first: int, last: int) -> list[int]:
    """Whole numbers from `first` to `last` in equal ratios."""
    steps = min(_MOST_DELAYS - 1, math.ceil(math.log(last / first, _LEAST_STEP)))
    return sorted({round(value) for value in np.geomspace(last, first, steps + 1).tolist()})
