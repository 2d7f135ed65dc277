"""The beam that a lattice's own files describe."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kickers.errors import InputError
from kickers.particle import Particle, as_particle, proton
from lattices.madx.choosing import chosen_sequence
from lattices.madx.deck import beam_command
from lattices.madx.session import madx_session
from lattices.madx.sources import ScratchCopies
from lattices.settings import is_saved_line

# MAD-X's default emittance is 1 m, and SAVE writes that out.
_LARGEST_EMITTANCE = 1e-3


@dataclass(frozen=True)
class DeckBeam:
    """The rms geometric `emittances` in m, and the `momentum_spread`, are 0 unless given."""

    particle: Particle
    emittances: tuple[float, float] = (0.0, 0.0)
    momentum_spread: float = 0.0


def beam_in(paths: Sequence[Path], sequence: str | None) -> DeckBeam | None:
    """That of the BEAM, or a saved line's reference particle. None if the files have neither."""
    if is_saved_line(paths[0]):
        from lattices.xsuite.saved import read_line

        reference = read_line(paths[0], sequence).particle_ref
        return None if reference is None else DeckBeam(as_particle(reference))
    source = ", ".join(map(str, paths))
    with madx_session(source) as session:
        madx, copies = session.madx, ScratchCopies(session.folder)
        names = [copies.add(path) for path in paths]
        madx.input("beam;" if copies.has_beam else beam_command(proton(1e9)))
        for copy, path in zip(names, paths, strict=True):
            session.call(copy, str(path), copies.statements)
        name = chosen_sequence(madx, "".join(copies.texts).lower(), sequence, source, [])
        has_own = name in madx.beams
        if not (has_own or copies.has_beam):
            return None
        beam = madx.beams[name if has_own else "default_beam"]
        if not beam.charge or beam.energy <= beam.mass:
            raise InputError("has a BEAM with no charge or no speed.", source=source)
        particle = Particle(beam.mass * 1e9, beam.charge, (beam.energy - beam.mass) * 1e9)
        x, y = (size * (0 < size < _LARGEST_EMITTANCE) for size in (beam.ex, beam.ey))
        # MAD-X's default, which cannot be told from a given one, is 1e-3.
        spread = beam.sige / particle.beta**2 * (beam.sige != 1e-3)
        return DeckBeam(particle, (x, y), spread)
