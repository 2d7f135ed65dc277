"""Runs a user's decks in MAD-X, and takes out the ring that stands at their end."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import xtrack as xt

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.bridge.agreement import disagreement
from lattices.bridge.assembling import Assembly
from lattices.bridge.formulas import Formulas
from lattices.layout import Span
from lattices.madx.choosing import NAME, chosen_sequence, listed
from lattices.madx.deck import TURN_COUNTER, Deck, beam_command, spans_of
from lattices.madx.element import number
from lattices.madx.meaning import DeckContext, plain_elements, switch_off
from lattices.madx.node import TIED_TO_SESSION, Node
from lattices.madx.reading import LiveSequence, bare_elements, variables_behind
from lattices.madx.session import Session, madx_session
from lattices.madx.sources import ScratchCopies, macro_definitions
from lattices.madx.statements import Statements
from lattices.madx.untying import untie
from lattices.settings import RingRequest

if TYPE_CHECKING:
    from cpymad.madx import Madx

_ASSIGNMENT = re.compile(rf"{NAME}\s*:?=")
_LOST_INPUT = re.compile(r"skipped|illegal|not recogni[sz]ed|unknown|^(?!both).*ignored", re.I)


@dataclass(frozen=True)
class ImportedDeck:
    """The ring in both codes, while the MAD-X that read it is still there to be asked.

    `in_use` are the variables that move some element. The line's element `ends[n]` is the first
    after those that stand for the sequence's node n.
    """

    deck: Deck
    line: xt.Line
    spans: tuple[Span, ...]
    in_use: frozenset[str]
    sequence: LiveSequence
    formulas: Formulas
    ends: tuple[int, ...]

    def compare_with_madx(self, knobs: Mapping[str, float]) -> list[str]:
        """A warning if the line, whose `knobs` have these values, is not the ring of MAD-X."""
        _set_knobs(self.sequence.madx, knobs)
        if texts := self.formulas.mismatched():
            raise InputError(
                f'has "{texts[0]}", which Xsuite cannot follow as the knobs change. Rewrite it.'
            )
        return disagreement(self.sequence, self.line, self.ends)


@contextmanager
def imported_decks(request: RingRequest) -> Iterator[ImportedDeck]:
    """Run the decks in order, then set the knobs. Those to be matched will get a value later."""
    paths, particle, warnings = request.paths, request.particle, request.warnings
    knobs, matched = request.settings.knobs, request.settings.matched
    source = ", ".join(map(str, paths))
    with madx_session(source) as session:
        madx, copies = session.madx, ScratchCopies(session.folder)
        names = [copies.add(path) for path in paths]
        warnings += copies.doubts
        # A deck may USE its ring before it has a BEAM, which MAD-X does not survive.
        madx.input("beam;" if copies.has_beam else beam_command(particle))
        try:
            for copy, path in zip(names, paths, strict=True):
                session.call(copy, str(path), copies.statements)
        finally:
            warnings += _lost_input(session, copies.statements)
        madx.input("option, echo = false;")
        text = "".join(copies.texts)
        name = chosen_sequence(madx, text.lower(), request.sequence, source, warnings)
        if knobs.keys() - set(madx.globals):
            # MAD-X makes a variable that is used but never set only when it first needs its value.
            list(madx.elements.values())
            list(madx.globals.values())
        _set_knobs(madx, {TURN_COUNTER: 0.0, **knobs})
        if TIED_TO_SESSION.search(text.lower()):
            untie(madx)
        sequence = LiveSequence(madx, name)
        late = [key for key, value in knobs.items() if sequence.values.get(key, value) != value]
        if late:
            raise InputError(
                f'names {late[0]!r}, which the deck uses but never sets. Write "{late[0]} = 0;" '
                "at its top.",
                key="knobs",
            )
        if sequence.had_range:
            warnings.append(f"The RANGE of the deck's USE is passed over: the ring is all {name}.")
        warnings += _other_beam(sequence, particle)
        used = variables_behind(sequence.expressions(), sequence.definitions)
        warnings += _unset_variables(sequence, used - {*knobs, *matched}, text.lower())
        knows_beam = copies.has_beam or bool(re.search(r"beam\s*->\s*charge", text.lower()))
        context = sequence.context(particle, session.folder, knows_beam)
        imported = _imported(sequence, context, frozenset(used), warnings)
        macros = macro_definitions(text)
        if any(macro.lower().startswith("tr$macro") for macro in macros):
            imported = replace(imported, deck=replace(imported.deck, macros=tuple(macros)))
        warnings += _following_the_turn(imported.deck, used, macros)
        yield imported


def _imported(
    sequence: LiveSequence, context: DeckContext, used: frozenset[str], warnings: list[str]
) -> ImportedDeck:
    madx, nodes, line = sequence.madx, sequence.nodes, xt.Line()
    formulas = Formulas(line, sequence.values, sequence.definitions, madx.eval)
    # MAD-X lets an element and a variable share a name, and Xsuite does not.
    prefix = "element." if any(node.name in sequence.values for node in nodes) else ""
    assembly = Assembly(line, formulas, context.particle, prefix, bool(madx.options.thin_cf))
    elements, ends, timed = [], [], []
    for node in nodes:
        if switch_off(node):
            timed.append(node.name)
        for element in plain_elements(node, context):
            assembly.add(element)
            # A "$" marks the ends of a sequence or a sub-sequence.
            if element.kind != "drift" and not element.name.endswith(("$start", "$end")):
                elements.append(element)
        ends.append(len(line.element_names))
    if timed:
        warnings.append(f"What depends on the turn is switched off in {listed(sorted({*timed}))}.")
    warnings += _left_out(nodes)
    live = {*sequence.expressions(), *(sequence.definitions[name] for name in used)}
    if frozen := [f'"{text}"' for text in formulas.frozen if any(t in text for t in live if t)]:
        warnings.append(
            f"{listed(frozen)} keeps the value that MAD-X gives it now, whatever the knobs do "
            "later. MAD-X takes a division by zero for 0."
        )
    options = ["thin_cf"] * bool(madx.options.thin_cf)
    options += ["bborbit"] * any(element.kind in ("wire", "beambeam") for element in elements)
    deck = Deck(
        sequence.name,
        sequence.length,
        tuple(elements),
        sequence.definitions,
        tuple(options),
        has_errors=sequence.has_errors,
    )
    spans = spans_of(bare_elements(nodes))
    return ImportedDeck(deck, line, spans, used, sequence, formulas, tuple(ends))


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


def _lost_input(session: Session, statements: Statements) -> list[str]:
    lost = {
        f'"{text[:120]}"' + (f" ({at.path.name}, line {at.line})" if at else ""): None
        for text, at in session.warnings(statements)
        if _LOST_INPUT.search(text)
    }
    more = f", and {len(lost) - 3} more" if len(lost) > 3 else ""
    first = "; ".join(list(lost)[:3])
    return [f"MAD-X passed over part of the deck: {first}{more}."] if lost else []


def _other_beam(sequence: LiveSequence, particle: Particle) -> list[str]:
    own, warnings = sequence.particle, []
    if sequence.radiates:
        warnings.append("The RADIATE of the deck's BEAM is switched off.")
    # An ion's beam is often written for one nucleon.
    if not (
        math.isclose(own.charge / own.mass, particle.charge / particle.mass, rel_tol=1e-4)
        and math.isclose(own.gamma - 1, particle.gamma - 1, rel_tol=1e-3)
    ):
        warnings.append(
            f"The deck's BEAM ({sequence.species}, {own.kinetic_energy / 1e6:.6g} MeV kinetic) "
            f"gives way to the particle asked for ({particle.kinetic_energy / 1e6:.6g} MeV "
            "kinetic). The magnets keep their normalised strengths, and cavities their voltages."
        )
    return warnings


def _left_out(nodes: Sequence[Node]) -> list[str]:
    owners: dict[tuple[str, str], dict[str, None]] = {}
    for node in nodes:
        for key in node.left_out:
            owners.setdefault((node.kind, key), {})[node.name] = None
    names_left = ", ".join(
        f"{key} of {next(iter(names))}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        for (_, key), names in owners.items()
    )
    return [f"The ring leaves out what the deck gives as {names_left}."] if owners else []


def _unset_variables(sequence: LiveSequence, used: set[str], text: str) -> list[str]:
    candidates = used - {*_ASSIGNMENT.findall(text), TURN_COUNTER}
    unset = sorted(name for name in candidates if sequence.definitions[name] == number(0))
    return [f"The deck uses but never sets {listed(unset)}: taken as 0."] if unset else []


def _following_the_turn(deck: Deck, used: set[str], macros: Sequence[str]) -> list[str]:
    assigned = {*_ASSIGNMENT.findall(" ".join(macros).lower())} if deck.macros else set()
    if not (names := sorted(used & {TURN_COUNTER, *assigned})):
        return []
    return [
        f"Strengths follow {listed(names)}, which TRACK changes from turn to turn. Here they keep "
        "the value that they have outside TRACK; only the MAD-X export lets them change."
    ]
