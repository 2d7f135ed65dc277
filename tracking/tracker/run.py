"""What the tracker is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from kickers.arrays import Array
from kickers.particle import Particle
from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.tracker.effects.effect import Effect
from tracking.tracker.effects.space_charge import SpaceCharge

if TYPE_CHECKING:
    import xtrack as xt

COORDINATES = ("x", "px", "y", "py", "zeta", "delta")


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """`coordinates` has the rows x, px, y, py, ζ, δ at the start of the first of `turns`.

    Each of the `kickers` has the turns on which a particle can feel it. The `monitors`, at these
    places in m, read turns 0 to `rows` − 1: each particle's own, or revolution periods if they are
    `on_clock_time`. Effects at one place act in their order, and serve only one run.
    """

    line: Ring | xt.Line
    particle: Particle
    coordinates: Array
    turns: range
    rows: int = 0
    bunched: bool = False
    kickers: Mapping[TimedKicker, range] = field(default_factory=dict)
    monitors: tuple[float, ...] = ()
    effects: Sequence[Effect] = ()
    space_charge: SpaceCharge | None = None
    on_clock_time: bool = False
    each_particle: bool = False
    weights: Array | None = None
    cores: int = 1

    @property
    def count(self) -> int:
        return int(self.coordinates.shape[1])

    @property
    def circumference(self) -> float:
        line = self.line
        return float(line.optics.circumference if isinstance(line, Ring) else line.get_length())

    @property
    def reads_singly(self) -> bool:
        """Whether the monitors need more than plain sums over the particles."""
        return self.on_clock_time or self.each_particle or self.weights is not None
