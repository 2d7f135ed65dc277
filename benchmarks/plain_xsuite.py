"""The yardstick of the speed benchmarks: the study tracked as one would in Xsuite alone."""

import time

import xtrack as xt

from lattices.insertion import insert_thin, kicked_line
from tracking.engines.xsuite import to_xsuite
from tracking.experiment import prepare
from tracking.study.study import Study


def plain_xsuite_seconds(study: Study) -> float:
    """The processor time of one `line.track` on one core, with the engines' own line and beam.

    The line has `bend-kick-bend` bends with one kick, and its idle elements merged into drifts. Its
    set-up is not counted.
    """
    experiment = prepare(study)
    line = kicked_line(experiment.ring, experiment.kickers, experiment.beam.bunched)
    monitor = xt.BeamStatsMonitor(stop_at_turn=experiment.turns, stats=["mean_x", "mean_px"])
    insert_thin(line, "monitor", monitor, study.monitor.at)
    line.build_tracker()
    particles = to_xsuite(experiment.particles, experiment.ring)
    start = time.process_time()
    line.track(particles, num_turns=experiment.turns)
    return time.process_time() - start
