"""The field of a finite kicker, integrated along the beam and divided by the plates' length.

That integral is the two-dimensional field of the charge integrated along the plates, so it is
again a `Solution`. Only the electric field is found; the magnetic one depends on the feeds.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import circulant

from kickers.errors import InputError
from kickers.geometry.curve import Reals
from kickers.geometry.section import MIN_GAP, MIN_PLATE_RADIUS, CrossSection
from kickers.solvers.boundary import ThickPlates
from kickers.solvers.choice import converged
from kickers.solvers.end_charge import REACH, end_charge
from kickers.solvers.spectral import ThinPlates

# The shortest plates, in pipe radii; the narrowest; and the most of the circle that they may cover.
MIN_LENGTH = 0.4
MIN_HALF_ANGLE = math.radians(2)
MAX_COVERAGE = 0.99
# The share of the added length that is in doubt for plates other than thin arcs.
ESTIMATE_ERROR = 0.3

# On the added harmonics times the length in pipe radii.
_TOLERANCE = 1e-4
_TERMS = (18, 27, 40)
_COMPARED_HARMONICS = 12


def check_ends(section: CrossSection, length: float) -> None:
    """Refuse plates whose ends the solver cannot resolve."""
    if length < MIN_LENGTH * section.pipe_radius:
        raise InputError(
            f"= true needs a length of {MIN_LENGTH * section.pipe_radius:g} m or more in this "
            "pipe. Lengthen the plates, or leave out the end fields.",
            key="ends",
        )
    widest = MAX_COVERAGE * math.pi / section.plates
    if not MIN_HALF_ANGLE <= section.covered_angle <= widest:
        raise InputError(
            f"= true needs plates with a half-angle from {math.degrees(MIN_HALF_ANGLE):g} to "
            f"{math.degrees(widest):g} deg, and these have "
            f"{math.degrees(section.covered_angle):g} deg. Change it, or leave out the end fields.",
            key="ends",
        )


@lru_cache(maxsize=256)
def with_ends(section: CrossSection, length: float) -> ThinPlates | ThickPlates:
    """Exact for thin arcs; for other plates, each mode is scaled by an estimated added length."""
    length, endless = length / section.pipe_radius, converged(section)
    if section.is_thin_arcs:
        assert isinstance(endless, ThinPlates)
        added = _added_field(section, min(length, REACH))
        terms = max(each.coefficients.shape[2] for each in (endless, added))
        coefficients = _padded(endless, terms) + _padded(added, terms) / length
        return ThinPlates(section, coefficients, endless.uncertainty + added.uncertainty / length)

    shares = _estimated_added_lengths(section, min(length, REACH)) / length
    mixing = circulant(np.fft.irfft(1 + shares, section.plates))
    doubt = endless.uncertainty + ESTIMATE_ERROR * shares[-1]
    if isinstance(endless, ThinPlates):
        return ThinPlates(section, np.tensordot(mixing, endless.coefficients, 1), doubt)
    return replace(endless, charges=np.tensordot(mixing, endless.charges, 1), uncertainty=doubt)


def _estimated_added_lengths(section: CrossSection, length: float) -> Reals:
    """For each mode, that of its lowest harmonic on like thin arcs, and more for the thickness."""
    radius = float(np.abs(section.face.at(np.linspace(-1, 1, 33))).mean())
    radius = min(max(radius, MIN_PLATE_RADIUS), 1 - MIN_GAP)
    arcs = CrossSection(section.plates, 1.0, radius, section.covered_angle)
    one_plate, top = np.eye(section.plates)[0], section.plates // 2
    added = _added_field(arcs, length).harmonics(one_plate, top, 0)
    lengths = (added / converged(arcs).harmonics(one_plate, top, 0)).real
    if thickness := section.thickness / section.pipe_radius:
        # The logarithmic law by which thickness widens a strip, held to a 3D solve in the tests.
        lengths += thickness / math.pi * math.log1p(math.e * (1 - radius) / thickness)
    return lengths


@lru_cache(maxsize=64)
def _added_field(arcs: CrossSection, length: float) -> ThinPlates:
    """The integrated field of the ends' added charge, in V × pipe radii."""
    one_plate = np.eye(arcs.plates)[0]
    for terms in _TERMS:
        fine, coarse = (_as_solution(arcs, series) for series in end_charge(arcs, length, terms))
        ours, rough = (each.harmonics(one_plate, _COMPARED_HARMONICS, 0) for each in (fine, coarse))
        change = arcs.plates * float(np.abs(ours - rough).max())
        if change <= _TOLERANCE:
            break
    return replace(fine, uncertainty=change)


def _as_solution(arcs: CrossSection, series: Reals) -> ThinPlates:
    """Turns Chebyshev series in θ/θ0 into those in a `Curve`'s own t = tan(θ/2) / tan(θ0/2)."""
    plates, terms = series.shape
    nodes, half = 16 * terms, arcs.covered_angle / 2
    angles = np.cos(math.pi * (np.arange(nodes) + 0.5) / nodes)
    charges = series @ chebvander(angles, terms - 1).T / nodes
    first = charges @ chebvander(np.tan(half * angles) / math.tan(half), 4 * terms)
    first[:, 1:] *= 2
    steps = np.arange(plates)
    return ThinPlates(arcs, first[steps - steps[:, None]], math.inf)


def _padded(solution: ThinPlates, terms: int) -> Reals:
    missing = terms - solution.coefficients.shape[2]
    return np.pad(solution.coefficients, ((0, 0), (0, 0), (0, missing)))
