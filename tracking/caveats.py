"""Gathering the warnings of a job, so that they travel with its result."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from kickers.errors import PhysicsWarning


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Hold back the block's physics warnings; the list has their texts, each once, at its end."""
    texts: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", PhysicsWarning)
        show_others = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *where: object) -> None:
            if not issubclass(category, PhysicsWarning):
                show_others(message, category, *where)  # type: ignore[arg-type]
            elif str(message) not in texts:
                texts.append(str(message))

        warnings.showwarning = keep  # type: ignore[assignment]
        yield texts


def warn(text: str) -> None:
    """Issue one PhysicsWarning, on behalf of the caller's caller."""
    warnings.warn(text, PhysicsWarning, stacklevel=3)


def warn_of(texts: Iterable[str]) -> None:
    """Issue each text as a PhysicsWarning, on behalf of the caller's caller."""
    for text in texts:
        warnings.warn(text, PhysicsWarning, stacklevel=3)
