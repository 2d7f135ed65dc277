"""How long a run must be, and may be."""

import math

MAX_TURNS = 1_000_000


def enough_turns(delay: int) -> int:
    """The last turn of a run that shows the whole echo."""
    return math.ceil(2.5 * delay)
