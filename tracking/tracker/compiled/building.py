"""From a line to its machine code, and a few probes taken through both."""

from collections.abc import Sequence

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from kickers.particle import Particle
from tracking.tracker.compiled.code import MachineCode, compiled
from tracking.tracker.compiled.elements import steps_of
from tracking.tracker.compiled.lumping import ROUNDING, TOLERANCE, lumped
from tracking.tracker.compiled.maps import edges, kicks
from tracking.tracker.compiled.maps.ripple import rotation_at
from tracking.tracker.compiled.packing import coordinates_of, packed
from tracking.tracker.compiled.state import ROWS, Step
from tracking.tracker.compiled.tracing import DOUBLE, SINGLE
from tracking.tracker.layout import Layout, name_of
from tracking.tracker.xsuite import from_xsuite, to_xsuite

PROBES = 64
# In beam sizes after one turn.
MOST_DIFFERENCE = 1e-3
LEAST_REACH = 2e-4
# No exciter fires so early.
_IDLE_TURN = -(10**9)


def ring_code(layout: Layout, line: xt.Line, reach: float, is_exact: bool = False) -> MachineCode:
    """For the layout's `line`, and |δ| ≤ `reach`. It can pause at the first monitor too."""
    rows = {name: row for row, name in enumerate(line.element_names)}
    monitors = [(rows[name_of("monitor", index)], 0.0) for index in range(len(layout.monitors))]
    pauses = {
        name_of("monitor", 0),
        *(name_of("stop", index) for index in range(len(layout.stops))),
        *(name_of("station", index) for index in range(len(layout.stations))),
        *(
            f"{each.name}.kick{index + 1}"
            for each in layout.kickers
            for index in range(each.slices)
        ),
    }
    steps = steps_of(line, layout.ring.particle, monitors, pauses)
    steps = [rotation_at(layout.ring.optics_at(0.0)), *shortened(steps, reach, is_exact)]
    precision = SINGLE if layout.in_single_precision else DOUBLE
    return compiled(steps, singly=layout.reads_singly, precision=precision)


def shortened(steps: Sequence[Step], reach: float, is_exact: bool = False) -> list[Step]:
    """Chaos makes much of a small difference, so with a nonlinear lens they are always exact."""
    reach = max(reach, LEAST_REACH)
    if is_exact or any(step.map is kicks.nonlinear_lens for step in steps):
        return list(lumped(list(map(_with_whole_fringe, steps)), reach, ROUNDING))
    return list(lumped(steps, reach, TOLERANCE))


def _with_whole_fringe(step: Step) -> Step:
    is_short = step.map is edges.square_fringe
    return Step(edges.dipole_fringe, (*step.arguments, 0.0)) if is_short else step


def one_turn_in_both(
    code: MachineCode, line: xt.Line, particle: Particle, probes: Array
) -> tuple[Array, Array]:
    """The probes after a turn of the code, and after one of Xsuite's, with no exciter firing."""
    turns = np.full(probes.shape[1], _IDLE_TURN)
    ours = packed(probes, particle.beta, turns if code.rows > len(ROWS) else None, code.precision)
    code.run(ours, 1)
    line.track(theirs := to_xsuite(probes, particle, at_turn=turns))
    return coordinates_of(ours)[:, : turns.size], from_xsuite(theirs)
