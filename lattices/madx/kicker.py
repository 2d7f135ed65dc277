"""Timed kickers as MAD-X elements, and the commands that install them in a sequence."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kickers.errors import InputError, warn
from lattices.layout import ENTRY, EXIT, check_fits
from lattices.madx.deck import Deck, circular_aperture, spans_of
from lattices.madx.element import Element, array, number
from lattices.madx.reading import bare_elements, has_errors, nodes_of, sequence_in_use
from lattices.madx.trackable import MAX_HARMONIC, trackable
from lattices.timed import MAX_TRAIN, TimedKicker, active_turns, check_particle

if TYPE_CHECKING:
    from cpymad.madx import Madx

# MAD-X takes a sum of 50 turns' terms for 0, without a word, and crashes on one of 1000.
_LONGEST_SUM = 10


def highest_harmonic(kicker: TimedKicker) -> int:
    terms = np.flatnonzero(kicker.kick.power_series)
    return int(terms[-1]) + 1 if terms.size else 0


def check_trackable(kicker: TimedKicker, revolution_time: float) -> None:
    """Refuse a kicker that MAD-X would cut short."""
    if highest_harmonic(kicker) > MAX_HARMONIC:
        raise InputError(
            f"keeps harmonics up to {highest_harmonic(kicker)} in {kicker.name}, and MAD-X tracks "
            f"only {MAX_HARMONIC}. Set it to {MAX_HARMONIC} or less, or use Xsuite.",
            key="max_order",
        )
    turns = active_turns(kicker, revolution_time)
    if len(turns) > 2 * MAX_TRAIN:
        raise InputError(
            f"of {kicker.name} lasts {len(turns):,} turns, past the limit of {2 * MAX_TRAIN:,} for "
            "MAD-X. Check the units of its times, or use Xsuite.",
            key="pulse",
        )


def kicker_elements(kicker: TimedKicker) -> list[Element]:
    """The kicker's slices, between the apertures at the ends of its plates."""
    kick, span = kicker.kick.scaled(1 / kicker.slices), kicker.span
    opening = kick.aperture, kick.aperture_centre
    elements = [circular_aperture(kicker.name + ENTRY, span.start, *opening)]
    for index, s in enumerate(kicker.slice_positions):
        knl, ksl = (
            [f"{number(term)} * {_gate_name(kicker, index)}" if term else "0" for term in terms]
            for terms in ((-kick.knl[0], *kick.knl[1:MAX_HARMONIC]), kick.ksl[:MAX_HARMONIC])
        )
        # MAD-X reads KNL[0] as a bend of the reference orbit, so the dipole term needs a TKICKER.
        steering = {"hkick": knl[0], "vkick": ksl[0]}
        harmonics = {"knl": array(["0", *knl[1:]]), "ksl": array(["0", *ksl[1:]])}
        elements += [
            Element(f"{kicker.name}.steer{index + 1}", "tkicker", s, 0.0, steering),
            *trackable(Element(f"{kicker.name}.kick{index + 1}", "multipole", s, 0.0, harmonics)),
        ]
    return [*elements, circular_aperture(kicker.name + EXIT, span.end, *opening)]


def gates(kicker: TimedKicker, revolution_time: float, first_turn: int = 0) -> str:
    """The variables that fire the kicker, in a TRACK whose turn 1 is our `first_turn`."""
    check_trackable(kicker, revolution_time)
    turns = active_turns(kicker, revolution_time)
    lines = []
    for index in range(kicker.slices if kicker.pulse else 1):
        factors = kicker.factor(index, np.array(turns), 0.0, revolution_time)
        # The counter is 0 outside TRACK, so TWISS and SURVEY see no kick.
        terms = [
            f"({number(factor)}) * floor(1 / (1 + abs(tr$turni - {turn - first_turn + 1})))"
            for turn, factor in zip(turns, factors, strict=True)
            if factor and turn >= first_turn
        ]
        lines += _summed(_gate_name(kicker, index), terms)
    return "".join(lines)


def warn_of_pulses(kickers: Sequence[TimedKicker]) -> None:
    for kicker in kickers:
        if kicker.pulse:
            warn(
                f"MAD-X cannot follow the pulse of {kicker.name} on clock time: on each turn, "
                "every particle gets the kick that the reference particle feels."
            )


def with_kickers(deck: Deck, kickers: Sequence[TimedKicker], *others: Element) -> Deck:
    """The deck with the kickers' elements, and then `others`. The `gates` are not in it."""
    added = [element for kicker in kickers for element in kicker_elements(kicker)]
    _check_names(added, {element.name for element in deck.elements})
    return deck.with_thin([*added, *others])


def installation(sequence: str, kickers: Sequence[TimedKicker], revolution_time: float) -> str:
    """Commands that define the kickers, install them in a SEQUENCE or a LINE, and USE it."""
    elements = [element for kicker in kickers for element in kicker_elements(kicker)]
    lines = [
        "tr$turni = 0;",
        *(gates(kicker, revolution_time).rstrip() for kicker in kickers),
        *(element.definition for element in elements),
        "",
        "! A LINE can be edited only after USE, and nothing can go inside an explicit drift.",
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


def install_in_madx(madx: Madx, kicker: TimedKicker) -> None:
    """Install a kicker in the sequence in USE. All that would kill MAD-X is refused first."""
    sequence = sequence_in_use(madx)
    if sequence is None:
        raise InputError("has no sequence in USE. Run USE first.", key="lattice")
    beam, length = madx.sequence[sequence].beam, madx.sequence[sequence].length
    if beam.bv != 1:
        raise InputError(
            "has a beam with BV = -1, for which MAD-X reverses every kick. Reflect the sequence, "
            "and give it BV = 1.",
            key="lattice",
        )
    check_particle(kicker.kick, beam.mass * 1e9, beam.charge, beam.pc * 1e9)
    nodes = list(madx.sequence[sequence].expanded_elements)
    spans = spans_of(bare_elements(nodes_of(madx, nodes)))
    check_fits(kicker.at, kicker.kick.length, spans, length)
    _check_names(kicker_elements(kicker), madx.elements)
    commands = installation(sequence, [kicker], length / kicker.kick.particle.speed)
    warn_of_pulses([kicker])
    if has_errors(nodes):
        warn(
            f"Installing {kicker.name} runs USE, which clears what EALIGN, EFCOMP and CORRECT "
            f"have set in {sequence}. Assign them again."
        )
    madx.input("\n".join(line for line in commands.splitlines() if not line.startswith("!")))


def _summed(name: str, terms: list[str]) -> list[str]:
    """Deferred assignments that make `name` the sum of the terms, through partial sums."""
    lines: list[str] = []
    while len(terms) > _LONGEST_SUM:
        groups = [terms[i : i + _LONGEST_SUM] for i in range(0, len(terms), _LONGEST_SUM)]
        terms = [f"{name}.{len(lines) + index}" for index in range(len(groups))]
        for partial, group in zip(terms, groups, strict=True):
            lines += _summed(partial, group)
    return [*lines, f"{name} := " + ("\n  + ".join(terms) or "0") + ";\n"]


def _gate_name(kicker: TimedKicker, slice_index: int) -> str:
    return f"{kicker.name}.gate{slice_index + 1 if kicker.pulse else ''}"


def _check_names(elements: Sequence[Element], taken: Collection[str]) -> None:
    for element in elements:
        if element.name.lower() in taken:
            raise InputError(
                f"is in use: the lattice has a {element.name} already. Choose another.", key="name"
            )
