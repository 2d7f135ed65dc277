"""What the reader of each turn-by-turn format hands on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from kickers.errors import InputError

# Planes are numbered 0 for x, and 1 for y.
ADJECTIVES = ("horizontal", "vertical")


@dataclass(frozen=True)
class Positions:
    """One monitor's positions in one plane as its file holds them, on turns in the file's count.

    `unit` is "" if the file names none, and `lines` is empty if it is binary. `first_turn` is that
    of the dipole kick unless another is given. `by_place` says that a place chose the `monitor`.
    """

    turns: NDArray[np.int64]
    positions: Array
    unit: str = ""
    lines: Sequence[int] = ()
    first_turn: int = 0
    monitor: str = ""
    by_place: bool = False
    warnings: tuple[str, ...] = ()

    def where(self, row: int) -> str:
        turn = f"turn {self.turns[row]}"
        return f"line {self.lines[row]}, {turn}" if self.lines else turn


def unreadable(form: str, error: Exception | str, source: str) -> InputError:
    reason = error if isinstance(error, str) else f"{type(error).__name__}: {error}"[:200]
    return InputError(
        f"looks like {form} turn-by-turn data, but cannot be read as such ({reason}). "
        "Save the turns and positions as CSV.",
        source=source,
    )
