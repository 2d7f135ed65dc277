"""Which effects of the beam's current a run tracks, and with what resolution."""

from dataclasses import replace

from kickers.errors import InputError, warn
from tracking.experiment.bunch import NoEquilibriumError
from tracking.experiment.collective.bunches import matched_bunch
from tracking.experiment.collective.mesh import Resolution, default_resolution
from tracking.experiment.collective.wake import current_at_same_peak, with_wake
from tracking.experiment.experiment import Experiment
from tracking.experiment.intensity.noise import enough_particles
from tracking.experiment.intensity.relevance import (
    negligible_for_bunch,
    scattering_matters,
    space_charge_matters,
)
from tracking.study.study import Study
from tracking.study.tables import SimulationTable

TRACKING_ENGINES = ("auto", "compiled", "xsuite")
_SWITCHES = ("space_charge", "scattering", "longitudinal_space_charge")
_RESOLUTION = {f"space_charge_{name}": name for name in ("kicks", "cell", "slices")}
# The keys that ask for nothing without a current.
_COLLECTIVE_KEYS = (*_SWITCHES, *_RESOLUTION)
NO_CURRENT = dict.fromkeys(
    ["beam.current", "beam.tune_shift", *(f"simulation.{key}" for key in _COLLECTIVE_KEYS)]
)


def with_collective_effects(experiment: Experiment, study: Study) -> Experiment:
    """Each is tracked where it matters, unless its key says otherwise or the engine cannot."""
    simulation, beam = study.simulation, experiment.beam
    asked = [key for key in _COLLECTIVE_KEYS if getattr(simulation, key)]
    if experiment.current is None and asked:
        raise InputError("needs beam.current or beam.tune_shift.", key=f"simulation.{asked[0]}")
    if simulation.longitudinal_space_charge and not beam.bunched:
        raise InputError(
            "has no meaning for a coasting beam, whose even density has no such field. Remove it.",
            key="simulation.longitudinal_space_charge",
        )
    if not experiment.current:
        return experiment
    if simulation.engine not in TRACKING_ENGINES:
        for key in asked:
            warn(f'simulation.{key} has no effect in the {simulation.engine} engine. Take "auto".')
        return experiment
    pushes = longitudinal_switch(simulation)
    pushes = pushes or (pushes is None and experiment.current > negligible_for_bunch(experiment))
    if pushes and beam.momentum_spread:
        experiment = with_own_field(
            experiment, experiment.current, study.beam.tune_shift is not None
        )
    charged, scatters = simulation.space_charge, simulation.scattering
    if scatters or (scatters is None and scattering_matters(experiment)):
        experiment = replace(experiment, scatters=True)
    charged = charged or (charged is None and space_charge_matters(experiment))
    if (charged or pushes or experiment.scatters) and beam.bunched and not beam.momentum_spread:
        raise InputError(
            "= 0 gives a bunch of no length, whose density is infinite. Give it a spread.",
            key="beam.momentum_spread",
        )
    if not charged:
        for key in sorted(_RESOLUTION.keys() & asked):
            warn(f"simulation.{key} has no effect, because space charge is not tracked.")
        return experiment
    experiment = replace(experiment, space_charge=_resolution(experiment, simulation))
    if "particles" in simulation.model_fields_set:
        return experiment
    return replace(experiment, particle_count=enough_particles(experiment))


def longitudinal_switch(simulation: SimulationTable) -> bool | None:
    """Unless its own key is given, it goes off with the transverse force."""
    if simulation.longitudinal_space_charge is None and simulation.space_charge is False:
        return False
    return simulation.longitudinal_space_charge


def with_own_field(experiment: Experiment, current: float, keeps_tune_shift: bool) -> Experiment:
    """With the bunch matched to this `current`, or to that which gives it the same tune shift."""
    ring, beam = experiment.ring, experiment.beam
    try:
        current = current_at_same_peak(ring, beam, current) if keeps_tune_shift else current
        matched_bunch(ring, beam := with_wake(ring, beam, current))
    except NoEquilibriumError as error:
        key = "beam.tune_shift" if keeps_tune_shift else error.key
        raise NoEquilibriumError(error.cause, key) from None
    return replace(experiment, beam=beam, current=current)


def _resolution(experiment: Experiment, simulation: SimulationTable) -> Resolution:
    beam, usual = experiment.beam, default_resolution(experiment.ring, experiment.beam)
    if simulation.space_charge_slices and not beam.bunched:
        raise InputError(
            "has no meaning for a coasting beam, which is one slice. Remove it.",
            key="simulation.space_charge_slices",
        )
    given = {
        name: value for key, name in _RESOLUTION.items() if (value := getattr(simulation, key))
    }
    resolution = replace(usual, **given)
    if resolution.kicks < usual.coarser().kicks:
        warn(
            f"simulation.space_charge_kicks = {resolution.kicks} is too few for these tunes, and "
            f"can give a wrong echo that looks right. The default is {usual.kicks}."
        )
    return resolution
