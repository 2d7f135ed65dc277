"""Kickers put into a MAD-X sequence, and taken out again.

Nothing can go inside an explicit drift or a placeholder, so each gives way to a thin stand-in.
Its COMMENTS, which outlast a SAVE, say what stood there, where that began, and for which kicker.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

from kickers.errors import InputError, warn
from lattices.anchors import Place, refuse_bend
from lattices.layout import (
    ENTRY,
    POSITION_TOLERANCE,
    Span,
    check_fits,
    check_installed,
    check_name,
    kicker_of,
)
from lattices.madx.deck import spans_of
from lattices.madx.editing import Editor, Row, names_in
from lattices.madx.element import Element, number
from lattices.madx.kicker import kicker_elements, variables, warn_of_pulses
from lattices.madx.reading import sequence_in_use
from lattices.timed import TimedKicker, check_particle, warn_of_limits

if TYPE_CHECKING:
    from cpymad.madx import Madx

_STAND_IN = re.compile(r".+\.was\d+")


def installation(sequence: str, kickers: Sequence[TimedKicker], revolution_time: float) -> str:
    """Commands that define the kickers, install them in any SEQUENCE or LINE, and USE it."""
    elements = [element for kicker in kickers for element in kicker_elements(kicker)]
    lines = [
        *(variables(kicker, revolution_time).rstrip() for kicker in kickers),
        *(element.definition for element in elements),
        "",
        "! A LINE can be edited only after USE, and nothing can go inside an explicit drift.",
        "! FLATTEN turns positions that are expressions into numbers.",
        f"use, sequence = {sequence};",
        "select, flag = seqedit, clear;",
        "select, flag = seqedit, class = drift;",
        f"seqedit, sequence = {sequence};",
        "  flatten;",
        "  remove, element = selected;",
        *(f"  install, element = {e.name}, at = {number(round(e.start, 12))};" for e in elements),
        "  flatten;",
        "endedit;",
        "select, flag = seqedit, clear;",
        f"use, sequence = {sequence};",
    ]
    return "\n".join(lines) + "\n"


def install(madx: Madx, kicker: TimedKicker, place: Place) -> TimedKicker:
    """All that would kill MAD-X is refused first."""
    sequence = _sequence(madx)
    beam = madx.sequence[sequence].beam
    if beam.bv != 1:
        raise InputError(
            "has a beam with BV = -1, for which MAD-X reverses every kick. Reflect the sequence, "
            "and give it BV = 1.",
            key="lattice",
        )
    check_particle(kicker.kick, beam.mass * 1e9, beam.charge, beam.pc * 1e9)
    place = replace(place, element=place.element and place.element.lower())
    with Editor(madx, sequence) as editor:
        rows, length = editor.rows, madx.sequence[sequence].length
        at, index = place.located([(row.name, row.start, row.end) for row in rows])
        kicker, replaced = replace(kicker, at=at), None if index is None else rows[index]
        if replaced:
            _check_replaceable(replaced)
        check_fits(kicker.span, _spans([row for row in rows if row is not replaced]), length)
        elements = kicker_elements(kicker)
        check_name(kicker.name.lower(), _names_in_use(madx, elements))
        driving = variables(kicker, length / kicker.kick.particle.speed)
        warn_of_limits(kicker)
        warn_of_pulses([kicker])
        if replaced in editor.errors:
            warn(f"The errors of {place.element} go with it, and remove will not bring them back.")
        madx.input(driving + "\n".join(element.definition for element in elements))
        _make_room_and_install(madx, editor, kicker, replaced, elements)
    return kicker


def _make_room_and_install(
    madx: Madx, editor: Editor, kicker: TimedKicker, replaced: Row | None, elements: list[Element]
) -> None:
    drifts = (row for row in editor.rows if row.kind == "drift" and row.length)
    covered = {(row.owner, row.name) for row in drifts if _overlap(row, kicker.span)}
    # MAD-X fills in the other drifts of the same name, which can then give way all at once.
    gone = [row for row in editor.rows if row is replaced or (row.owner, row.name) in covered]
    firsts = {(row.owner, row.name): row for row in reversed(gone)}
    stand_ins = {key: _new_stand_in(madx, row, kicker) for key, row in firsts.items()}
    editor.edit({row: stand_ins[row.owner, row.name] for row in gone}, elements)
    starts = dict(reversed(editor.places()))
    for key, row in firsts.items():
        words = row.name, number(row.start - starts[stand_ins[key]]), kicker.name.lower()
        madx.input(f'{stand_ins[key]}, comments = "{" ".join(words)}";')


def _new_stand_in(madx: Madx, row: Row, kicker: TimedKicker) -> str:
    stem, kind = ("drift", "drift") if row.kind == "drift" else (kicker.name.lower(), "marker")
    name = next(name for n in count(1) if (name := f"{stem}.was{n}") not in madx.elements)
    madx.input(f"{name}: {kind};")
    return name


def remove(madx: Madx, name: str) -> None:
    name = name.lower()
    with Editor(madx, _sequence(madx)) as editor:
        kickers = [span for span in _spans(editor.rows) if span.kind == "stripline"]
        check_installed(name, kickers)
        swaps: dict[Row, str | None] = {r: None for r in editor.rows if kicker_of(r.name) == name}
        others, added = [row for row in editor.rows if row not in swaps], list[Element]()
        for stand_in in {row.name for row in others if _STAND_IN.fullmatch(row.name)}:
            more_swaps, more_added = _undone(madx, stand_in, others, kickers, name)
            swaps, added = swaps | more_swaps, added + more_added
        editor.edit(swaps, added)
    # A variable cannot be deleted, and SAVE would write this one.
    if f"{name}.turn" in madx.globals:
        madx.input(f"{name}.turn = 0;")


def _undone(
    madx: Madx, stand_in: str, rows: Sequence[Row], kickers: Sequence[Span], removed: str
) -> tuple[dict[Row, str | None], list[Element]]:
    """The edits that put back what it stands in for, if its kicker has gone and there is room."""
    places = [row for row in rows if row.name == stand_in]
    if len(words := (places[0].node.comments or "").split()) != 3:
        return {}, []
    original, offset = words[0], float(words[1])
    owner = next((kicker for kicker in kickers if kicker.name == words[2]), None)
    if owner and owner.name != removed:
        return {}, []
    if original not in madx.elements:
        warn(f"{original} gave way to {words[2]}, and a SAVE has dropped it. A gap remains.")
        return dict.fromkeys(places), []
    length = madx.elements[original].length
    if owner and places[0].kind == "marker":
        # This holds even if the sequence has been reflected.
        offset = owner.centre - length / 2 - places[0].start
    rooms = [Span(original, "", row.start + offset, row.start + offset + length) for row in places]
    if any(_overlap(row, room) for row in rows if row.name != stand_in for room in rooms):
        return {}, []
    # A FLATTEN since then has made MAD-X place elements by their centres.
    if abs(offset + length / 2) > POSITION_TOLERANCE and _is_centred(rows, places[0]):
        return dict.fromkeys(places), [Element(original, "", r.centre, 0.0, {}) for r in rooms]
    return dict.fromkeys(places, original), []


def _is_centred(rows: Sequence[Row], place: Row) -> bool:
    thick = (row for row in rows if row.length and row.owner == place.owner == rows[0].owner)
    return any(
        abs(row.node.at - row.start - row.length / 2) < POSITION_TOLERANCE
        for row in thick
        if not row.node.get("from")
    )


def _sequence(madx: Madx) -> str:
    if (sequence := sequence_in_use(madx)) is None:
        raise InputError("has no sequence in USE. Run USE first.", key="lattice")
    return sequence


def _spans(rows: Sequence[Row]) -> tuple[Span, ...]:
    entries = (row for row in rows if row.name.endswith(ENTRY))
    plates = {row.name.removesuffix(ENTRY): row.node.comments or "" for row in entries}
    return spans_of([Element(r.name, r.kind, r.start, r.length, {}) for r in rows], plates)


def _overlap(row: Row, span: Span) -> bool:
    return row.start < span.end - POSITION_TOLERANCE and row.end > span.start + POSITION_TOLERANCE


def _check_replaceable(row: Row) -> None:
    if "$" in row.name:
        raise InputError(f'= "{row.name}" is the end of a sequence. Give it as from_.', "replace")
    has_dipole_term = row.kind == "multipole" and (row.node.knl[0] or row.node.ksl[0])
    if row.node.get("angle") or has_dipole_term:
        raise refuse_bend(row.name)


def _names_in_use(madx: Madx, elements: Sequence[Element]) -> list[str]:
    """A removed kicker's elements stay defined, so of those only the ones in a sequence count."""
    entry, *parts = (element.name.lower() for element in elements)
    defined = [] if entry in madx.elements else [name for name in parts if name in madx.elements]
    return [*defined, *(name for sequence in madx.sequence for name in names_in(madx, sequence))]
