"""What an effect is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from kickers.arrays import Array, Indices


class Effect(ABC):
    """It acts on its `turns`, which rise: `at` m from the start, or ahead of the whole turn."""

    turns: Sequence[int]
    at: float | None = None

    def chosen(self, turn: int) -> Indices | None:
        """The particles that its kick is given on this turn, each once; None for all of them."""
        return None

    @abstractmethod
    def kick(self, turn: int, coordinates: Array) -> Array | None:
        """What it adds to the rows x, px, y, py, ζ, δ. A particle whose x is NaN is lost."""
