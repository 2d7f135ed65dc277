"""What every ring offers, whether it has a lattice or is a one-turn map."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from kickers.particle import Particle
from lattices.layout import SHORTEST_SLOT, Slot, Span, free_slots
from lattices.madx.session import madx_session
from lattices.optics import LocalOptics, Optics
from lattices.radiation import Radiation

if TYPE_CHECKING:
    import xtrack as xt
    from cpymad.madx import Madx

    from lattices.madx.deck import Deck


@dataclass(frozen=True, eq=False, kw_only=True)
class Ring(ABC):
    """A ring with a `name`, and its `optics` for one `particle`. It never changes, and it pickles.

    `fingerprint` is a hash of the content as tuned. `pipe_radius`, in m, is the pipe as far as it
    is known, and `aperture` the radius at which tracking loses particles, if one was given. `knobs`
    holds the lattice variables that were set or matched, `spans` the elements that take up room,
    and `warnings` what loading and tuning had to say. `unsteady` names the elements that depend on
    the turn, on ζ or on chance, which only tracking can follow. `markers` gives the centre of each
    element that does nothing to the beam, and `monitors` names the BPMs among them. `radiation` is
    there for a particle that radiates, in a ring that has bends. `bend_model` names Xsuite's model
    of the bends.
    """

    name: str
    particle: Particle
    optics: Optics
    fingerprint: str
    pipe_radius: float | None
    aperture: float | None
    bend_model: str | None = None
    knobs: tuple[tuple[str, float], ...] = ()
    spans: tuple[Span, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    unsteady: tuple[str, ...] = ()
    markers: tuple[tuple[str, float], ...] = field(default=(), repr=False)
    monitors: tuple[str, ...] = field(default=(), repr=False)
    radiation: Radiation | None = field(default=None, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ring) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        """The free stretches of 0.1 m or more. Markers and thin monitors take no room."""
        return free_slots(self.spans, self.optics.circumference, SHORTEST_SLOT)

    @abstractmethod
    def optics_at(self, s: float) -> LocalOptics:
        """The optics `s` m from the start, just ahead of any thin element there."""

    @abstractmethod
    def for_bunch(self) -> Ring:
        """The same ring, with its optics about the six-dimensional closed orbit.

        That orbit has the length that fits the RF, and so perhaps another momentum. A ring that
        holds no bunch is an error, which says why.
        """

    @abstractmethod
    def line(self, bunched: bool = False) -> xt.Line:
        """A fresh Xsuite line that is quick to track: idle elements have become drifts.

        Its cavities are off, or with `bunched` on and phased to put the bunch's centre at ζ = 0.
        What the beam radiates is then taken from it just ahead of them.
        """

    def full_line(self, bunched: bool = False) -> xt.Line:
        """The `line` with every element and variable, and no energy loss; RF on if `bunched`."""
        return self.line(bunched)

    @abstractmethod
    def deck(self, bunched: bool = False) -> Deck:
        """The same ring as one flat MAD-X sequence, with its RF on if `bunched`."""

    @contextmanager
    def madx(self, bunched: bool = False) -> Iterator[Madx]:
        """A live MAD-X in a scratch folder, with this ring in USE; its RF is on if `bunched`."""
        deck = self.deck(bunched)
        with madx_session() as session:
            session.run(deck.text(self.particle) + f"use, sequence = {deck.sequence};\n")
            yield session.madx
