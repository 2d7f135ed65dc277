"""The bunch's longitudinal field as an effect of the tracker."""

import math

import numpy as np

from tracking.experiment.bunch import rf_of
from tracking.experiment.collective.bunches import bunch_count, matched_bunch
from tracking.experiment.experiment import Experiment
from tracking.tracker.effects.effect import Effect
from tracking.tracker.effects.longitudinal import LongitudinalKicks

# In rms lengths. The shortest wave leaves a Gaussian's curvature right to 0.1%.
_REACH, _SHORTEST_WAVE = 8.0, 1.0
# That wave then turns by 1.2 rad in a step, where a leapfrog is stable up to 2.
_STEPS_A_PERIOD = 32
# A mismatched bunch is resolved while it shrinks by up to this factor.
_MOST_SHRINKING = 8


def longitudinal_effects(experiment: Experiment) -> list[Effect]:
    ring, beam, turns = experiment.ring, experiment.beam, experiment.tracked_turns
    if not beam.wake:
        return []
    rf, bunch = rf_of(ring.optics), matched_bunch(ring, beam)
    spacing = ring.optics.circumference / bunch_count(ring, beam) if rf.bucket else math.inf
    shortest = longest = bunch.length
    if beam.given:
        offsets = beam.given.particles.zeta - bunch.centre
        offsets = offsets - spacing * np.rint(offsets / spacing) if rf.bucket else offsets
        longest = max(longest, math.sqrt(np.mean(offsets**2)))
        shortest = max(min(shortest, float(offsets.std())), longest / _MOST_SHRINKING)
    step = max(math.floor(1 / (_STEPS_A_PERIOD * max(rf.synchrotron_tune, bunch.tune))), 1)
    sizes = bunch.centre, _REACH * longest, spacing, _SHORTEST_WAVE * shortest
    return [LongitudinalKicks(ring.optics_at(0.0), beam.wake, turns[::step], *sizes)]
