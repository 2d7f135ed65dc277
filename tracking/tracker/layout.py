"""What stands where in a ring: all of a run that its machine code depends on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from kickers.kick import hardware_of
from lattices.insertion import add_kickers
from lattices.ring import Ring
from lattices.smooth import SmoothRing
from lattices.timed import TimedKicker
from tracking.tracker.run import Run

if TYPE_CHECKING:
    import xtrack as xt


@dataclass(frozen=True)
class Layout:
    """Places are in m: effects act at the `stops`, and space charge at the `stations`."""

    ring: Ring = field(repr=False)
    bunched: bool = False
    kickers: tuple[TimedKicker, ...] = ()
    monitors: tuple[float, ...] = ()
    stops: tuple[float, ...] = ()
    stations: tuple[float, ...] = ()
    reads_singly: bool = False
    in_single_precision: bool = False

    @classmethod
    def of(cls, run: Run) -> Layout:
        """Its kickers have no strength and no timing."""
        assert isinstance(run.line, Ring)
        kickers = tuple(
            TimedKicker(k.name, hardware_of(k.kick), k.at, 0, k.slices) for k in run.kickers
        )
        stops = tuple(sorted({effect.at for effect in run.effects if effect.at is not None}))
        stations = run.space_charge.places if run.space_charge else ()
        return cls(run.line, run.bunched, kickers, run.monitors, stops, stations, run.reads_singly)

    def line(self, monitors: Sequence[Any] = (), stations: Sequence[Any] = ()) -> xt.Line:
        """With these thin elements as its monitors and stations, or else with markers."""
        import xtrack as xt

        from lattices.xsuite.insertion import splice

        def placed(kind: str, places: Sequence[float], elements: Sequence[Any]) -> list[Any]:
            pairs = zip(elements or [xt.Marker() for _ in places], places, strict=True)
            return [(name_of(kind, index), *pair) for index, pair in enumerate(pairs)]

        ring, read_at = self.ring, self.monitors
        if isinstance(ring, SmoothRing):
            cuts = {*self.stations, *self.stops} - {0.0, ring.optics.circumference}
            line, read_at = ring.cut_line(self.bunched, sorted(cuts)), (0.0,) * len(read_at)
        else:
            line = ring.line(self.bunched)
        splice(line, placed("station", self.stations, stations) + placed("stop", self.stops, ()))
        splice(add_kickers(line, ring, self.kickers), placed("monitor", read_at, monitors))
        return line


def name_of(kind: str, index: int) -> str:
    """Of a monitor, a stop or a station in the line."""
    return f"tracker.{kind}.{index}"
