"""The machine code of a ring for one beam, checked against Xsuite and kept on disk."""

import math
import pickle
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lattices.layout import has_nonlinear_lens
from lattices.resonances import resonance_warnings
from lattices.smooth import SmoothRing
from tracking.engines.interface import RefusalError
from tracking.experiment.beam import Beam, sample_beam
from tracking.experiment.experiment import Experiment
from tracking.runtime.cache import kept
from tracking.tracker.compiled.code import MachineCode
from tracking.tracker.compiled.linking import processor
from tracking.tracker.layout import Layout
from tracking.tracker.run import Run

# The probes are wider than the beam, as a kicked beam is.
_WIDENING = 2.0
_MOMENTUM_SPREADS = 4
_FLATTEST = 1e-4
# In units of the kick: the bound on the error with which single precision counts as harmless, and
# the same in a rough run.
_HARMLESS, _HARMLESS_IF_ROUGH = 0.002, 0.02
# These spare the building of a useless code. After a turn in single precision, IOTA's 115 elements
# leave 2e-6 beam sizes. The thousands of steps in the bends of the PS leave 2e-4, and of SLS 0.1.
_LEAST_DIFFERENCE, _MOST_ELEMENTS = 1.5e-6, 300


@dataclass(frozen=True, eq=False)
class Program:
    """`difference` is how far a typical probe is from Xsuite's after one turn, in beam sizes.

    `openings` has s, the half-axes, the centre and the roundness of a shape within each aperture.
    """

    code: MachineCode
    difference: float
    openings: list[list[float]]

    def error_in(self, experiment: Experiment) -> float:
        """A bound on the envelope's error: that of each turn may add up over the run."""
        return _added_up(self.difference, experiment)


def _added_up(difference: float, experiment: Experiment) -> float:
    return difference * experiment.turns / max(experiment.first_amplitude, 1.0)


def quickest_layout(experiment: Experiment, run: Run) -> Layout:
    """In single precision, which takes half the time, if its probes show that to be harmless."""
    double, allowed = Layout.of(run), _HARMLESS_IF_ROUGH if experiment.rough else _HARMLESS
    single = replace(double, in_single_precision=True)
    is_harmless = (
        _may_be_single(experiment)
        and _added_up(_LEAST_DIFFERENCE, experiment) <= allowed
        and _added_up(_difference(single, experiment.beam), experiment) <= allowed
    )
    return single if is_harmless else double


def _may_be_single(experiment: Experiment) -> bool:
    ring = experiment.ring
    # The smooth ring's rotation would not keep its amplitudes.
    if experiment.needs_double_precision or isinstance(ring, SmoothRing):
        return False
    # Chaos makes much of rounding, but more of the noise of space charge.
    is_chaotic = has_nonlinear_lens(ring.spans) or resonance_warnings(ring.optics.tunes)
    is_noisy = experiment.rough or experiment.space_charge is not None
    return len(ring.spans) <= _MOST_ELEMENTS and (is_noisy or not is_chaotic)


@lru_cache(maxsize=8)
def _difference(layout: Layout, beam: Beam) -> float:
    try:
        return program_for(layout, beam).difference
    except RefusalError:
        return math.inf


def program_for(layout: Layout, beam: Beam) -> Program:
    """One code serves every current."""
    return _kept_program(layout, replace(beam, wake=0.0))


@lru_cache(maxsize=8)
def _kept_program(layout: Layout, beam: Beam) -> Program:
    identity = f"{layout!r} {beam!r} {layout.ring.fingerprint} {processor()}"
    return pickle.loads(
        kept("tracker", identity, lambda: pickle.dumps(checked_program(layout, beam)))
    )


def checked_program(layout: Layout, beam: Beam) -> Program:
    # Only this needs Xsuite.
    from tracking.engines.openings import openings_of
    from tracking.tracker.compiled import building
    from tracking.tracker.compiled.magnets import NoMapError

    ring, line, reach = layout.ring, layout.line(), _MOMENTUM_SPREADS * beam.momentum_spread
    if beam.given:
        reach = max(reach, float(np.abs(beam.given.particles.delta).max()))
    try:
        code = building.ring_code(layout, line, reach, bool(resonance_warnings(ring.optics.tunes)))
    except NoMapError as error:
        raise RefusalError("compiled", f"it has no map for the ring's {error}") from None
    sample, start = (
        sample_beam.__wrapped__(beam, ring.optics, building.PROBES, 13),
        ring.optics_at(0.0),
    )
    probes = replace(sample, normalised=_WIDENING * sample.normalised).phase_space(start)
    ours, theirs = building.one_turn_in_both(code, line, ring.particle, probes)
    # One probe may graze an aperture.
    if np.count_nonzero(np.isnan(ours[0]) != np.isnan(theirs[0])) > 1:
        raise RefusalError("compiled", "it loses other probes than Xsuite does")
    gap = (ours - theirs)[:, np.isfinite(ours[0] + theirs[0])]
    # The particles of a file may have no size at all in the other plane.
    sizes = np.sqrt(
        np.maximum(np.repeat(beam.emittances, 2), _FLATTEST * bool(beam.given) * beam.emittance)
    )
    transverse = np.linalg.solve(start.normalising, gap[:4]) / sizes[:, None]
    # What counts of ζ is the phase of the RF or of a pulse.
    distances = np.abs(np.vstack([transverse, gap[4] / ring.optics.circumference])).max(axis=0)
    if not (worst := distances.max(initial=0.0)) <= building.MOST_DIFFERENCE:
        raise RefusalError("compiled", f"its probes end {worst:.2g} σ from Xsuite's after a turn")
    return Program(code, float(np.median(distances)) if distances.size else 0.0, openings_of(line))
