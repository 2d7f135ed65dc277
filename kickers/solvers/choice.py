"""Picks the solver for a cross-section, and remembers what it found."""

from functools import lru_cache
from typing import Literal

from kickers.geometry.section import CrossSection
from kickers.solvers import series
from kickers.solvers.boundary import PanelCharges, solve_panels
from kickers.solvers.solution import Solution
from kickers.solvers.spectral import ThinPlates, solve_thin

Method = Literal["auto", "projection", "least-squares"]

SERIES_METHODS = {"projection": series.projection, "least-squares": series.least_squares}


@lru_cache(maxsize=256)
def converged(section: CrossSection) -> ThinPlates | PanelCharges:
    """The two-dimensional field, refined until it is exact to the solver's tolerance."""
    return solve_thin(section) if section.is_thin and section.is_round else solve_panels(section)


@lru_cache(maxsize=256)
def solve(section: CrossSection, method: Method, terms: int | None) -> Solution:
    """The two-dimensional field by the given method."""
    if method == "auto":
        return converged(section)
    terms = terms or series.DEFAULT_TERMS
    return series.solve_series(section, SERIES_METHODS[method], terms, converged(section))
