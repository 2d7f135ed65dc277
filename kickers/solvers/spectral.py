"""Thin plates, by a Chebyshev series that has the edge singularity built in.

The charge on a plate is Σ c_k T_k(t) dt / (π √(1 − t²)). With w the map of the plate's outside
onto the unit disc, the potential of term k is Re w^k / k, less the same of its image in the pipe.
So the field is in closed form everywhere, and only the c_k are solved for, by collocation.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from kickers.geometry.curve import Curve, Points, Reals
from kickers.geometry.section import CrossSection
from kickers.solvers import green
from kickers.solvers.solution import VACUUM_PERMITTIVITY, Converged

TOLERANCE = 2e-11
_ROUNDING = 1e-14
_FIRST_TERMS = 24
_MAX_TERMS = 800
_MAX_UNKNOWNS = 2400


@dataclass(frozen=True, eq=False)
class ThinPlates(Converged):
    """A `Solution` whose `coefficients` c_k are indexed [driven plate, plate, k].

    The solver's `uncertainty` is the largest error of the potential on the plates, for voltages up
    to 1 V. By the maximum principle it bounds the error everywhere.
    """

    section: CrossSection
    coefficients: Reals
    uncertainty: float

    @cached_property
    def capacitance(self) -> Reals:
        return 2 * math.pi * VACUUM_PERMITTIVITY * self.coefficients[:, :, 0].T

    def harmonics(self, voltages: Reals, max_order: int, about: complex) -> Points:
        terms = self.coefficients.shape[2]
        curves = _curves(self.section)
        clearance = self.section.aperture / self.section.unit - abs(about)
        nodes = terms + int((max_order + 24) * (0.5 + abs(curves[0].tangent) / clearance))
        # Gauss-Chebyshev quadrature, with the series summed at its nodes by a Fourier transform.
        shifted = self._series(voltages) * np.exp(-0.5j * math.pi * np.arange(terms) / nodes)
        charges = np.fft.fft(shifted, 2 * nodes)[:, :nodes].real / nodes
        t = np.cos(math.pi * (np.arange(nodes) + 0.5) / nodes)
        points = np.concatenate([curve.at(t) for curve in curves])
        return green.harmonics_of_charges(
            points, charges.ravel(), max_order, about, self.section.radius_ratio
        )

    def potential(self, voltages: Reals, z: Points) -> Reals:
        total = np.zeros(z.shape)
        for curve, series in zip(_curves(self.section), self._series(voltages), strict=True):
            for term in green.logarithms(z, curve.middle, curve.tangent, curve.bend):
                outer, w = _disc_map(term)
                powers = w * polyval(w, series[1:] / np.arange(1, series.size))
                total += term.sign * (series[0] * np.log(np.abs(outer)) - powers.real)
        return total

    def gradient(self, voltages: Reals, z: Points) -> Points:
        total = np.zeros(z.shape, dtype=complex)
        for curve, series in zip(_curves(self.section), self._series(voltages), strict=True):
            for term in green.logarithms(z, curve.middle, curve.tangent, curve.bend):
                outer, w = _disc_map(term)
                # The field is infinite on an edge.
                with np.errstate(divide="ignore", invalid="ignore"):
                    log_slope = (term.d_slope - term.g_slope * w) / (outer - term.d)
                    w_slope = term.g_slope / outer - w * log_slope
                    total += term.sign * (series[0] * log_slope - w_slope * polyval(w, series[1:]))
        return total

    def _series(self, voltages: Reals) -> Reals:
        return self.coefficients.transpose(1, 2, 0) @ voltages


def solve_thin(section: CrossSection) -> ThinPlates:
    """Double the number of terms until the plates are at their voltages to `TOLERANCE`."""
    most = _MAX_TERMS if section.is_regular else min(_MAX_TERMS, _MAX_UNKNOWNS // section.plates)
    terms = _FIRST_TERMS
    while (solution := solve_with_terms(section, terms)).uncertainty > TOLERANCE and terms < most:
        terms = min(2 * terms, most)
    return solution


def solve_with_terms(section: CrossSection, terms: int) -> ThinPlates:
    """Collocate at the zeros of T_terms, and measure the residual at its extremes between them."""
    plates, curves = section.plates, _curves(section)
    t = np.cos(math.pi * np.arange(1, 2 * terms) / (2 * terms))
    targets = curves[:1] if section.is_regular else curves
    rows = np.array([_basis_potentials(curves, curve.at(t), terms) for curve in targets])
    owners = np.repeat(np.arange(len(targets)), terms)
    coefficients = green.solve_for_each_plate(rows[:, ::2].reshape(owners.size, -1), owners, plates)
    reached = rows[:, 1::2] @ coefficients.T
    residual = np.abs(reached - np.eye(plates)[: len(targets), None]).sum(axis=2).max()
    return ThinPlates(
        section, coefficients.reshape(plates, plates, -1), max(float(residual), _ROUNDING)
    )


def _curves(section: CrossSection) -> list[Curve]:
    return [curve for (curve,) in section.outlines]


def _disc_map(term: green.Logarithm) -> tuple[Points, Points]:
    """d + √(d² − g²) on the branch of larger size, and w, which is g over it."""
    root = np.sqrt((term.d - term.g) * (term.d + term.g))
    outer = term.d + np.where((root * term.d.conj()).real < 0, -root, root)
    return outer, term.g / outer


def _basis_potentials(curves: list[Curve], z: Points, terms: int) -> Reals:
    """The potential at each z of each term on each curve, indexed [z, curve and term]."""
    middle = np.array([curve.middle for curve in curves])
    tangent = np.array([curve.tangent for curve in curves])
    bend = np.array([curve.bend for curve in curves])
    potentials = np.zeros((z.size, len(curves), terms))
    for term in green.logarithms(z[:, None], middle, tangent, bend):
        outer, w = _disc_map(term)
        powers = np.cumprod(np.broadcast_to(w[..., None], (*w.shape, terms - 1)), axis=2)
        potentials[..., 0] += term.sign * np.log(np.abs(outer))
        potentials[..., 1:] -= term.sign / np.arange(1, terms) * powers.real
    return potentials.reshape(z.size, -1)
