"""A first study's beam: the lattice's own as far as it has one, and else a usual one."""

import math

from kickers.errors import InputError
from kickers.particle import SPEED_OF_LIGHT, antiproton, electron, positron, proton
from lattices.deck_beam import beam_in
from lattices.placement import PLANES
from lattices.radiation import is_light
from tracking.experiment.beams import radiation_of
from tracking.experiment.rings import ring_of
from tracking.jobs.init.draft import Draft

_SPECIES = proton, electron, positron, antiproton
_FROM_THE_DECK = "from the lattice's own beam"
# A hadron beam's usual normalised emittance, and the largest geometric one that is assumed; in m.
_NORMALISED, _LARGEST = 2e-6, 4e-6
_COUPLING, _MOMENTUM_SPREAD = 0.1, 5e-4


def add_particle(draft: Draft) -> None:
    """And the sizes, if the lattice's beam has them."""
    study = draft.study
    keys = ("beam.particle", "beam.kinetic_energy")
    if study.ring.files is None or not (own := beam_in(study.ring.files, study.ring.sequence)):
        if missing := [key for key in keys if not draft.gives(key)]:
            examples = {keys[0]: f"--set {keys[0]}=proton", keys[1]: f'--set "{keys[1]}=2 GeV"'}
            raise InputError(
                f"{'are' if missing[1:] else 'is'} missing, since the lattice has no BEAM. Add, "
                f"for example, {' '.join(examples[key] for key in missing)}.",
                key=" and ".join(missing),
            )
        return
    particle = own.particle
    for name, kind in {each.__name__: each(1.0) for each in _SPECIES}.items():
        if particle.charge == kind.charge and math.isclose(particle.mass, kind.mass, rel_tol=1e-5):
            draft.add("beam.particle", name, _FROM_THE_DECK)
            break
    else:
        draft.add("beam.mass", f"{particle.mass / 1e6:.9g} MeV", _FROM_THE_DECK)
        draft.add("beam.charge", particle.charge, _FROM_THE_DECK)
    if draft.gives("beam.particle"):
        # Another particle keeps the magnets' fields.
        rigidity = particle.momentum / abs(particle.charge) / SPEED_OF_LIGHT
        draft.add("beam.rigidity", f"{rigidity:.9g} T m", _FROM_THE_DECK)
    else:
        draft.add("beam.kinetic_energy", f"{particle.kinetic_energy / 1e6:.9g} MeV", _FROM_THE_DECK)
    for plane, emittance in zip(PLANES, own.emittances, strict=True):
        if emittance:
            draft.add(f"beam.emittance_{plane}", _micrometres(emittance, 6), _FROM_THE_DECK)
    if 0 < own.momentum_spread < 0.01:
        draft.add("beam.momentum_spread", float(f"{own.momentum_spread:.6g}"), _FROM_THE_DECK)


def add_beam(draft: Draft, share: float = 1.0) -> None:
    """The sizes that are still missing. The ring keeps only this `share` of a usual emittance."""
    if draft.study.beam.file:
        return
    ring, radiation = ring_of(draft.study), radiation_of(draft.study)
    particle, optics = ring.particle, ring.optics
    usual = min(_NORMALISED * particle.mass / particle.momentum, _LARGEST)
    kind = "a usual one" if share == 1 else "a small one, as the ring loses a usual one"
    sizes = {f"emittance_{each}": (share * usual, f"{kind}; rms and geometric") for each in PLANES}
    if radiation and radiation.emittance and radiation.momentum_spread:
        # Radiation gives the other two.
        sizes = {"emittance_y": (_COUPLING * radiation.emittance, f"{_COUPLING:.0%} of the other")}
    elif "beam.momentum_spread" not in draft.entries:
        draft.assume("beam.momentum_spread", _MOMENTUM_SPREAD, "a usual one, rms")
    for key, (emittance, why) in sizes.items():
        if f"beam.{key}" not in draft.entries:
            draft.assume(f"beam.{key}", _micrometres(emittance, 2), why)
    if is_light(particle) and optics.rf and optics.rf.synchrotron_tune:
        draft.assume("beam.bunched", True, "the lattice's RF holds it")
    else:
        draft.assume("beam.bunched", False, "a coasting beam gives the plainest echo")


def _micrometres(size: float, digits: int) -> str:
    return f"{1e6 * size:.{digits}g} um"
