"""What a user's line and particles may have that the tracker lacks."""

import numpy as np
import xobjects as xo
import xtrack as xt

from kickers.arrays import Indices
from kickers.errors import InputError
from kickers.particle import Particle, as_particle
from lattices.xsuite.support import check_xsuite

# Settings of a line, by the names under which a user has made them.
_SETTINGS = {
    "configure_radiation": "_radiation_model",
    "configure_spin": "_spin_model",
    **{
        name: name
        for name in ("energy_program", "enable_time_dependent_vars", "skip_end_turn_actions")
    },
}
_HARMLESS = ("XTRACK_GLOBAL_XY_LIMIT", "XTRACK_USE_EXACT_DRIFTS")


def check_line(line: xt.Line) -> None:
    """It builds the line's tracker, as `line.track` would."""
    check_xsuite()
    if line.mode == "compose":
        line.end_compose()
    found = [name for name, attribute in _SETTINGS.items() if getattr(line, attribute)]
    usual = xt.Line().config
    found += [
        key
        for key, value in line.config.items()
        if key not in _HARMLESS and value != usual.get(key, False)
    ]
    found += ["reset_s_at_end_turn = False"] * (not line.reset_s_at_end_turn)
    if not found and line.element_names:
        if line.tracker is None:
            line.build_tracker(compile=False)
        found += [flag for flag, is_set in line.tracker.track_flags.flags.items() if is_set]
        found += ["a GPU context"] * (not isinstance(line._context, xo.ContextCpu))
    if found or not line.element_names:
        raise InputError(
            f"has {', '.join(found) or 'no elements'}, which only line.track can follow.", "line"
        )


def reference_of(particles: xt.Particles, rows: Indices) -> Particle:
    """That of the particles in these rows, which are alive."""
    if not rows.size:
        raise InputError("holds no particle that is alive.", key="particles")
    usual = {"p0c": particles.p0c[rows[0]], "chi": 1, "charge_ratio": 1, "ax": 0, "ay": 0}
    for name, value in usual.items():
        if np.any(getattr(particles, name)[rows] != value):
            raise InputError(
                f"has a {name} other than {value:g}, which only line.track can follow.", "particles"
            )
    if particles.start_tracking_at_element > 0 or particles.at_element[rows].any():
        raise InputError(
            "must be at the start of the line. End their turn with line.track.", "particles"
        )
    return as_particle(particles, rows[0])
