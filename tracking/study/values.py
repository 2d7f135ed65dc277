"""The kinds of value that a study's keys take, each with its range."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, ValidationInfo

from kickers.circuit import IMPEDANCES
from kickers.errors import InputError
from kickers.wiring import LOAD_REFLECTIONS
from tracking.study import units
from tracking.study.gases import formula_of
from tracking.study.ions import species_named
from tracking.study.syntax import THOUSANDS, MaybeThousands
from tracking.study.units import Dimension, parse_quantity

# TOML takes the \r in "decks\ring.madx" for a carriage return.
_UNESCAPED = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def quantity(
    dimension: Dimension, least: float = -math.inf, most: float = math.inf
) -> BeforeValidator:
    """A quantity in a range wide enough for real use, and narrow enough to catch a lost unit."""

    def read(value: object) -> float:
        number = parse_quantity(value, dimension)
        if dimension is units.ANGLE and isinstance(value, int) and value:
            raise ValueError(f'would be read as radians. Write "{value} deg", or "{value} rad".')
        if least <= number <= most:
            return number
        unit = "" if dimension is units.NUMBER else f" {dimension.base}"
        span = f"{least:g} to {most:g}{unit}" if most < math.inf else f"{least:g}{unit} or more"
        if isinstance(value, str) or not unit or number <= 0:
            raise ValueError(f"is outside the range of {span}.")
        raise ValueError(
            f"is read as {number:g}{unit}, outside the range of {span}. "
            f"Give its unit, like {dimension.example}."
        )

    return BeforeValidator(read)


def whole(least: int, most: int) -> BeforeValidator:
    """A whole number with a stated limit."""

    def read(value: object) -> int:
        if isinstance(value, str):
            value = re.sub(r"\s*turns?\s*$", "", value, flags=re.IGNORECASE)
        if isinstance(value, MaybeThousands) or THOUSANDS.fullmatch(str(value)):
            raise ValueError("is ambiguous: the point may mark thousands. Write digits only.")
        try:
            number = parse_quantity(value, units.NUMBER)
        except ValueError as error:
            if "ambiguous" in str(error):
                raise
            number = 0.5
        if not number.is_integer():
            raise ValueError("is not a whole number.")
        if number > most:
            raise ValueError(f"is past the limit of {most:,}.")
        if number < least:
            raise ValueError(f"must be at least {least}.")
        return int(number)

    return BeforeValidator(read)


def _word(value: object) -> object:
    if not isinstance(value, str):
        return value
    return re.sub(r"[\s_]+", "-", unicodedata.normalize("NFKC", value).strip(" \t.").lower())


def _truth(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in _TRUTHS:
        raise ValueError("is neither true nor false.")
    return _TRUTHS[word]


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("is not a name. Write it in quotes.")
    return value.strip()


def _species(value: object) -> str:
    return species_named(_name(value)).name


def _name_or_place(value: object) -> str | int:
    if isinstance(value, str):
        return _name(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0:
        raise ValueError("is neither a name nor a place. Write a name in quotes.")
    if value < 1:
        raise ValueError("is no place: they count from 1.")
    return int(value)


def _path(value: object, info: ValidationInfo) -> Path:
    text = str(value) if isinstance(value, Path) else _name(value)
    text = text.translate(_UNESCAPED)
    if "\0" in text:
        raise ValueError("is not a path.")
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    try:
        as_typed = folder / Path(text).expanduser()
        # A study written on Windows has backslashes between its folders.
        return (
            as_typed if as_typed.exists() else folder / Path(text.replace("\\", "/")).expanduser()
        )
    except (OSError, RuntimeError):
        raise ValueError("is not a usable path.") from None


def _items(value: object) -> object:
    return [value] if isinstance(value, str | Path | int | float) else value


def _pair(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("is not a pair. Write [x, y]; with decimal commas, put ; between the two.")
    return value


def _mode(value: object) -> object:
    if isinstance(value, str):
        return _word(value)
    if not isinstance(value, list | tuple):
        raise ValueError("is not a mode. Write a name in quotes, or a voltage for each plate.")
    return tuple(parse_quantity(voltage, units.NUMBER) for voltage in value)


def _load(value: object) -> object:
    if isinstance(word := _word(value), str) and word in LOAD_REFLECTIONS:
        return word
    if isinstance(word, str) and not re.search(r"\d", word):
        raise ValueError('is no load. Write one like "50 ohm", or "open", "short" or "network".')
    return RESISTANCE.func(value)  # type: ignore[call-arg]


def _corners(value: object) -> object:
    if not isinstance(value, list | tuple):
        raise ValueError("is not a list of corners. Write [[x, y], [x, y], …].")
    read, corners = quantity(units.LENGTH, -1.0, 1.0).func, []
    for number, corner in enumerate(value, start=1):
        try:
            corners.append(tuple(map(read, _pair(corner))))  # type: ignore[call-overload]
        except ValueError as error:
            raise InputError(f"corner {number} = {corner} {error}") from None
    return corners


def _ripple(value: object) -> object:
    form = 'Write [["60 Hz", 1e-4], …]: a frequency, an amplitude of the tune, and perhaps a phase.'
    if not isinstance(value, list | tuple):
        raise ValueError(f"is not a list. {form}")
    lines = [value] if value and not isinstance(value[0], list | tuple) else value
    readers = quantity(units.FREQUENCY, 1e-3, 1e9), quantity(units.NUMBER, -0.05, 0.05), PHASE
    found = []
    for number, line in enumerate(lines, start=1):
        if not isinstance(line, list | tuple) or len(line) not in (2, 3):
            raise InputError(f"line {number} = {line} is no line of ripple. {form}")
        try:
            found.append([read.func(each) for read, each in zip(readers, line, strict=False)])  # type: ignore[call-arg]
        except ValueError as error:
            raise InputError(f"line {number} = {line} has a value that {error}") from None
    return found


def _composition(value: object) -> object:
    if isinstance(value, str):
        value = {value: 1.0}
    if not isinstance(value, dict) or not value:
        raise ValueError("is no mixture. Write each gas's share, like { H2 = 0.9, CO = 0.1 }.")
    shares = {}
    for name, share in value.items():
        try:
            shares[formula_of(str(name))] = quantity(units.NUMBER, 0, 100).func(share)  # type: ignore[call-arg]
        except ValueError as error:
            raise InputError(f"= {share} {error}", key=str(name)) from None
    if min(abs(sum(shares.values()) / whole - 1) for whole in (1, 100)) > 0.02:
        raise ValueError(f"has shares that add up to {sum(shares.values()):g}, and not to 1.")
    return shares


PHASE = quantity(units.ANGLE, -7.0, 7.0)
RESISTANCE = quantity(units.IMPEDANCE, 0.0, IMPEDANCES[1])
WORD = BeforeValidator(_word)
ONE_OR_MORE = BeforeValidator(_items)
PAIR = BeforeValidator(_pair)

Truth = Annotated[bool, BeforeValidator(_truth)]
Name = Annotated[str, BeforeValidator(_name)]
SpeciesName = Annotated[str, BeforeValidator(_species)]
NameOrPlace = Annotated[str | int, BeforeValidator(_name_or_place)]
Names = Annotated[tuple[Name, ...], ONE_OR_MORE]
FilePath = Annotated[Path, BeforeValidator(_path)]
Number = Annotated[float, quantity(units.NUMBER)]
NumberPair = Annotated[tuple[Number, Number], PAIR]
Size = Annotated[float, quantity(units.LENGTH, -1.0, 1.0)]
Corners = Annotated[tuple[tuple[float, float], ...], BeforeValidator(_corners)]
Mode = Annotated[str | tuple[float, ...], BeforeValidator(_mode)]
Resistance = Annotated[float, RESISTANCE]
Load = Annotated[str | float, BeforeValidator(_load)]
Position = Annotated[float, quantity(units.LENGTH, least=0.0)]
Voltage = Annotated[float, quantity(units.VOLTAGE, -1e7, 1e7)]
Duration = Annotated[float, quantity(units.TIME, -1.0, 1.0)]
Detuning = Annotated[float, quantity(units.PER_LENGTH)]
RippleLines = Annotated[tuple[tuple[float, ...], ...], BeforeValidator(_ripple)]
Composition = Annotated[dict[str, float], BeforeValidator(_composition)]
