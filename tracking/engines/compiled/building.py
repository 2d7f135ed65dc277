"""From a ring to its machine code, which must then take a few probes where Xsuite takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from lattices.insertion import add_kickers, insert_thin
from lattices.resonances import resonance_warnings
from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.engines.compiled.elements import steps_of
from tracking.engines.compiled.lumping import ROUNDING, TOLERANCE, lumped
from tracking.engines.compiled.machine import Code, compiled
from tracking.engines.compiled.maps import edges, kicks, timing
from tracking.engines.compiled.openings import openings_of
from tracking.engines.compiled.state import Step
from tracking.engines.compiled.swarm import coordinates_of, empty_sums, swarm_of
from tracking.engines.interface import RefusalError
from tracking.engines.stations import line_with_stations, station_name
from tracking.engines.xsuite import COORDINATES, to_xsuite
from tracking.experiment.beam import Beam, sample_beam

PROBES = 64
# In beam sizes after one turn, for the worst probe.
MOST_DIFFERENCE = 1e-3
_MONITOR = "echo_monitor"
# The probes are wider than the beam, as a kicked beam is.
_WIDENING = 2.0
_MOMENTUM_SPREADS, _LEAST_REACH = 4, 2e-4


def checked_code(
    ring: Ring,
    beam: Beam,
    kickers: Sequence[TimedKicker],
    monitor_at: float,
    stations: Sequence[float] = (),
) -> tuple[Code, float, list[list[float]]]:
    """The code, its probes' median distance from Xsuite's in beam sizes, and the `openings_of`."""
    line = line_with_stations(ring, beam.bunched, stations, [xt.Marker() for _ in stations])
    add_kickers(line, ring, kickers)
    insert_thin(line, _MONITOR, xt.Marker(), monitor_at)
    special = {_MONITOR: [Step(timing.pause, (timing.MONITOR, 0)), Step(timing.monitor)]} | {
        f"{kicker.name}.kick{index + 1}": [Step(timing.pause, (number, index))]
        for number, kicker in enumerate(kickers)
        for index in range(kicker.slices)
    }
    for index in range(len(stations)):
        special[station_name(index)] = [Step(timing.pause, (timing.STATION, index))]
    steps = steps_of(line, ring, beam.bunched, special)
    reach, tolerance = max(_MOMENTUM_SPREADS * beam.momentum_spread, _LEAST_REACH), TOLERANCE
    if _invites_chaos(ring, steps):
        steps, tolerance = list(map(_with_whole_fringe, steps)), ROUNDING
    code = compiled(lumped(steps, reach, tolerance))
    distances = _distances(code, line, ring, beam)
    if not (worst := distances.max(initial=0.0)) <= MOST_DIFFERENCE:
        raise RefusalError("compiled", f"its probes end {worst:.2g} σ from Xsuite's after a turn")
    return code, float(np.median(distances)) if distances.size else 0.0, openings_of(line)


def _invites_chaos(ring: Ring, steps: Sequence[Step]) -> bool:
    """Chaos makes much of a small difference, so there the code takes no short cuts."""
    has_lens = any(step.map is kicks.nonlinear_lens for step in steps)
    return has_lens or bool(resonance_warnings(ring.optics.tunes))


def _with_whole_fringe(step: Step) -> Step:
    is_short = step.map is edges.square_fringe
    return Step(edges.dipole_fringe, (*step.arguments, 0.0)) if is_short else step


def _distances(code: Code, line: xt.Line, ring: Ring, beam: Beam) -> Array:
    sample = sample_beam.__wrapped__(beam, ring.optics, PROBES, 13)
    probes, start = replace(sample, normalised=_WIDENING * sample.normalised), ring.optics_at(0.0)
    swarm = swarm_of(probes.phase_space(start), ring.particle.beta)
    code.run(swarm, 1, empty_sums(1))
    ours = coordinates_of(swarm)
    tracked = to_xsuite(probes, ring)
    line.track(tracked)
    tracked.sort(interleave_lost_particles=True)
    is_there = tracked.state > 0
    # One probe may graze an aperture.
    if np.count_nonzero(is_there != np.isfinite(ours[0])) > 1:
        raise RefusalError("compiled", "it loses other probes than Xsuite does")
    gap = ours - [getattr(tracked, name) for name in (*COORDINATES, "zeta")]
    sizes = np.sqrt(np.repeat([beam.emittance_x, beam.emittance_y], 2))[:, None]
    transverse = np.linalg.solve(start.normalising, gap[:4]) / sizes
    # What counts of ζ is the phase of the RF or of a pulse.
    errors = np.vstack([transverse, gap[4] / ring.optics.circumference])
    return np.abs(errors[:, is_there & np.isfinite(ours[0])]).max(axis=0)
