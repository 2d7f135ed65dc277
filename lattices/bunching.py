"""What a ring is to a bunch: its radiation, its bucket, and the optics on the bunch's orbit."""

from dataclasses import replace

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from lattices.lattice_ring import LatticeRing
from lattices.radiation import is_light
from lattices.xsuite.lines import distinct_elements, json_of
from lattices.xsuite.measuring import follow_orbit, measure, optics_table
from lattices.xsuite.normal_form import UnstableError
from lattices.xsuite.radiation import radiation_in
from lattices.xsuite.saved import at_rest
from lattices.xsuite.synchronous import NoBucketError, synchronous_orbit

# A closed orbit whose δ is everywhere below this has the tunes of δ = 0, to 1e-5 or better.
_ON_MOMENTUM = 1e-7


def with_bucket(ring: LatticeRing, radiates: bool | None) -> LatticeRing:
    """A ring that cannot hold a bunch may still be used for a coasting beam, and keeps why."""
    particle, coasting = ring.particle, at_rest(ring.line())
    text = json_of(coasting)
    if radiates or is_light(particle):
        ring = replace(ring, radiation=radiation_in(coasting, particle))
    loss = ring.radiation.energy_loss if ring.radiation and radiates is not False else 0.0
    try:
        tracked = synchronous_orbit(text, ring.cavities, particle, loss)
        plain = synchronous_orbit(text, ring.cavities, particle, 0.0) if loss else tracked
        ring = replace(
            ring,
            optics=replace(ring.optics, rf=tracked.rf),
            cavities=plain.cavities,
            tracked_cavities=tracked.cavities,
        )
        line = at_rest(ring.line(bunched=True))
        if np.abs(follow_orbit(line, tracked.orbit)[0][:, 5]).max() < _ON_MOMENTUM:
            return ring
        return replace(ring, on_bunch_orbit=_about_bunch_orbit(ring, line, tracked.orbit))
    except NoBucketError as error:
        reason = str(error)
    except UnstableError as error:
        reason = f"on the orbit whose length fits the RF, {error}"
    if any(cavity.voltage for cavity in ring.cavities):
        ring = replace(ring, warnings=(*ring.warnings, f"There is no RF bucket: {reason}."))
    return replace(ring, optics=replace(ring.optics, rf=None), no_bucket=reason)


def _about_bunch_orbit(ring: LatticeRing, line: xt.Line, orbit: Array) -> LatticeRing:
    table, twiss = optics_table(line, orbit)
    for element in distinct_elements(line):
        if isinstance(element, xt.Cavity):
            element.voltage = 0.0
    optics = measure(line, ring.particle, table, twiss)
    return replace(
        ring,
        optics=replace(optics, rf=ring.optics.rf),
        fingerprint=f"{ring.fingerprint}-bunched",
        table=table,
        start_of_orbit=orbit,
        radiation=ring.radiation
        and radiation_in(at_rest(ring.line(bunched=True)), ring.particle, orbit),
    )
