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
    kicker_of,
)
from lattices.madx.deck import spans_of
from lattices.madx.editing import Row, edit, names_in, rows_of
from lattices.madx.element import Element, number
from lattices.madx.kicker import check_names, kicker_elements, variables, warn_of_pulses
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
    beam, rows = madx.sequence[sequence].beam, rows_of(madx, sequence)
    if beam.bv != 1:
        raise InputError(
            "has a beam with BV = -1, for which MAD-X reverses every kick. Reflect the sequence, "
            "and give it BV = 1.",
            key="lattice",
        )
    check_particle(kicker.kick, beam.mass * 1e9, beam.charge, beam.pc * 1e9)
    place = replace(place, element=place.element and place.element.lower())
    at, index = place.located([(row.name, row.start, row.end) for row in rows])
    kicker, length = replace(kicker, at=at), madx.sequence[sequence].length
    replaced, span = None if index is None else rows[index], kicker.span
    if replaced and (replaced.node.get("angle") or _has_dipole_term(replaced)):
        raise refuse_bend(replaced.name)
    check_fits(span, _spans([row for row in rows if row is not replaced]), length)
    elements = kicker_elements(kicker)
    check_names(elements, _names_in_use(madx, elements))
    driving = variables(kicker, length / kicker.kick.particle.speed)
    warn_of_limits(kicker)
    warn_of_pulses([kicker])
    drifts = (row for row in rows if row.kind == "drift" and row.length)
    covered = {(row.owner, row.name) for row in drifts if _overlap(row, span)}
    # MAD-X fills in the other drifts of the same name, which can then give way all at once.
    gone = [row for row in rows if row is replaced or (row.owner, row.name) in covered]
    firsts = {(row.owner, row.name): row for row in reversed(gone)}
    stand_ins = {key: _new_stand_in(madx, row, kicker) for key, row in firsts.items()}
    madx.input(driving + "\n".join(element.definition for element in elements))
    swaps = {row.index: stand_ins[row.owner, row.name] for row in gone}
    starts = {row.name: row.start for row in edit(madx, sequence, rows, swaps, elements)[::-1]}
    for key, row in firsts.items():
        words = row.name, number(row.start - starts[stand_ins[key]]), kicker.name.lower()
        madx.input(f'{stand_ins[key]}, comments = "{" ".join(words)}";')
    return kicker


def _new_stand_in(madx: Madx, row: Row, kicker: TimedKicker) -> str:
    stem, kind = ("drift", "drift") if row.kind == "drift" else (kicker.name.lower(), "marker")
    name = next(name for n in count(1) if (name := f"{stem}.was{n}") not in madx.elements)
    madx.input(f"{name}: {kind};")
    return name


def remove(madx: Madx, name: str) -> None:
    sequence, name = _sequence(madx), name.lower()
    rows = rows_of(madx, sequence)
    kickers = [span for span in _spans(rows) if span.kind == "stripline"]
    check_installed(name, kickers)
    swaps: dict[int, str | None] = {row.index: None for row in rows if kicker_of(row.name) == name}
    others, added = [row for row in rows if row.index not in swaps], []
    for stand_in in {row.name for row in others if _STAND_IN.fullmatch(row.name)}:
        places = [row for row in others if row.name == stand_in]
        if len(words := (places[0].node.comments or "").split()) != 3:
            continue
        original, offset, owner = words[0], float(words[1]), words[2]
        if owner != name and owner in (kicker.name for kicker in kickers):
            continue
        if original not in madx.elements:
            warn(f"{original} gave way to {owner}, and a SAVE has dropped it. A gap remains.")
            swaps |= {row.index: None for row in places}
            continue
        length = madx.elements[original].length
        rooms = [
            Span(original, "", row.start + offset, row.start + offset + length) for row in places
        ]
        if any(_overlap(row, room) for row in others if row.name != stand_in for room in rooms):
            continue
        # A FLATTEN since then has made MAD-X place elements by their centres.
        has_moved = abs(offset + length / 2) > POSITION_TOLERANCE and _is_centred(rows, places[0])
        swaps |= {row.index: None if has_moved else original for row in places}
        added += [Element(original, "", room.centre, 0.0, {}) for room in rooms if has_moved]
    edit(madx, sequence, rows, swaps, added)
    # A variable cannot be deleted, and SAVE would write this one.
    if f"{name}.turn" in madx.globals:
        madx.input(f"{name}.turn = 0;")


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


def _has_dipole_term(row: Row) -> bool:
    return row.kind == "multipole" and bool(row.node.knl[0] or row.node.ksl[0])


def _names_in_use(madx: Madx, elements: Sequence[Element]) -> set[str]:
    """A removed kicker's elements stay defined, so only those in a sequence count."""
    if not any(element.name.lower() in madx.elements for element in elements):
        return set()
    return {name for sequence in madx.sequence for name in names_in(madx, sequence)}
