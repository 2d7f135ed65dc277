"""A MAD-X deck for a ring that came as an Xsuite line, written by Xsuite and checked here."""

import numpy as np
import xtrack as xt

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.madx.deck import Deck, beam_command
from lattices.madx.importing import CODE_AGREEMENT, coasting_twiss
from lattices.madx.reading import read_deck
from lattices.madx.session import madx_session
from lattices.xsuite.lines import base_element, quiet
from lattices.xsuite.normal_form import linear_motion, wrapped

_SEQUENCE = "ring"
# In m and rad. Xsuite's writer loses the dipole term of a multipole, and the orbit shows that.
_ORBIT_AGREEMENT = 1e-7


def deck_of_line(line: xt.Line, particle: Particle) -> Deck:
    """The coasting line as a deck, if MAD-X finds the same tunes and closed orbit in it."""
    motion = linear_motion(line)
    try:
        with quiet():
            text = _plain(line).to_madx_sequence(sequence_name=_SEQUENCE)
    except Exception as error:
        raise _refusal(f'Xsuite cannot write it ("{error!r}")') from None
    with madx_session("the Xsuite line as MAD-X text") as session:
        madx = session.madx
        session.run(f"{beam_command(particle)}{text}\nuse, sequence = {_SEQUENCE};")
        deck = read_deck(madx, _SEQUENCE, madx.sequence[_SEQUENCE].expanded_elements)
        twiss = coasting_twiss(madx, deck)
        if twiss is None:
            raise _refusal("MAD-X finds it unstable")
        tunes = np.array([twiss.summary.q1, twiss.summary.q2])
        orbit = np.array([twiss[name][0] for name in ("x", "px", "y", "py")])
    if np.abs(wrapped(tunes - motion.fractional_tunes)).max() > CODE_AGREEMENT:
        raise _refusal(f"its tunes there would be {tunes[0]:.4f} and {tunes[1]:.4f}")
    if not np.allclose(orbit, motion.orbit, rtol=0.02, atol=_ORBIT_AGREEMENT):
        raise _refusal("its closed orbit there would be another")
    return deck


def _plain(line: xt.Line) -> xt.Line:
    """A copy with no expressions, under names that MAD-X can only read as names."""
    names = {}
    for index, name in enumerate(dict.fromkeys(line.element_names)):
        letters = "".join(c if c.isascii() and c.isalnum() else "_" for c in name.lower())
        names[name] = f"e{index}.{letters[:30]}"
    elements = {}
    for name, plain in names.items():
        element, whole = line.get(name), base_element(line, name)
        if isinstance(element, xt.Replica):
            element = whole
        elif element is not whole:
            element = element.get_equivalent_element()
        elements[plain] = element.copy()
    plain_line = xt.Line(elements=elements, element_names=[names[n] for n in line.element_names])
    plain_line.particle_ref = line.particle_ref.copy()
    return plain_line


def _refusal(reason: str) -> InputError:
    return InputError(
        f"holds an Xsuite line that cannot be given to MAD-X: {reason}. Use Xsuite, or give the "
        "ring as a MAD-X deck.",
        key="files",
    )
