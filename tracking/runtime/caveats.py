"""Gathering the warnings of a job, so that they travel with its result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from kickers.errors import GATHERING, PhysicsWarning, warn


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Hold back the block's physics warnings; the list has their texts, each once.

    If the block raises there is no result to carry them, so they are issued before the error.
    """
    texts: list[str] = []
    outer = GATHERING.set(texts)
    try:
        yield texts
    except BaseException as error:
        GATHERING.reset(outer)
        warn_before(error, texts)
        raise
    GATHERING.reset(outer)


def warn_before(error: BaseException, texts: Iterable[str]) -> None:
    """Issue the warnings that led up to `error`. One that a filter raises must not displace it."""
    for text in texts:
        try:
            warn(text)
        except PhysicsWarning:
            error.add_note(f"warning: {text}")
