"""Gathering the warnings of a job, so that they travel with its result."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from kickers.errors import PhysicsWarning, warn


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Hold back the block's physics warnings; the list has their texts, each once, at its end.

    If the block raises there is no result to carry them, so they are issued before the error.
    """
    texts: list[str] = []
    show_others = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *where: object) -> None:
        if not issubclass(category, PhysicsWarning):
            show_others(message, category, *where)  # type: ignore[arg-type]
        elif str(message) not in texts:
            texts.append(str(message))

    try:
        with warnings.catch_warnings(action="always", category=PhysicsWarning):
            warnings.showwarning = keep  # type: ignore[assignment]
            yield texts
    except BaseException as error:
        warn_before(error, texts)
        raise


def warn_before(error: BaseException, texts: Iterable[str]) -> None:
    """Issue the warnings that led up to `error`. One that a filter raises must not displace it."""
    for text in texts:
        try:
            warn(text)
        except PhysicsWarning:
            error.add_note(f"warning: {text}")
