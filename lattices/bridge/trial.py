"""A ring tried in TRACK, whose bends are simpler than those of TWISS: expanded and linear."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.madx.element import Element
from lattices.madx.paraxial import with_paraxial_drifts
from lattices.madx.session import madx_session
from lattices.madx.tracking import EMPTY_MACRO, pt_of_delta, track
from lattices.ring import Ring
from lattices.xsuite.normal_form import UnstableError, basis_of, figures_of, linear_motion, wrapped

_TUNE_AGREEMENT = 1e-3
_CHROMATICITY_AGREEMENT = 0.01
# In m, and as a share of the orbit.
_ORBIT_AGREEMENT = (1e-5, 0.05)


@dataclass(frozen=True)
class TrackOptics:
    """How TRACK's optics differ from the ring's: a `remark` on any gap, a `warning` if large.

    `detunings` are the dνx/dJx and dνy/dJy in 1/m that TRACK gives.
    """

    detunings: list[float]
    remark: str = ""
    warning: str = ""


@lru_cache(maxsize=8)
def tried_in_track(ring: Ring, paraxial: bool) -> TrackOptics:
    """Refuses a ring round which TRACK gets no particle."""
    start, start_optics = Element("trial.start", "marker", 0.0, 0.0, {}), ring.optics_at(0.0)
    deck = ring.deck().without_turns().with_thin([start])
    deck = with_paraxial_drifts(deck) if paraxial else deck
    with madx_session("the ring as a MAD-X deck") as session:
        session.run(f"{deck.text(ring.particle)}use, sequence = {deck.sequence}; {EMPTY_MACRO}")

        def turn(probes: Array, delta: float) -> Array:
            pt = pt_of_delta(np.full(probes.shape[1], delta), ring.particle.beta)
            return track(session, np.vstack([probes, 0 * pt, pt]), 1, start.name, False)[1][:4]

        try:
            about = start_optics.delta, basis_of(start_optics.normalising)
            motion, figures = linear_motion(turn, *about), figures_of(turn, *about)
        except UnstableError as error:
            raise InputError(f"holds a ring that MAD-X cannot TRACK: {error}.", "files") from None
    gap = wrapped(figures[:2] - ring.optics.tunes)
    chromaticity, detunings = figures[2:4], figures[4::2].tolist()
    # As an amplitude, so that a node of the orbit at s = 0 hides nothing.
    shift, size = (
        np.linalg.norm(np.linalg.solve(start_optics.normalising, orbit))
        * max(start_optics.beta) ** 0.5
        for orbit in (motion.orbit - start_optics.orbit, motion.orbit)
    )
    tunes = "tunes of {:.5f} and {:.5f}".format(*(gap + ring.optics.tunes))
    remark = (
        f"TRACK's own models of the magnets give it {tunes} and chromaticities of "
        "{:.3f} and {:.3f}, where the ring has {:.5f} and {:.5f}, and {:.3f} and {:.3f}."
    ).format(*chromaticity, *ring.optics.tunes, *ring.optics.chromaticity)
    if is_elsewhere := shift > _ORBIT_AGREEMENT[0] + _ORBIT_AGREEMENT[1] * size:
        remark += f" Its closed orbit differs by {1e3 * shift:.2g} mm."
    if is_elsewhere or np.abs(gap).max() > _TUNE_AGREEMENT:
        return TrackOptics(detunings, remark, remark)
    is_off = np.abs(chromaticity - ring.optics.chromaticity).max() > _CHROMATICITY_AGREEMENT
    return TrackOptics(detunings, remark if is_off or np.abs(gap).max() > 1e-5 else "")
