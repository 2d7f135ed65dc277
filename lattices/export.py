"""A ring with its timed kickers, as one file that needs nothing of this package."""

import textwrap
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from kickers.arguments import typed
from kickers.checks import instance
from kickers.errors import InputError, warn
from lattices.files.atomic import write_text
from lattices.insertion import add_kickers
from lattices.layout import Span, check_fits
from lattices.madx.deck import Deck
from lattices.madx.element import number
from lattices.madx.insertion import installation
from lattices.madx.kicker import variables, warn_of_pulses, with_kickers
from lattices.madx.trackable import needs_thin_kicks
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.timed import TimedKicker, check_particle, warn_of_limits

_TRACKING_NOTES = """\
! Timed kickers fire only under TRACK, UPDATE. MAD-X keeps its turn counter afterwards, so set
! tr$turni = 0 before the next TWISS. The plates lose particles under TRACK, APERTURE; for a
! coasting beam, lift the limit on T with MAXAPER = {1, 1, 1, 1, 1e9, 1} in RUN.
"""
_EMPTY_MACRO = """\
! TRACK, UPDATE needs a tr$macro, and any will do. To keep one that you have defined already, set
! own_tr_macro = 1 before you CALL this file.
if (own_tr_macro == 0) { tr$macro(turn): macro = {}; }
"""
_XSUITE_INSTALLATION = (
    "kickers = xt.load(path)",
    "names, positions = kickers.element_names, kickers.metadata['positions']",
    "for name in names: line.env.elements[name] = kickers.get(name)",
    "line.insert([line.env.place(name, at=positions[name]) for name in names])",
    "for knob in kickers.metadata['knobs']: line[knob] = kickers[knob]",
    "line.ref_manager.copy_expr_from(kickers.ref_manager, 'element_refs')",
)


@typed
def export_madx(
    ring: Ring,
    kickers: Sequence[TimedKicker],
    path: str | PathLike[str],
    *,
    bunched: bool = False,
    elements_only: bool = False,
    overwrite: bool = False,
) -> None:
    """Write `ring` with its `kickers` as a deck for USE and TRACK; our turn 0 is MAD-X's turn 1.

    With `elements_only`, it holds just the kickers and the commands that install them, to be CALLed
    after the ring's own deck and its BEAM. With `bunched` the RF is on. A file at `path` is
    replaced only with `overwrite`.
    """
    _check_kickers(ring, kickers)
    deck, period = ring.deck(bunched and not elements_only), ring.optics.revolution_time
    macro = "" if deck.macros else _EMPTY_MACRO
    if elements_only:
        doubts = _doubts_of_own_deck(deck, ring.spans)
        remarks = list(doubts)
        if span := _first_thick(ring.spans, ("sextupole", "octupole", "elseparator")):
            remarks.append(f"TRACK stops at the thick {span.kind} {span.name}: run MAKETHIN first.")
        tuning = "".join(
            f"! {name} = {deck.variables[name]};\n"
            for name, _ in ring.knobs
            if name in deck.variables
        )
        parts = [
            f"! CALL this file after the deck that defines {deck.sequence} and its BEAM.\n",
            tuning and f"! These settings of the ring are not made here:\n{tuning}",
            macro,
            installation(deck.sequence, kickers, period),
        ]
    else:
        from lattices.bridge.trial import tried_in_track

        trial = tried_in_track(ring, paraxial=False)
        doubts = [trial.warning]
        remarks = [f"In all, TRACK gives dQx/dJx = {trial.detunings[0]:.4g} /m.", trial.remark]
        timing = "".join(variables(kicker, period) for kicker in kickers)
        ring_text = with_kickers(deck, kickers).text(ring.particle)
        parts = [macro, *deck.macros, timing, ring_text]
    warn_of_pulses(kickers)
    _warn_of_energy_loss(ring, bunched and not elements_only)
    warn(*filter(None, doubts))
    header = "! Written by stripline-echo.\n" + "".join(map(_description, kickers))
    if ring.optics.drift_detuning:
        header += (
            f"! With paraxial drifts the ring detunes by dQx/dJx = {ring.optics.detuning:.4g} /m. "
            f"TRACK's exact drifts add {ring.optics.drift_detuning:.3g} /m.\n"
        )
    header += "".join(f"! {line}\n" for remark in remarks for line in textwrap.wrap(remark, 98))
    write_text(Path(path), "\n".join(filter(None, [header, _TRACKING_NOTES, *parts])), overwrite)


@typed
def export_xsuite(
    ring: Ring,
    kickers: Sequence[TimedKicker],
    path: str | PathLike[str],
    *,
    bunched: bool = False,
    elements_only: bool = False,
    overwrite: bool = False,
) -> None:
    """Write `ring` with its `kickers` as a line in JSON, for `xtrack.load`.

    With `elements_only` the line holds just the kickers' elements. Its metadata has their
    `positions` in m, and the lines of Python that `install` them. With `bunched` the RF is on. A
    file at `path` is replaced only with `overwrite`.
    """
    import xtrack as xt

    from lattices.xsuite.kicker import add_knob, kicker_elements
    from lattices.xsuite.lines import json_of, reference_particle

    _check_kickers(ring, kickers)
    if elements_only:
        period = ring.optics.revolution_time
        placed = [part for kicker in kickers for part in kicker_elements(kicker, period)]
        elements = {name: element for name, element, _ in placed}
        line = xt.Line(elements=elements, element_names=list(elements))
        line.particle_ref = reference_particle(ring.particle)
        line.metadata["positions"] = {name: s for name, _, s in placed}
        line.metadata["knobs"] = [kicker.knob for kicker in kickers]
        line.metadata["install"] = list(_XSUITE_INSTALLATION)
    else:
        line = add_kickers(ring.full_line(bunched), ring, kickers)
        _warn_of_energy_loss(ring, bunched)
    for kicker in kickers:
        add_knob(line, kicker)
    write_text(Path(path), json_of(line), overwrite)


def _warn_of_energy_loss(ring: Ring, bunched: bool) -> None:
    """From a fifth of the voltage on, the loss changes the synchrotron tune by 1%."""
    bucket = ring.optics.rf.bucket if bunched and ring.optics.rf else None
    if bucket and ring.radiation and bucket.loss > bucket.main.gain / 5:
        warn(
            f"The export holds no radiation. Its bucket is the ring's only if you switch on the "
            f"loss of {ring.radiation.energy_loss:.4g} eV a turn."
        )


def _doubts_of_own_deck(deck: Deck, spans: Sequence[Span]) -> list[str]:
    """What goes wrong in silence when the kickers are installed in the user's deck and tracked."""
    doubts = []
    if deck.has_errors:
        doubts.append(
            "This file runs USE, which clears what EALIGN, EFCOMP and CORRECT have set. CALL it "
            "before them, or export the whole ring."
        )
    if bend := next((e for e in deck.elements if e.kind == "sbend" and needs_thin_kicks(e)), None):
        doubts.append(
            f"TRACK passes over the K2 of a thick bend, such as {bend.name}. Run MAKETHIN, or "
            "export the whole ring."
        )
    if span := _first_thick(spans, ("collimator", "wire", "twcavity")):
        doubts.append(
            f"TRACK skips the length of the {span.kind} {span.name}. Run MAKETHIN, or export the "
            "whole ring."
        )
    return doubts


def _first_thick(spans: Sequence[Span], kinds: Sequence[str]) -> Span | None:
    return next((span for span in spans if span.kind in kinds and span.end > span.start), None)


def _description(kicker: TimedKicker) -> str:
    timing = "always on" if kicker.turn is None else f"fires on MAD-X's turn {kicker.turn + 1}"
    return (
        f"! {kicker.name}: {kicker.kick.voltage:.6g} V, {kicker.kick.length:g} m long, centred on "
        f"s = {number(round(kicker.at, 9))} m; {timing}. Its knob is {kicker.knob}.\n"
    )


def _check_kickers(ring: Ring, kickers: Sequence[TimedKicker]) -> None:
    """They may have been placed in another ring, or each without a word of the others."""
    instance(ring, "ring", Ring, "load_ring gives")
    if not isinstance(kickers, Sequence) or not all(isinstance(k, TimedKicker) for k in kickers):
        raise InputError("must be a list of what place gives.", key="kickers")
    # MAD-X ignores case, and a second definition would replace the first.
    names = [kicker.name.lower() for kicker in kickers]
    if len(set(names)) < len(names):
        raise InputError("must differ from kicker to kicker, in more than case.", key="name")
    particle, spans = ring.particle, list(ring.spans)
    for kicker in kickers:
        check_particle(kicker.kick, particle.mass, particle.charge, particle.momentum)
        warn_of_limits(kicker)
        if not isinstance(ring, SmoothRing):
            check_fits(kicker.span, spans, ring.optics.circumference)
            spans.append(kicker.span)
