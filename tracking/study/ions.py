"""Particles and ions by the names that physicists type."""

import re
import unicodedata
from dataclasses import dataclass, replace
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
# The mass number and the share in % that periodictable lacks, from IUPAC.
_COMMONEST = {"U": (238, 99.27)}
_FOR_A_MOLECULE = "For a molecule, give mass and charge."
_ONE_LETTER = set("HDTBCNOFPSKVYIWU")
# The digit of "SF6-" counts atoms. That of "PB54+" cannot.
_MOST_ATOMS = 8
# What ion sources give as molecules, under names that read as atoms too.
_GASES = {"H2", "D2", "T2", "N2", "O2", "F2", "Cl2", "Br2", "I2"}


@dataclass(frozen=True)
class Species:
    """`mass` is in eV. `guess` says which isotope was taken, and `is_doubtful` if it matters.

    A name with a `doubt` is refused only when it is used, so that files which hold it still open.
    """

    name: str
    mass: float
    charge: int
    nucleons: int
    guess: str = ""
    is_doubtful: bool = False
    doubt: str = ""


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
        raise ValueError(f"is not known. Write {_EXAMPLES}. {_FOR_A_MOLECULE}")
    size = int(parts["count"] or parts["trail"] or len(parts["signs"]))
    is_negative = "-" in (parts["sign"] or parts["lead"] or parts["signs"])
    nucleons = parts["before"] or parts["after"]
    symbol, charge = parts["symbol"], -size if is_negative else size
    if nucleons or not _could_be_a_molecule(symbol, parts["count"], charge):
        return _ion(symbol, int(nucleons) if nucleons else None, charge)
    doubt = "could be a molecule: for a molecule, give mass and charge."
    try:
        atom = _ion(symbol, None, charge)
    except ValueError:
        raise ValueError(doubt) from None
    plain = _ion("H" if symbol.upper() in ("D", "T") else symbol, atom.nucleons, charge).name
    return replace(atom, name=tidy, doubt=f'{doubt} For the atom, write "{plain}".')


def _could_be_a_molecule(symbol: str, count: str | None, charge: int) -> bool:
    """`count` is the number that stands between the symbol and the sign."""
    is_two_atoms = len(symbol) == 2 and not symbol.istitle() and set(symbol.upper()) <= _ONE_LETTER
    return (is_two_atoms and abs(charge) <= _MOST_ATOMS) or f"{symbol.title()}{count}" in _GASES


def _ion(symbol: str, nucleons: int | None, charge: int) -> Species:
    """The atom's mass, less its missing electrons. Their binding would add at most 4e-6 of it."""
    import periodictable

    if symbol.upper() in ("D", "T") and not nucleons:
        symbol, nucleons = "H", 2 + (symbol.upper() == "T")
    # The table has the neutron as n, and "p+" is not phosphorus.
    element = getattr(periodictable, symbol.capitalize(), None)
    if not isinstance(element, periodictable.core.Element) or symbol == "p":
        raise ValueError(f"names no element. Write {_EXAMPLES}. {_FOR_A_MOLECULE}")
    if not (-2 <= charge <= element.number and charge):
        raise ValueError(
            f"has a charge of {charge:+}, and {element.name} has only {element.number} electrons. "
            f'Write an ion like "208Pb54+". {_FOR_A_MOLECULE}'
        )
    most = max(element, key=lambda isotope: isotope.abundance)
    commonest, share = _COMMONEST.get(element.symbol, (most.isotope, most.abundance))
    if nucleons is None and not share:
        raise ValueError(f"needs a mass number in front: {element.name} has no natural isotope.")
    if nucleons is not None and nucleons not in element.isotopes:
        raise ValueError(f"is no known isotope: {element.name} has none of mass number {nucleons}.")
    isotope = element[commonest if nucleons is None else nucleons]
    state = f"{element.symbol}{abs(charge) if abs(charge) > 1 else ''}{'+' if charge > 0 else '-'}"
    mass, whole = isotope.mass * ATOMIC_MASS - charge * ELECTRON_MASS, f"{isotope.isotope}{state}"
    if nucleons is not None:
        return Species(whole, mass, charge, nucleons)
    guess = f"{state} is taken as {whole}, the commonest isotope of {element.name}."
    # The name is read again, and "O2+" would then be refused.
    name = element.symbol + 2 * state[-1] if state[:-1] in _GASES else state
    return Species(name, mass, charge, commonest, guess, share < _ALL_BUT_PURE)
