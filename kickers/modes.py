"""The named patterns of plate voltages."""

import cmath
import math
from collections.abc import Sequence
from functools import cache, lru_cache

from kickers import checks
from kickers.errors import InputError

Mode = str | Sequence[float]

_NAMES_BY_ORDER = ("sum", "dipole", "quadrupole", "sextupole", "octupole", "decapole", "dodecapole")
# A voltage that all plates share deflects only through the gaps between them, so it counts less.
# With this weight, plates within about 10% of each other are in the common mode.
_COMMON_WEIGHT = 0.1


def mode_names(plates: int) -> tuple[str, ...]:
    """The modes of this many plates, indexed by their lowest harmonic."""
    return ("even", "odd") if plates == 2 else _NAMES_BY_ORDER[: plates // 2 + 1]


def mode_voltages(plates: int, mode: Mode) -> tuple[float, ...]:
    """Each plate's voltage: 1 in the lowest mode, −cos(2πkm/n) in mode m, or the ones given."""
    if isinstance(mode, str):
        checks.one_of(mode, "mode", mode_names(plates))
        return _pattern(plates, mode_names(plates).index(mode))
    given = checks.entries(mode, "mode", plates, "one voltage a plate, unless it is a mode's name")
    return tuple(checks.within(voltage, "mode", -1e12, 1e12, "V") for voltage in given)


def drive_of(plates: int, mode: Mode | None, factors: Sequence[float] | None) -> tuple[float, ...]:
    """The voltages of `mode`, by default the highest one, each times its plate's factor."""
    pattern = mode_voltages(plates, mode_names(plates)[-1] if mode is None else mode)
    factors = factors or (1.0,) * plates
    drive = tuple(voltage * factor for voltage, factor in zip(pattern, factors, strict=True))
    if not any(drive):
        cause = "leaves 0 V on every plate" + ", with these plate_voltages" * any(pattern)
        raise InputError(f"{cause}. To switch the kicker off, set its voltage to 0.", key="mode")
    return drive


def amplitude(voltages: Sequence[float], order: int) -> complex:
    """The plates' mean of V exp(−imθ). On a regular kicker, X_m is a real multiple of it."""
    step = 2j * math.pi * order / len(voltages)
    return sum(v * cmath.exp(-step * k) for k, v in enumerate(voltages)) / len(voltages)


@lru_cache(maxsize=256)
def main_order(voltages: tuple[float, ...]) -> int:
    """The lowest deflecting harmonic of the mode that has most of these voltages, upright or skew.

    That of the common mode is the number of plates. The geometry has no say, so that no
    misalignment can change what kind of kicker this is.
    """
    plates = len(voltages)

    def rms(order: int) -> float:
        weight = _COMMON_WEIGHT if order == plates else 1 if 2 * order == plates else math.sqrt(2)
        # Rounded, so that the lower of two equal modes wins on every computer.
        return round(weight * abs(amplitude(voltages, order)) / (max(map(abs, voltages)) or 1), 12)

    return max((*range(1, plates // 2 + 1), plates), key=rms)


def multipole_name(order: int) -> str:
    """What a field of this harmonic is called: 1 is a dipole."""
    return _NAMES_BY_ORDER[order] if order < len(_NAMES_BY_ORDER) else f"{2 * order}-pole"


@cache
def _pattern(plates: int, order: int) -> tuple[float, ...]:
    if order == 0:
        return (1.0,) * plates
    cosines = (math.cos(2 * math.pi * (k * order % plates) / plates) for k in range(plates))
    return tuple(0.0 - round(cosine, 15) for cosine in cosines)
