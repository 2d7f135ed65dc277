"""Turns arguments into plain numbers and tuples, or refuses them by name."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Number, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError


def finite(value: Any, key: str) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"= {value!r} must be a number, in SI units.", key=key)
    try:
        real = float(value)
    except OverflowError:
        real = math.inf
    if not math.isfinite(real):
        raise InputError(f"= {real} must be a finite number.", key=key)
    return real


def positive(value: Any, key: str) -> float:
    """A finite real number above 0."""
    real = finite(value, key)
    if real <= 0:
        raise InputError(f"= {real:g} must be above 0.", key=key)
    return real


def within(value: Any, key: str, low: float, high: float, unit: str = "", why: str = "") -> float:
    """A real number from `low` to `high`; `why` ends the message that refuses another."""
    real = finite(value, key)
    if not low <= real <= high:
        unit = f" {unit}" if unit else ""
        reason = f", {why}" if why else ""
        raise InputError(
            f"= {real:g}{unit} must be from {low:.6g} to {high:.6g}{unit}{reason}.", key=key
        )
    return real


def whole(value: Any, key: str, low: int, high: int) -> int:
    """An integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"= {value!r} must be a whole number from {low} to {high:,}.", key=key)
    return int(value)


def one_of(value: Any, key: str, choices: Collection[str]) -> None:
    """Refuse a word that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        names = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"= {value!r} must be one of {names}.", key=key)


def entries(value: Any, key: str, count: int, each: str) -> tuple[Any, ...]:
    """Exactly `count` entries; `each` says what they are."""
    try:
        fits = not isinstance(value, str | bytes | Mapping | set) and len(value) == count
    except TypeError:
        fits = False
    if not fits:
        raise InputError(f"= {value!r} must be a list of {count}: {each}.", key=key)
    return tuple(value)


def pair(value: Any, key: str) -> tuple[float, float]:
    """A finite number for each plane."""
    x, y = entries(value, key, 2, "[x, y]")
    return finite(x, key), finite(y, key)


def is_list(value: Any) -> bool:
    """Whether this holds entries in an order, as a list, a tuple or an array does."""
    return isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping | set)


def series(value: Any, key: str, most: int) -> tuple[float, ...]:
    """From one to `most` finite numbers."""
    if not is_list(value):
        raise InputError(f"= {value!r} must be a list of numbers.", key=key)
    if not 1 <= len(value) <= most:
        raise InputError(f"has {len(value):,} numbers, and must have from 1 to {most:,}.", key=key)
    return tuple(finite(entry, key) for entry in value)


def numbers(value: Any, key: str, kind: type = float, rule: str = "") -> NDArray[Any]:
    """A number or an array of them, as an array of this `kind`. A refusal says the `rule`."""
    with suppress(TypeError, ValueError):
        given = np.asarray(value)
        # Left to itself, numpy would read None as NaN, and drop an imaginary part.
        are_numbers = given.dtype == object and all(isinstance(v, Number) for v in given.flat)
        return given.astype(kind, casting="unsafe" if are_numbers else "same_kind", copy=False)
    rule = rule or "It must be a number in SI units, or an array of them."
    raise InputError(f"= {value!r:.60} will not do. {rule}", key=key)


def positions(x: Any, y: Any) -> tuple[NDArray[np.float64], ...]:
    """The arguments `x` and `y`, as arrays of one shape."""
    rule = "x and y must be numbers in m, or arrays of one shape."
    x, y = numbers(x, "x", rule=rule), numbers(y, "y", rule=rule)
    try:
        return tuple(np.broadcast_arrays(x, y))
    except ValueError:
        raise InputError(rule) from None


def names(value: Any, key: str) -> tuple[str, ...]:
    """One name or several; None is none."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str)
    given = tuple(value) if is_several else () if value is None else (value,)
    if not all(isinstance(name, str) for name in given):
        raise InputError(f"= {value!r:.60} must be a name, or a list of names.", key=key)
    return tuple(map(str, given))


def instance(value: Any, key: str, kind: type, example: str) -> None:
    """Refuse what is not a `kind`, which `example` makes."""
    if not isinstance(value, kind):
        raise InputError(f"= {value!r:.60} must be a {kind.__name__}, such as {example}.", key=key)


def store(frozen: object, **checked: object) -> None:
    """Give the fields of a frozen dataclass their checked values."""
    for key, value in checked.items():
        object.__setattr__(frozen, key, value)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""
