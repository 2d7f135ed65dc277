"""A ring made of magnets, held as text so that it pickles and needs no live process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from kickers.arguments import typed
from kickers.arrays import Array
from kickers.checks import finite
from kickers.errors import InputError
from lattices.cavities import Cavity, switched_off
from lattices.layout import check_in_ring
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
    The `tracked_cavities` restore the radiated energy, and the plain `cavities` need not.
    `no_bucket` says why there is no RF. A ring that is `for_bunch` has the `start_of_orbit`.
    """

    full_json: str = field(repr=False)
    stripped_json: str = field(repr=False)
    source_deck: Deck | None = field(repr=False)
    cavities: tuple[Cavity, ...] = field(repr=False)
    tracked_cavities: tuple[Cavity, ...] = field(repr=False)
    pipe_checks: tuple[float, ...] = field(repr=False)
    table: OpticsTable = field(repr=False)
    no_bucket: str = field(default="", repr=False)
    on_bunch_orbit: LatticeRing | None = field(default=None, repr=False)
    start_of_orbit: Array | None = field(default=None, repr=False)

    def optics_at(self, s: float) -> LocalOptics:
        if finite(s, "s") not in self._known_optics:
            self.learn_optics([s])
        return self._known_optics[s]

    def learn_optics(self, places: Sequence[float]) -> None:
        """The optics inside magnets take a twiss, and one serves for all these places."""
        circumference, tables = self.optics.circumference, [self.table]
        for s in places:
            check_in_ring(s, circumference)
        new = {s: min(float(s), circumference) for s in places if s not in self._known_optics}
        if cuts := sorted(s for s in new.values() if self.table.at(s) is None):
            tables.append(self._table_cut_at(cuts))
        for given, s in new.items():
            if (optics := next(filter(None, (table.at(s) for table in tables)), None)) is None:
                raise InputError(f"= {s:g} m lies inside an element that Xsuite cannot cut.", "at")
            self._known_optics[given] = optics

    def for_bunch(self) -> LatticeRing:
        if self.no_bucket:
            raise InputError(
                f"= true needs an RF bucket, and {self.no_bucket}. Set ring.rf = "
                "{ voltage = …, harmonic = … }, or let the beam coast.",
                key="bunched",
            )
        return self.on_bunch_orbit or self

    @typed
    def line(self, bunched: bool = False) -> xt.Line:
        return self._line(self.stripped_json, self._powered(self.tracked_cavities, bunched))

    @typed
    def full_line(self, bunched: bool = False) -> xt.Line:
        return self._line(self.full_json, self._powered(self.cavities, bunched))

    @typed
    def deck(self, bunched: bool = False) -> Deck:
        return self._deck(self._powered(self.cavities, bunched))

    def tracked_deck(self, bunched: bool) -> Deck:
        """With the energy loss, as `line` has it."""
        return self._deck(self._powered(self.tracked_cavities, bunched))

    @cached_property
    def _known_optics(self) -> dict[float, LocalOptics]:
        return {}

    def _table_cut_at(self, places: list[float]) -> OpticsTable:
        from lattices.xsuite.lines import quiet
        from lattices.xsuite.measuring import optics_table
        from lattices.xsuite.saved import at_rest

        line = at_rest(self.line(bunched=self.start_of_orbit is not None))
        with quiet():
            line.cut_at_s(places)
        return optics_table(line, self.start_of_orbit)[0]

    def _deck(self, cavities: tuple[Cavity, ...]) -> Deck:
        deck = self._bare_deck.with_cavities(cavities, self.particle.charge)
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

    def _line(self, text: str, cavities: tuple[Cavity, ...]) -> xt.Line:
        import xtrack as xt

        from lattices.xsuite.insertion import splice
        from lattices.xsuite.lines import from_json, set_cavities

        line = from_json(text)
        set_cavities(line, cavities)
        radius = self.aperture
        checks = enumerate(self.pipe_checks)
        splice(line, [(f"pipe.{n}", xt.LimitEllipse(a=radius, b=radius), s) for n, s in checks])
        return line

    def _powered(self, cavities: tuple[Cavity, ...], bunched: bool) -> tuple[Cavity, ...]:
        if not bunched:
            return switched_off(cavities)
        self.for_bunch()
        return cavities
