"""Runs a user's decks in MAD-X, and takes the ring out as a flat deck and an Xsuite line."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kickers.checks import suggestion
from kickers.errors import InputError
from kickers.particle import Particle
from lattices.madx.deck import Deck, beam_command, number
from lattices.madx.reading import (
    TIED_TO_SESSION,
    adapt_to_xsuite,
    has_errors,
    read_deck,
    sequence_in_use,
    variables_in_use,
)
from lattices.madx.session import Session, madx_session
from lattices.madx.sources import ScratchCopies, macro_definitions
from lattices.madx.untying import untie

if TYPE_CHECKING:
    import xtrack as xt
    from cpymad.madx import Madx

MAX_ELEMENTS = 50_000
# How far Xsuite's tunes may lie from MAD-X's before a translation is in doubt.
CODE_AGREEMENT = 1e-3

_NAME = r"(?<![\w.$])([a-z][\w.$]*)"
_BEAMLINES = re.compile(
    rf"{_NAME}\s*:\s*(?:line\s*=([^;]*)|sequence\b(.*?)\bendsequence)", re.DOTALL
)
_ASSIGNMENT = re.compile(rf"{_NAME}\s*:?=")
# Attributes that change the motion in MAD-X, and that Xsuite's import passes over in silence.
_UNREAD = {
    "beambeam": {"charge", "sigx", "sigy", "npart"},
    "elseparator": {"ex", "ey"},
    "quadrupole": {"ktap", "knl", "ksl"},
    "sextupole": {"ktap", "knl", "ksl"},
    "octupole": {"knl", "ksl"},
    "solenoid": {"ksi"},
    "sbend": {"k1s", "h1", "h2", "ktap", "knl", "ksl"},
    "rbend": {"k1s", "h1", "h2", "ktap", "knl", "ksl"},
}
_MISALIGNMENTS = ("dx", "dy", "ds", "dtheta", "dphi", "dpsi")
_LOST_INPUT = re.compile(r"skipped|illegal|not recogni[sz]ed|division by zero|unknown", re.I)


@dataclass(frozen=True)
class ImportedDeck:
    """`tunes` are MAD-X's own, or None if its TWISS fails."""

    deck: Deck
    line: xt.Line
    tunes: tuple[float, float] | None
    warnings: tuple[str, ...]


def import_decks(
    paths: Sequence[Path],
    particle: Particle,
    sequence: str | None,
    knobs: Mapping[str, float],
    matched: Collection[str],
) -> ImportedDeck:
    """Run the decks in order, then set the `knobs`. Those `matched` will get a value later."""
    source = ", ".join(map(str, paths))
    with madx_session(source) as session:
        madx = session.madx
        copies = ScratchCopies(session.folder)
        # A deck may USE its ring without a BEAM of its own, which MAD-X does not survive.
        madx.input(beam_command(particle))
        for path in paths:
            session.call(copies.add(path), str(path))
        text = "".join(copies.texts)
        name = _chosen_sequence(madx, text.lower(), sequence, source)
        warnings = [*_lost_input(session), *_overrides(madx, name, particle)]
        _set_knobs(madx, knobs)
        if TIED_TO_SESSION.search(text.lower()):
            untie(madx)
        madx.input(f"{beam_command(particle, name)} use, sequence = {name};")
        nodes = _nodes(madx, name, source)
        deck = read_deck(madx, name, nodes)
        _refuse_misalignments(deck, source)
        macros = macro_definitions(text)
        if any(macro.lower().startswith("tr$macro") for macro in macros):
            deck = replace(deck, macros=tuple(macros))
        warnings += _unread_attributes(deck)
        warnings += _unset_variables(deck, text.lower(), {*knobs, *matched})
        adapt_to_xsuite(madx, nodes)
        line = _xsuite_line(madx, name, {node.name for node in nodes}, source)
        twiss = coasting_twiss(madx, deck)
        tunes = None if twiss is None else (twiss.summary.q1, twiss.summary.q2)
        return ImportedDeck(deck, line, tunes, tuple(warnings))


def coasting_twiss(madx: Madx, deck: Deck) -> Any:
    """Switch off the cavities of the sequence in USE, and return its TWISS, or None if it fails."""
    from cpymad.madx import TwissFailed

    for name in {element.name for element in deck.elements if element.kind == "rfcavity"}:
        madx.input(f"{name}, volt = 0;")
    try:
        return madx.twiss(table="twiss")
    except TwissFailed:
        return None


def _chosen_sequence(madx: Madx, text: str, wanted: str | None, source: str) -> str:
    bodies = {name: line + sequence for name, line, sequence in _BEAMLINES.findall(text)}
    known = sorted({*bodies, *madx.sequence})
    if not known:
        raise InputError("defines no SEQUENCE and no LINE. Is a file missing?", source=source)
    if wanted is not None:
        if wanted.lower() in known:
            return wanted.lower()
        raise InputError(
            f"= {wanted!r} is not in the deck, which has {_listed(known)}."
            + suggestion(wanted.lower(), known),
            key="sequence",
        )
    inner = set(re.findall(_NAME, " ".join(bodies.values())))
    outermost = [name for name in known if name not in inner]
    in_use = sequence_in_use(madx)
    if in_use is not None and in_use not in inner:
        return in_use
    if len(outermost) == 1:
        return outermost[0]
    raise InputError(f"is needed to choose among {_listed(outermost or known)}.", key="sequence")


def _set_knobs(madx: Madx, knobs: Mapping[str, float]) -> None:
    # A name that is not a variable here is refused by the caller, and never reaches MAD-X.
    for knob in sorted(knobs.keys() & set(madx.globals)):
        madx.input(f"{knob} = {number(knobs[knob])};")
        if madx.globals[knob] != knobs[knob]:
            raise InputError(
                f"names {knob!r}, which MAD-X keeps at {madx.globals[knob]:g}. "
                "Remove the CONST or INT before it in the deck.",
                key="knobs",
            )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (", …" if len(names) > 12 else "")


def _lost_input(session: Session) -> list[str]:
    lost = list(dict.fromkeys(text for text in session.warnings() if _LOST_INPUT.search(text)))
    quoted = "; ".join(f'"{text[:120]}"' for text in lost[:3])
    return [f"MAD-X passed over part of the deck: {quoted}."] if lost else []


def _overrides(madx: Madx, name: str, particle: Particle) -> list[str]:
    """What the deck set up that the ring will not have."""
    beam = madx.beams[name if name in madx.beams else "default_beam"]
    if beam.bv != 1:
        raise InputError(
            f'= "{name}" has a beam with BV = -1. Reflect the sequence, and give it BV = 1.',
            key="sequence",
        )
    warnings = []
    mass, kinetic_energy = beam.mass * 1e9, (beam.energy - beam.mass) * 1e9
    if not (
        beam.charge == particle.charge
        and math.isclose(mass, particle.mass, rel_tol=1e-4)
        and math.isclose(kinetic_energy, particle.kinetic_energy, rel_tol=1e-3)
    ):
        warnings.append(
            f"The deck's BEAM ({beam.particle}, {kinetic_energy / 1e6:.6g} MeV kinetic) gives way "
            f"to the particle asked for ({particle.kinetic_energy / 1e6:.6g} MeV kinetic). "
            "The magnets keep their normalised strengths."
        )
    if has_errors(madx, name):
        warnings.append(
            "The deck's EALIGN and EFCOMP errors are left out: this is the ring without them. "
            "To keep them, give the ring as an Xsuite JSON file."
        )
    return warnings


def _refuse_misalignments(deck: Deck, source: str) -> None:
    for element in deck.elements:
        if element.kind != "translation" and (keys := element.attributes.keys() & _MISALIGNMENTS):
            raise InputError(
                f"gives {element.name} the misalignment {min(keys).upper()}, which Xsuite cannot "
                "import. Remove it, or give the ring as an Xsuite JSON file.",
                source=source,
            )


def _unread_attributes(deck: Deck) -> list[str]:
    examples = {
        key: element.name
        for element in deck.elements
        for key in element.attributes
        if key in _UNREAD.get(element.kind, ())
    }
    listed = _listed([f"{key.upper()} of {name}" for key, name in examples.items()])
    return [f"Xsuite leaves out what the deck gives as {listed}."] if examples else []


def _unset_variables(deck: Deck, text: str, set_later: Collection[str]) -> list[str]:
    candidates = variables_in_use(deck) - {*_ASSIGNMENT.findall(text), *set_later}
    unset = sorted(name for name in candidates if deck.variables[name] == number(0))
    return [f"The deck uses but never sets {_listed(unset)}: taken as 0."] if unset else []


def _nodes(madx: Madx, name: str, source: str) -> list[Any]:
    if name not in madx.sequence or not madx.sequence[name].is_expanded:
        raise InputError(f'MAD-X cannot USE "{name}".', source=source)
    nodes = madx.sequence[name].expanded_elements
    if len(nodes) > MAX_ELEMENTS:
        raise InputError(
            f"has {len(nodes):,} elements, past the limit of {MAX_ELEMENTS:,}.", source=source
        )
    return list(nodes)


def _xsuite_line(madx: Madx, name: str, elements: set[str], source: str) -> xt.Line:
    import xtrack as xt

    from lattices.xsuite.lines import quiet

    # MAD-X lets an element and a variable share a name, and Xsuite does not.
    prefix = "element." if elements & set(madx.globals) else None
    try:
        # Not xt.load: it drops a DIPEDGE's fringe field, and cannot read an NLLENS.
        with quiet():
            return xt.Line.from_madx_sequence(
                madx.sequence[name],
                deferred_expressions=True,
                name_prefix=prefix,
                install_apertures=True,
                enable_field_errors=False,
                enable_align_errors=False,
            )
    except Exception as error:
        if not madx:
            raise
        reason = " ".join(str(error).split()).partition(", implement")[0] or type(error).__name__
        raise InputError(f'Xsuite cannot take this ring: "{reason}".', source=source) from None
