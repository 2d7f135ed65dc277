"""Particles and ions by the names that physicists type."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from kickers.particle import ELECTRON_MASS, PROTON_MASS
from tracking.study.units import ATOMIC_MASS

# The mass and the charge of each, and its nucleons.
_ELEMENTARY = {
    "proton": (PROTON_MASS, 1, 1),
    "antiproton": (PROTON_MASS, -1, 1),
    "electron": (ELECTRON_MASS, -1, 0),
    "positron": (ELECTRON_MASS, 1, 0),
}
# The names that CODATA's masses have, each with its charge and its nucleons.
_NUCLEI = {"deuteron": (1, 2), "triton": (1, 3), "helion": (2, 3), "alpha": (2, 4)}
_ION = re.compile(
    r"(?P<before>\d+)?[ -]?(?P<symbol>[a-z]{1,2})(?:[ -]?(?P<after>\d+)(?= +\d|\s*\+\d))? *"
    r"(?:(?P<count>\d+) ?(?P<sign>[+-])|(?P<lead>[+-])(?P<trail>\d+)|(?P<signs>\++|-+))",
    re.IGNORECASE | re.ASCII,
)
_EXAMPLES = '"proton", "antiproton", "electron", "positron", "deuteron", or an ion like "208Pb54+"'
# An element whose commonest isotope has less than this share, in %, leaves a real choice.
_ALL_BUT_PURE = 99.9


@dataclass(frozen=True)
class Species:
    """`mass` is in eV. `guess` says which isotope was taken, and `is_doubtful` if it matters."""

    name: str
    mass: float
    charge: int
    nucleons: int
    guess: str = ""
    is_doubtful: bool = False


@lru_cache(maxsize=64)
def species_named(text: str) -> Species:
    """A ValueError goes on from the name."""
    tidy = re.sub(r"[\^{}$()]", "", unicodedata.normalize("NFKC", text).replace("−", "-")).strip(
        " \t."
    )
    word = re.sub(r"[\s_-]+|(?<=[an])s$", "", tidy.lower())
    if word in _ELEMENTARY:
        return Species(word, *_ELEMENTARY[word])
    if word in _NUCLEI:
        from scipy.constants import value

        name = "alpha particle" if word == "alpha" else word
        return Species(word, 1e6 * value(f"{name} mass energy equivalent in MeV"), *_NUCLEI[word])
    if (parts := _ION.fullmatch(tidy)) is None or (parts["before"] and parts["after"]):
        raise ValueError(f"is not known. Write {_EXAMPLES}.")
    size = int(parts["count"] or parts["trail"] or len(parts["signs"]))
    is_negative = "-" in (parts["sign"] or parts["lead"] or parts["signs"])
    nucleons = parts["before"] or parts["after"]
    return _ion(
        parts["symbol"], int(nucleons) if nucleons else None, -size if is_negative else size
    )


def _ion(symbol: str, nucleons: int | None, charge: int) -> Species:
    """The atom's mass, less its missing electrons. Their binding would add at most 4e-6 of it."""
    import periodictable

    if symbol.upper() in ("D", "T") and not nucleons:
        symbol, nucleons = "H", 2 + (symbol.upper() == "T")
    # The table has the neutron as n, and "p+" is not phosphorus.
    element = getattr(periodictable, symbol.capitalize(), None)
    if not isinstance(element, periodictable.core.Element) or symbol == "p":
        raise ValueError(f"names no element. Write {_EXAMPLES}.")
    if not (-2 <= charge <= element.number and charge):
        raise ValueError(
            f"has a charge of {charge:+}, and {element.name} has only {element.number} electrons. "
            f'Write an ion like "208Pb54+"; for a molecule, give mass and charge.'
        )
    commonest = max(element, key=lambda isotope: isotope.abundance)
    if nucleons is None and not commonest.abundance:
        raise ValueError(f"needs a mass number in front: {element.name} has no natural isotope.")
    if nucleons is not None and nucleons not in element.isotopes:
        raise ValueError(f"is no known isotope: {element.name} has none of mass number {nucleons}.")
    isotope = commonest if nucleons is None else element[nucleons]
    state = f"{element.symbol}{abs(charge) if abs(charge) > 1 else ''}{'+' if charge > 0 else '-'}"
    mass, whole = isotope.mass * ATOMIC_MASS - charge * ELECTRON_MASS, f"{isotope.isotope}{state}"
    if nucleons is not None:
        return Species(whole, mass, charge, nucleons)
    guess = f"{state} is taken as {whole}, the commonest isotope of {element.name}."
    return Species(state, mass, charge, isotope.isotope, guess, isotope.abundance < _ALL_BUT_PURE)
