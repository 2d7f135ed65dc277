"""Kickers and other thin elements put into an Xsuite line, and taken out again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xtrack as xt

from kickers.errors import InputError
from lattices.anchors import Place, refuse_bend
from lattices.layout import (
    ENTRY,
    POSITION_TOLERANCE,
    check_fits,
    check_installed,
    check_name,
    installed_kickers,
    kicker_of,
)
from lattices.timed import TimedKicker, check_particle, warn_of_limits
from lattices.xsuite.cutting import discard, make_room, restore
from lattices.xsuite.kicker import Placed, add_knob, kicker_elements
from lattices.xsuite.lines import PLATES, base_element, boundaries, extents, quiet, spans_of


def starts_map(line: xt.Line, at: float) -> bool:
    """Whether a one-turn map, which cannot be cut, begins at this position."""
    return any(
        abs(s - at) <= POSITION_TOLERANCE and isinstance(line.get(name), xt.LineSegmentMap)
        for name, s in zip(line.element_names, boundaries(line), strict=False)
    )


def splice(line: xt.Line, placed: Sequence[Placed]) -> None:
    """Put thin elements into a line, in their order, and cut whatever they fall in.

    Where thin elements stand already, the new ones follow our kickers and precede the rest.
    """
    if not placed:
        return
    for name, _, _ in placed:
        if name in line.env.elements or name in line.vars:
            raise InputError(f"is in use: the line has a {name} already. Choose another.", "name")
    line.discard_tracker()
    s = boundaries(line)
    cuts = sorted({at for _, _, at in placed if np.abs(s - at).min() > POSITION_TOLERANCE})
    if cuts:
        with quiet():
            line.cut_at_s(cuts)
        s = boundaries(line)
    names = list(line.element_names)
    rows = [_row(line, names, s, at) for _, _, at in placed]
    # From the back, so that the rows still to be filled do not move.
    for index in np.argsort(rows, kind="stable")[::-1]:
        name, element, _ = placed[index]
        line.env.elements[name] = element
        names.insert(rows[index], name)
    line.element_names = names


def _row(line: xt.Line, names: list[str], s: np.ndarray, at: float) -> int:
    row = int(np.searchsorted(s, at - POSITION_TOLERANCE))
    while row < len(names) and (
        isinstance(line.get(names[row]), xt.Exciter)
        or f"{kicker_of(names[row])}{ENTRY}" in line.env.elements
    ):
        row += 1
    return row


def install(line: xt.Line, kicker: TimedKicker, place: Place) -> TimedKicker:
    """Nothing changes until all is checked."""
    if line.mode == "compose":
        line.end_compose()
    length, reference, elements = line.get_length(), line.particle_ref, extents(line)
    if reference is not None:
        check_particle(kicker.kick, reference.mass0, reference.q0, reference.p0c[0])
    at, replaced = place.located(elements)
    kicker, spans = replace(kicker, at=at), list(spans_of(line))
    if replaced is not None:
        name, start, _ = elements[replaced]
        if any(getattr(base_element(line, name), key, 0) for key in ("h", "hxl")):
            raise refuse_bend(name)
        spans = [span for span in spans if (span.name, span.start) != (name, start)]
    if is_at_map := replaced is None and starts_map(line, at):
        kicker = replace(kicker, slices=1)
    else:
        check_fits(kicker.span, spans, length)
    placed = kicker_elements(kicker, length / kicker.kick.particle.speed)
    placed = [(name, element, at if is_at_map else s) for name, element, s in placed]
    if kicker.name + ENTRY in (defined := list(line.env.elements.keys())):
        # A line that was composed anew has left them behind.
        discard(line, [name for name in defined if kicker_of(name) == kicker.name])
    check_name(kicker.name, [*line.env.elements.keys(), *line.vars.keys()])
    warn_of_limits(kicker)
    make_room(line, kicker.name, [s for _, _, s in placed], replaced)
    splice(line, placed)
    add_knob(line, kicker)
    return kicker


def remove(line: xt.Line, name: str) -> None:
    kickers = installed_kickers((each, start) for each, start, _ in extents(line))
    check_installed(name, kickers)
    parts = [each for each in line.element_names if kicker_of(each) == name]
    line.discard_tracker()
    line.element_names = [each for each in line.element_names if kicker_of(each) != name]
    discard(line, parts)
    knob = f"{name}.voltage"
    # The user's own expressions may still read the knob.
    if knob in line.vars and len(line.vars[knob]._find_dependant_targets()) == 1:
        line.vars.remove(knob)
    plates = {key: text for key, text in line.metadata.pop(PLATES, {}).items() if key != name}
    line.metadata.update({PLATES: plates} if plates else {})
    restore(line, {kicker.name for kicker in kickers} - {name})
