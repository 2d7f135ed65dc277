"""The yardstick of the speed benchmarks: the study tracked as one would in Xsuite alone."""

import time

import xtrack as xt

from lattices.insertion import add_kickers, insert_thin
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.study.study import Study
from tracking.tracker.xsuite import to_xsuite


def plain_xsuite_seconds(study: Study) -> float:
    """The processor time of one `line.track` on one core, with the engines' own line and beam.

    The line has `bend-kick-bend` bends with one kick, and its idle elements merged into drifts. Its
    set-up is not counted.
    """
    experiment = prepare(study)
    line = add_kickers(
        experiment.ring.line(experiment.beam.bunched), experiment.ring, experiment.kickers
    )
    monitor = xt.BeamStatsMonitor(stop_at_turn=experiment.turns, stats=["mean_x", "mean_px"])
    insert_thin(line, "monitor", monitor, study.monitor.at)
    line.build_tracker()
    particles = to_xsuite(run_of(experiment).coordinates, experiment.ring.particle)
    start = time.process_time()
    line.track(particles, num_turns=experiment.turns)
    return time.process_time() - start
