"""A gas's formula, in any letter case, as a study's keys are."""

import re
from collections import Counter

# The atomic numbers of the elements that gases are made of. So "co" is never cobalt.
_ELEMENTS = {"He": 2, "Ne": 10, "Cl": 17, "Ar": 18, "Kr": 36, "Xe": 54}
_ELEMENTS |= {"H": 1, "D": 1, "C": 6, "N": 7, "O": 8, "F": 9, "S": 16}
_TERM = re.compile(rf"({'|'.join(_ELEMENTS)})([1-9]\d?)?", re.IGNORECASE)
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


def formula_of(name: str) -> str:
    """Its usual spelling. The ValueError goes on from the gas's share."""
    text = name.strip().translate(_SUBSCRIPTS)
    if not text or _TERM.sub("", text):
        known = ", ".join(sorted(_ELEMENTS))
        raise ValueError(f"is for no known gas. Write a formula like H2O, of the elements {known}.")
    return _TERM.sub(lambda term: term[0].capitalize(), text)


def atoms_in(formula: str) -> Counter[int]:
    """How many atoms of each atomic number a molecule has."""
    atoms = Counter[int]()
    for symbol, count in _TERM.findall(formula):
        atoms[_ELEMENTS[symbol]] += int(count or 1)
    return atoms
