"""The one error that bad input raises, and the one warning that an approximation gives."""

import inspect
import warnings
from contextvars import ContextVar

_PACKAGES = ("kickers", "lattices", "tracking")
# The list in which the call at hand gathers its warnings, if it does. Each thread has its own.
GATHERING: ContextVar[list[str] | None] = ContextVar("gathering", default=None)


class InputError(ValueError):
    """Input that cannot be used. Reads as `source: key cause`.

    `key` is the argument at fault, spelt as in the study file, and `cause` goes on from it:
    `InputError("= -0.2 m must be positive.", key="length")`. `source` is the file, if known.
    """

    def __init__(self, cause: str, key: str | None = None, source: str | None = None) -> None:
        super().__init__(cause, key, source)
        self.cause = cause
        self.key = key
        self.source = source

    def __str__(self) -> str:
        sentence = f"{self.key} {self.cause}" if self.key else self.cause
        return f"{self.source}: {sentence}" if self.source else sentence


class PhysicsWarning(UserWarning):
    """A result rests on an approximation near or past the end of its range."""


def warn(*texts: str) -> None:
    """Issue each text as a PhysicsWarning, at the line of the user's program that led to it."""
    if (gathered := GATHERING.get()) is not None:
        gathered.extend(text for text in texts if text not in gathered)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, PhysicsWarning, stacklevel=level)
