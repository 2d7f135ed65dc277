"""How long jobs tell their callers how far they are."""

from collections.abc import Callable

# Called with the stage's name, the steps done and the steps in all.
Progress = Callable[[str, int, int], None]
# A stage whose name begins so has no steps. It gives the time that the whole job will take.
EXPECTED = "Expected time:"


def silent(stage: str, done: int, total: int) -> None:
    """The progress of a job that nobody watches."""
