"""The named patterns of plate voltages."""

import math
from collections.abc import Sequence
from functools import cache

from kickers import checks

Mode = str | Sequence[float]

_NAMES_BY_ORDER = ("sum", "dipole", "quadrupole", "sextupole", "octupole", "decapole", "dodecapole")


def mode_names(plates: int) -> tuple[str, ...]:
    """The modes of this many plates, indexed by their lowest harmonic. The last one drives."""
    return ("even", "odd") if plates == 2 else _NAMES_BY_ORDER[: plates // 2 + 1]


def mode_voltages(plates: int, mode: Mode) -> tuple[float, ...]:
    """Each plate's voltage: 1 in the lowest mode, −cos(2πkm/n) in mode m, or the ones given."""
    if isinstance(mode, str):
        checks.one_of(mode, "mode", mode_names(plates))
        return _pattern(plates, mode_names(plates).index(mode))
    given = checks.entries(mode, "mode", plates, "one voltage a plate")
    return tuple(checks.within(voltage, "mode", -1e12, 1e12, "V") for voltage in given)


@cache
def _pattern(plates: int, order: int) -> tuple[float, ...]:
    if order == 0:
        return (1.0,) * plates
    cosines = (math.cos(2 * math.pi * (k * order % plates) / plates) for k in range(plates))
    return tuple(0.0 - round(cosine, 15) for cosine in cosines)
