"""What an effect is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from kickers.arrays import Array


class Effect(ABC):
    """It acts on its `turns`, which rise: `at` m from the start, or ahead of the whole turn."""

    turns: Sequence[int]
    at: float | None = None

    @abstractmethod
    def kick(self, turn: int, coordinates: Array) -> Array | None:
        """What it adds to the rows x, px, y, py, ζ, δ. A particle whose x is NaN is lost."""
