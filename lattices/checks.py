"""Checks of the numbers and names that callers pass, each refusing by key."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from kickers.errors import InputError


def finite(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"= {value!r} must be a finite number.", key=key)
    return float(value)


def positive(value: Any, key: str) -> float:
    if finite(value, key) <= 0:
        raise InputError(f"= {value:g} must be above 0.", key=key)
    return float(value)


def whole(value: Any, key: str, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"= {value!r} must be a whole number from {least} to {most:,}.", key=key)
    return int(value)


def pair(values: Any, key: str) -> tuple[float, float]:
    try:
        x, y = values
    except (TypeError, ValueError):
        raise InputError(f"= {values!r} must be two numbers, [x, y].", key=key) from None
    return finite(x, key), finite(y, key)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""
