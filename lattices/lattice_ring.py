"""A ring made of magnets, held as text so that it pickles and needs no live process."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from kickers.checks import finite
from kickers.errors import InputError
from lattices.cavities import Cavity, switched_off
from lattices.layout import POSITION_TOLERANCE
from lattices.madx.deck import Deck, circular_aperture
from lattices.optics import LocalOptics
from lattices.optics_table import OpticsTable
from lattices.ring import Ring

if TYPE_CHECKING:
    import xtrack as xt


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeRing(Ring):
    """`source_deck` is None for a ring that came as an Xsuite line.

    `pipe_checks` are the places, in m, where tracking tests particles against the aperture.
    """

    full_json: str = field(repr=False)
    stripped_json: str = field(repr=False)
    source_deck: Deck | None = field(repr=False)
    cavities: tuple[Cavity, ...] = field(repr=False)
    pipe_checks: tuple[float, ...] = field(repr=False)
    table: OpticsTable = field(repr=False)

    def optics_at(self, s: float) -> LocalOptics:
        circumference = self.optics.circumference
        if not 0 <= finite(s, "at") <= circumference + POSITION_TOLERANCE:
            raise InputError(f"= {s:g} m must lie in the ring: 0 to {circumference:.4f} m.", "at")
        return _optics_at(self, min(float(s), circumference))

    def line(self, bunched: bool = False) -> xt.Line:
        return self._line(self.stripped_json, bunched)

    def full_line(self, bunched: bool = False) -> xt.Line:
        return self._line(self.full_json, bunched)

    def deck(self, bunched: bool = False) -> Deck:
        deck = self._bare_deck.with_cavities(self._cavities(bunched), self.particle.charge)
        radius = self.aperture or 0.0
        checks = enumerate(self.pipe_checks)
        return deck.with_thin([circular_aperture(f"pipe.{n}", s, radius) for n, s in checks])

    @cached_property
    def _bare_deck(self) -> Deck:
        if self.source_deck is not None:
            return self.source_deck
        from lattices.bridge.translating import deck_of_line
        from lattices.xsuite.lines import from_json

        return deck_of_line(from_json(self.full_json), self.particle)

    def _line(self, text: str, bunched: bool) -> xt.Line:
        import xtrack as xt

        from lattices.xsuite.insertion import splice
        from lattices.xsuite.lines import from_json, set_cavities

        line = from_json(text)
        set_cavities(line, self._cavities(bunched))
        radius = self.aperture
        checks = enumerate(self.pipe_checks)
        splice(line, [(f"pipe.{n}", xt.LimitEllipse(a=radius, b=radius), s) for n, s in checks])
        return line

    def _cavities(self, bunched: bool) -> tuple[Cavity, ...]:
        if bunched and self.optics.rf is None:
            raise InputError(
                "= true needs a cavity that holds a bunch, and this ring has none that is on. "
                "Give one a voltage and a harmonic, or let the beam coast.",
                key="bunched",
            )
        return self.cavities if bunched else switched_off(self.cavities)


@lru_cache(maxsize=4096)
def _optics_at(ring: LatticeRing, s: float) -> LocalOptics:
    optics = ring.table.at(s)
    if optics is None:
        from lattices.xsuite.lines import quiet
        from lattices.xsuite.measuring import optics_table

        line = ring.line()
        with quiet():
            line.cut_at_s([s])
        optics = optics_table(line)[0].at(s)
    if optics is None:
        raise InputError(f"= {s:g} m lies inside an element that Xsuite cannot cut.", key="at")
    return optics
