"""Quantities as people type them, turned into SI numbers (energies in eV)."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity, with its everyday units.

    Those are read in any letter case, and without the second that pint takes to load; pint reads
    all others, and converts them to `base`.
    """

    name: str
    base: str
    example: str
    everyday: dict[str, float] = field(default_factory=dict, hash=False)


# In eV.
ATOMIC_MASS = 931_494_103.72

_DEGREE = math.pi / 180
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
_ANGLES = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6}
_ENERGIES = {"eV": 1.0, "keV": 1e3, "MeV": 1e6, "GeV": 1e9, "TeV": 1e12}

NUMBER = Dimension("a plain number", "dimensionless", "0.001", {"%": 1e-2})
LENGTH = Dimension("a length", "m", '"25 mm"', _LENGTHS)
ANGLE = Dimension(
    "an angle",
    "rad",
    '"32.5 deg"',
    _ANGLES
    | dict.fromkeys(("deg", "degree", "degrees", "°"), _DEGREE)
    | dict.fromkeys(("pi", "pi rad"), math.pi),
)
EMITTANCE = Dimension(
    "an rms emittance",
    "m",
    '"4.3 um"',
    _LENGTHS
    | {
        f"{length} {angle}": metres * radians
        for length, metres in _LENGTHS.items()
        for angle, radians in _ANGLES.items()
    },
)
ENERGY = Dimension("an energy", "eV", '"2.5 MeV"', _ENERGIES)
MASS = Dimension(
    "a rest energy",
    "eV",
    '"938.272 MeV"',
    {unit + per: value for unit, value in _ENERGIES.items() for per in ("", "/c2", "/c^2")}
    | dict.fromkeys(("u", "amu", "Da"), ATOMIC_MASS),
)
MOMENTUM = Dimension(
    "a momentum",
    "eV",
    '"68.5 MeV/c"',
    {unit + per: value for unit, value in _ENERGIES.items() for per in ("", "/c")},
)
RIGIDITY = Dimension("a rigidity", "T*m", '"81 T m"', dict.fromkeys(("T m", "Tm"), 1.0))
VOLTAGE = Dimension("a voltage", "V", '"3 kV"', {"V": 1.0, "kV": 1e3, "mV": 1e-3, "MV": 1e6})
TIME = Dimension(
    "a time", "s", '"100 ns"', {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
)
CURRENT = Dimension("a current", "A", '"1 mA"', {"A": 1.0, "mA": 1e-3, "uA": 1e-6, "nA": 1e-9})
PER_LENGTH = Dimension("an inverse length", "1/m", '"150 /m"', {"/m": 1.0, "1/m": 1.0})
ROOT_LENGTH = Dimension(
    "the root of a length",
    "m**0.5",
    '"0.008 m^0.5"',
    # The point of m^0.5 has been read as a product by then.
    dict.fromkeys(("√m", "sqrt(m)", "m^0 5", "m^1/2", "m^(1/2)"), 1.0),
)
DIFFUSION = Dimension("an area a turn", "m**2", '"1e-16 m^2"', {"m2": 1.0, "m^2": 1.0})
FREQUENCY = Dimension(
    "a frequency", "Hz", '"10 MHz"', {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
)
_TORR = 101_325 / 760
PRESSURE = Dimension(
    "a pressure",
    "Pa",
    '"1e-9 Torr"',
    {"Pa": 1.0, "hPa": 100.0, "mbar": 100.0, "bar": 1e5, "Torr": _TORR, "nTorr": 1e-9 * _TORR},
)
TEMPERATURE = Dimension("a temperature", "K", '"293 K"', {"K": 1.0})
IMPEDANCE = Dimension("an impedance", "ohm", '"50 ohm"', {"ohm": 1.0, "ohms": 1.0, "Ω": 1.0})

_QUANTITY = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:[.,]\d+|[ '_’]\d{3}(?!\d))*[.,]?|[.,]\d+))"
    r"(?P<exponent>[eE][+-]?\d+)?\s*(?P<unit>.*)",
    re.ASCII,
)
# Only names, small powers and products reach pint, which would evaluate any arithmetic.
_PLAIN_UNIT = re.compile(r"(?:1?/)?[^\W\d]+(?:\^?-?\d)?(?:[ /][^\W\d]+(?:\^?-?\d)?){0,3}")
_PER_MASS = {
    "u": r"\s*(?:/|\sper\s)\s*(?:u|amu)\b",
    "nucleon": r"\s*(?:/|\sper\s)\s*(?:n|a|nucl|nucleon)\b|(?<=[\d\s])a[ ·*]?(?=[kmgt]?ev)",
}
_SPELLINGS = str.maketrans({"μ": "u", "Μ": "u", "−": "-", "–": "-", "π": "pi", "Π": "pi"})


def parse_quantity(value: object, dimension: Dimension) -> float:
    """A bare number, which is SI, or a text with a unit. The ValueError goes on from the value."""
    if isinstance(value, str):
        number = _parse_text(value, dimension)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = math.inf if isinstance(value, int) and abs(value) > 1e308 else float(value)
    else:
        raise ValueError(f"is not {dimension.name}. Write it like {dimension.example}.")
    if not math.isfinite(number):
        raise ValueError(f"is not a finite number. Write it like {dimension.example}.")
    return number


def split_per_mass(value: object) -> tuple[object, str]:
    """An energy or a momentum without its "/u" or "/nucleon", and "u", "nucleon" or "" for that."""
    if not isinstance(value, str):
        return value, ""
    for per, pattern in _PER_MASS.items():
        rest, count = re.subn(pattern, "", value.strip(), count=1, flags=re.IGNORECASE)
        if count:
            return rest, per
    return value, ""


def _parse_text(text: str, dimension: Dimension) -> float:
    # The ordinal sign is often typed for the degree sign, and would be normalised to a letter.
    tidy = text.replace("º", "°").replace("˚", "°")
    if re.search(r"\d[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]", tidy):
        raise ValueError("has a raised exponent. Write a power of ten like 1e-3.")
    tidy = unicodedata.normalize("NFKC", tidy).translate(_SPELLINGS).strip()
    parts = _QUANTITY.fullmatch(tidy)
    if parts is None:
        raise ValueError(f"is not {dimension.name}. Write it like {dimension.example}.")
    number = float(_with_decimal_point(parts["digits"]) + (parts["exponent"] or ""))
    unit = re.sub(r"\s*[*·⋅.]\s*|-(?=[a-zA-Z])|\s+", " ", parts["unit"].replace("**", "^")).strip()
    if dimension is DIFFUSION:
        unit = re.sub(r" ?/ ?turn$", "", unit, flags=re.IGNORECASE)
    if dimension is TEMPERATURE and unit.replace(" ", "").lower() in ("°c", "c", "degc", "celsius"):
        return number + 273.15
    # Rounded, so that "4.3 um" is the same number as 4.3e-6.
    return float(f"{number * _scale(unit, dimension):.15g}") if unit else number


def _with_decimal_point(digits: str) -> str:
    digits = re.sub(r"[ '_’]", "", digits)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        whole, fraction = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(
            f"is ambiguous: the comma may mark thousands or decimals. Write {whole} or {fraction}."
        )
    for group, point in ((",", "."), (".", ",")):
        grouped = rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?"
        if re.fullmatch(grouped, digits) and digits.count(",") + digits.count(".") > 1:
            return digits.replace(group, "").replace(point, ".")
    if digits.count(",") + digits.count(".") > 1:
        raise ValueError("has more than one decimal mark.")
    return digits.replace(",", ".")


def _scale(unit: str, dimension: Dimension) -> float:
    if unit in dimension.everyday:
        return dimension.everyday[unit]
    if unit.startswith("meV"):
        raise ValueError("is in millielectronvolts. Write MeV for mega-electronvolts.")
    if unit == "mHz":
        raise ValueError("is in millihertz. Write MHz for megahertz.")
    alike = [known for known in dimension.everyday if known.lower() == unit.lower()]
    if len(alike) > 1:
        raise ValueError(f"is ambiguous: {unit} may be {' or '.join(alike)}. Write one of these.")
    if alike:
        return dimension.everyday[alike[0]]
    if unit.lower() == "grad":
        raise ValueError("is ambiguous: grad may be a degree or a gon. Write deg or gon.")
    if dimension is EMITTANCE and "pi" in unit.lower().split():
        raise ValueError(
            "is ambiguous: π may be a label or a factor. Give the rms emittance σ²/β without it."
        )
    return _scale_from_pint(unit, dimension)


def _scale_from_pint(unit: str, dimension: Dimension) -> float:
    remedy = f"Write {dimension.name} like {dimension.example}."
    if not _PLAIN_UNIT.fullmatch(unit):
        raise ValueError(f"has the unknown unit {unit!r}. {remedy}")
    registry = _registry()
    spelling = re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", "1" + unit if unit[0] == "/" else unit)
    try:
        given = registry.Quantity(1.0, registry.parse_units(spelling)).to_root_units()
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):
        raise ValueError(f"has the unknown unit {unit!r}. {remedy}") from None
    wanted = registry.Quantity(1.0, dimension.base).to_root_units()
    # Root units, not dimensions, are compared: pint would take a percentage for an angle.
    if given.units != wanted.units:
        raise ValueError(f"has the wrong unit: {unit} is not {dimension.name}. {remedy}")
    return float(given.magnitude / wanted.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
