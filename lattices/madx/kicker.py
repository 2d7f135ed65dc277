"""A kicker as MAD-X elements, and the variables that drive them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kickers.errors import InputError, warn
from kickers.pulse import MAX_TRAIN, Sweep
from kickers.ringing import Passage
from lattices.layout import ENTRY, EXIT, check_name
from lattices.madx.deck import SHIELDED_COUNTER, Deck, circular_aperture
from lattices.madx.element import Element, array, number
from lattices.madx.trackable import MAX_HARMONIC, trackable
from lattices.timed import (
    TimedKicker,
    active_turns,
    parts_of,
    passages_of,
    pulse_span,
    slice_strengths,
)

# MAD-X takes a sum of 50 turns' terms for 0, without a word, and crashes on one of 1000.
_LONGEST_SUM = 10


def highest_harmonic(kicker: TimedKicker) -> int:
    return int(max(np.flatnonzero(slice_strengths(kicker)[0]), default=-1)) + 1


def check_trackable(kicker: TimedKicker, revolution_time: float) -> None:
    """Refuse a kicker that MAD-X would cut short."""
    if highest_harmonic(kicker) > MAX_HARMONIC:
        raise InputError(
            f"keeps harmonics up to {highest_harmonic(kicker)} in {kicker.name}, and MAD-X tracks "
            f"only {MAX_HARMONIC}. Set it to {MAX_HARMONIC} or less, or use Xsuite.",
            key="max_order",
        )
    turns = active_turns(kicker, revolution_time)
    if len(turns) > 2 * MAX_TRAIN and not isinstance(kicker.pulse, Sweep):
        raise InputError(
            f"of {kicker.name} lasts {len(turns):,} turns, past the limit of {2 * MAX_TRAIN:,} for "
            "MAD-X. Check the units of its times, or use Xsuite.",
            key="pulse",
        )


def kicker_elements(kicker: TimedKicker) -> list[Element]:
    """The kicker's slices, between the ends of its plates. The first says whose plates they are."""
    kick, span = kicker.kick, kicker.span
    entry, exit_ = (
        circular_aperture(kicker.name + end, s, kick.aperture, kick.aperture_centre)
        if kicker.aperture
        else Element(kicker.name + end, "marker", s, 0.0, {})
        for end, s in ((ENTRY, span.start), (EXIT, span.end))
    )
    label = {"comments": f'"{span.plates}"'} if span.plates else {}
    elements = [replace(entry, attributes={**entry.attributes, **label})]
    for index in range(kicker.slices):
        for mode, part in parts_of(kicker).items():
            elements += _slice(part, index, mode)
    return [*elements, exit_]


def _slice(kicker: TimedKicker, index: int, mode: str) -> list[Element]:
    (strengths, follows), s = slice_strengths(kicker), kicker.slice_positions[index]
    strengths = strengths[: min(max(highest_harmonic(kicker), 1), MAX_HARMONIC)]
    gate = [_gate_name(kicker, index) + mode] * (kicker.turn is not None)
    factors = [kicker.knob] * follows + gate
    knl, ksl = (
        [" * ".join([number(term), *factors]) if term else "0" for term in terms]
        for terms in ((-strengths[0].real, *strengths[1:].real), strengths.imag)
    )
    # MAD-X reads KNL[0] as a bend of the reference orbit, so the dipole term needs a TKICKER.
    steering = {"hkick": knl[0], "vkick": ksl[0]}
    harmonics = {"knl": array(["0", *knl[1:]]), "ksl": array(["0", *ksl[1:]])}
    steer, kick = (f"{kicker.name}.{kind}{index + 1}{mode}" for kind in ("steer", "kick"))
    return [
        Element(steer, "tkicker", s, 0.0, steering),
        *trackable(Element(kick, "multipole", s, 0.0, harmonics)),
    ]


def variables(kicker: TimedKicker, revolution_time: float, first_turn: int = 0) -> str:
    """The knob, and what fires the kicker in a TRACK whose turn 1 is our `first_turn`."""
    check_trackable(kicker, revolution_time)
    lines = [f"{kicker.knob} = {number(kicker.kick.voltage)};\n"]
    if kicker.turn is None:
        return lines[0]
    # The counter is 0 outside TRACK, so TWISS and SURVEY see no kick.
    counter = f"{kicker.name}.turn"
    lines.append(shielded(f"tr$turni = 0; {counter} := {SHIELDED_COUNTER};"))
    turns = active_turns(kicker, revolution_time)
    turns = range(max(turns.start, first_turn), turns.stop)
    whole = turns[:0]
    if isinstance(kicker.pulse, Sweep):
        # On the turns at either end, the waveform may fill only part of a particle's transit.
        start, end = pulse_span(kicker, revolution_time)
        edge = 2 + math.ceil((end - start - kicker.pulse.times[-1]) / revolution_time)
        whole = turns[edge:-edge]
    listed = [*range(turns.start, whole.start), *range(whole.stop, turns.stop)] if whole else turns
    slices = range(kicker.slices if kicker.pulse else 1)
    for index, (mode, part) in itertools.product(slices, parts_of(kicker).items()):
        factors = part.factor(index, np.array(listed), 0.0, revolution_time)
        terms = [
            f"({number(factor)}) * floor(1 / (1 + abs({counter} - {turn - first_turn + 1})))"
            for turn, factor in zip(listed, factors, strict=True)
            if factor
        ]
        if whole:
            turn = f"({counter} + ({first_turn - 1}))"
            # MAD-X crashes on a sum of ten of these.
            for wave, passage in enumerate(passages_of(part, index)):
                terms.append(f"{_gate_name(kicker, index)}{mode}w{wave}")
                lines += _summed(terms[-1], [_swept(kicker, passage, turn, whole, revolution_time)])
        lines += _summed(_gate_name(kicker, index) + mode, terms)
    return "".join(lines)


def shielded(statements: str) -> str:
    """Xsuite's reader stops at a "$", but passes over an IF that takes one line."""
    return f"if (1 == 1) {{ {statements} }}\n"


def _swept(kicker: TimedKicker, passage: Passage, turn: str, turns: range, period: float) -> str:
    """The mean of a sweep over a slice's window, on these `turns`, as `Sweep` has it."""
    sweep, height, lag, window = passage
    assert isinstance(sweep, Sweep)
    t = f"(({turn} - {kicker.turn}) * {number(period)} + ({number(-lag - sweep.delay)}))"
    frequency, rate = number(sweep.frequency), f"({number(sweep.rate)})"
    phase = number(sweep.phase + math.pi * sweep.rate * window**2 / 12)
    middle = number((turns.start + turns.stop - 1) / 2)
    return (
        f"({number(height)})\n  * "
        f"floor(1 / (1 + floor(abs({turn} - {middle}) / {number(len(turns) / 2)})))"
        f"\n  * sinc({number(math.pi * window)} * ({frequency} + {rate} * {t}))"
        f"\n  * sin({phase} + twopi * {t} * ({frequency} + {rate} * {t} / 2))"
    )


def warn_of_pulses(kickers: Sequence[TimedKicker]) -> None:
    for kicker in kickers:
        if kicker.pulse:
            warn(
                f"MAD-X cannot follow the pulse of {kicker.name} on clock time: on each turn, "
                "every particle gets the kick that the reference particle feels."
            )


def with_kickers(deck: Deck, kickers: Sequence[TimedKicker], *others: Element) -> Deck:
    """The deck with the kickers' elements, and then `others`. Their `variables` are not in it."""
    added = [element for kicker in kickers for element in kicker_elements(kicker)]
    for kicker in kickers:
        check_name(kicker.name.lower(), (element.name.lower() for element in deck.elements))
    return deck.with_thin([*added, *others])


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
