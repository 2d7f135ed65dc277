"""Picks the solver for a cross-section, and remembers what it found."""

from functools import lru_cache
from typing import Literal

from kickers.geometry.section import CrossSection
from kickers.solvers.solution import Solution
from kickers.solvers.spectral import solve_thin

Method = Literal["auto", "projection", "least-squares"]


@lru_cache(maxsize=256)
def solve(section: CrossSection, method: Method, terms: int | None) -> Solution:
    """The two-dimensional field."""
    if section.thickness or method != "auto":
        raise NotImplementedError
    return solve_thin(section)
