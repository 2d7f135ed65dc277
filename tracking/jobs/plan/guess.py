"""Where the search starts: the theory's outlook, in volts."""

from dataclasses import replace

from kickers.errors import InputError
from tracking.analysis.advice import DETUNING_KEYS, lack_of_detuning
from tracking.analysis.outlook import LONGEST_DELAY, USUAL_DELAY, Outlook
from tracking.experiment.beam import Beam
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.choice import NO_CURRENT, longitudinal_switch, with_own_field
from tracking.experiment.prepare import current_of, prepare
from tracking.study.study import Study

# Any delay serves to measure the kickers, if the run outlasts their pulses.
ANY_DELAY = 100_000
# A pulse or train that leaves less than this of a kick has missed the beam, or cancels itself.
_LEAST_EFFECT = 1e-3


class Guess(Outlook):
    """For a study with 1 V on each kicker. Its own voltages and delay do not count.

    Of its current only the bunch's longitudinal field counts, which sets the synchrotron period.
    """

    def __init__(self, study: Study) -> None:
        for role in ("dipole", "quadrupole"):
            study.require(role)
        volt = NO_CURRENT | {"dipole.voltage": 1.0, "quadrupole.voltage": 1.0}
        delay = study.echo.delay or 1000
        turns = max(ANY_DELAY, delay + 1)
        experiment = prepare(study.with_values(volt | {"echo.delay": delay, "echo.turns": turns}))
        self.detuning_key = DETUNING_KEYS[experiment.plane]
        with study.blame():
            super().__init__(experiment, _matched_beam(study, experiment))
            self.kick_per_volt, self.lens_per_volt = self.model.kick, self.lens
            self._check_echo_is_possible(abs(experiment.kick_sigma), abs(experiment.q))

    def quadrupole_voltage(self, dipole_voltage: float, delay: int) -> float:
        """The size of the best voltage."""
        return self.best_lens(abs(dipole_voltage) * self.kick_per_volt, delay) / self.lens_per_volt

    def weak_detuning(self, kick: float, remedy: str = "") -> InputError:
        lack = lack_of_detuning(self, kick, USUAL_DELAY)
        return InputError(f"is too small for an echo, at {lack}.{remedy}", self.detuning_key)

    def _check_echo_is_possible(self, kick_sigma: float, q: float) -> None:
        if abs(self.model.shear) * LONGEST_DELAY < 0.1:
            raise self.weak_detuning(self.kicks_within(self.room)[-1])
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
