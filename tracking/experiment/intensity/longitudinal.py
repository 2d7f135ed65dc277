"""The bunch's longitudinal field as an effect of the tracker."""

from tracking.experiment.experiment import Experiment
from tracking.tracker.effects.effect import Effect


def longitudinal_effects(experiment: Experiment) -> list[Effect]:
    return []
