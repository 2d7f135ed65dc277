"""The field of a finite kicker, integrated along the beam and divided by the plates' length.

That integral is the two-dimensional field of the charge integrated along the plates, so it is
again a `Solution`. Only the electric field is found; the magnetic one depends on the feeds.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from kickers.errors import InputError
from kickers.geometry.curve import Points, Reals
from kickers.geometry.section import CrossSection
from kickers.solvers import green
from kickers.solvers.choice import converged
from kickers.solvers.end_charge import REACH, end_charge
from kickers.solvers.solution import Converged, Solution
from kickers.solvers.spectral import ThinPlates

# The shortest plates, in pipe radii.
MIN_LENGTH = 0.4

# The series for thin arcs takes half-angles from this one to this share of the widest.
_NARROWEST, _WIDEST = math.radians(2), 0.99
# On the added harmonics times the length in pipe radii.
_TOLERANCE = 1e-4
_TERMS = (18, 27, 40)
_COMPARED_HARMONICS = 12
# These give the added length to about 1%, and in a sixth of the time to 4%.
_FINENESS, _ROUGH = 4.0, 2.0
# The share of the last refinement's change that is still to come. It is 1/3 where the error goes
# as the square of the mesh's size; at the rim of a thin plate, a part goes as the size itself.
_REMAINING_ERROR = {"thick": 1 / 3, "thin": 1 / 2}


@dataclass(frozen=True, eq=False)
class LineCharges:
    """At `points`, with `charges` indexed [driven plate, point]; `error` is on the harmonics."""

    points: Points
    charges: Reals
    error: float


@dataclass(frozen=True, eq=False)
class WithEnds(Converged):
    """A `Solution`: that of `endless` plates, and what their ends add over this `length`."""

    section: CrossSection
    endless: Solution
    added: LineCharges
    length: float
    uncertainty: float

    @property
    def capacitance(self) -> Reals:
        return self.endless.capacitance

    def harmonics(self, voltages: Reals, max_order: int, about: complex) -> Points:
        added = green.harmonics_of_charges(
            self.added.points, self._charges(voltages), max_order, about, self.section.radius_ratio
        )
        return self.endless.harmonics(voltages, max_order, about) + added

    def potential(self, voltages: Reals, z: Points) -> Reals:
        direct, image = self._distances(z)
        added = np.log(np.abs(image / direct)) @ self._charges(voltages)
        return self.endless.potential(voltages, z) + added

    def gradient(self, voltages: Reals, z: Points) -> Points:
        direct, image = self._distances(z)
        added = (self.added.points.conj() / image + 1 / direct) @ self._charges(voltages)
        return self.endless.gradient(voltages, z) - added

    def _charges(self, voltages: Reals) -> Reals:
        return voltages @ self.added.charges / self.length

    def _distances(self, z: Points) -> tuple[Points, Points]:
        # The tiny shift keeps the potential finite on a charge itself.
        return z[:, None] - self.added.points + 1e-30, 1 - z[:, None] * self.added.points.conj()


def check_ends(section: CrossSection, length: float) -> None:
    """Refuse plates whose ends the solver cannot resolve."""
    if length < MIN_LENGTH * section.reach:
        raise InputError(
            f"= true needs a length of {MIN_LENGTH * section.reach:g} m or more in this "
            "pipe. Lengthen the plates, or leave out the end fields.",
            key="ends",
        )


@lru_cache(maxsize=256)
def with_ends(
    section: CrossSection, length: float, is_rough: bool = False
) -> ThinPlates | WithEnds:
    """By a series for thin arcs, and by finite elements for all other plates."""
    length, endless = length / section.unit, converged(section)
    widest = _WIDEST * math.pi / section.plates
    if section.is_thin_arcs and _NARROWEST <= section.covered_angle <= widest:
        assert isinstance(endless, ThinPlates)
        series = _added_field(section, min(length, REACH))
        terms = max(each.coefficients.shape[2] for each in (endless, series))
        coefficients = _padded(endless, terms) + _padded(series, terms) / length
        return ThinPlates(section, coefficients, endless.uncertainty + series.uncertainty / length)
    added = added_charges(section, min(length, REACH), _ROUGH if is_rough else _FINENESS)
    return WithEnds(section, endless, added, length, endless.uncertainty + added.error / length)


@lru_cache(maxsize=64)
def added_charges(section: CrossSection, length: float, fineness: float = _FINENESS) -> LineCharges:
    """From two meshes, extrapolated. The error is half of what the finer one changed."""
    coarse, fine = (_on_mesh(section, length, share * fineness) for share in (0.5, 1))
    points, aperture = np.append(fine[0], coarse[0]), section.aperture / section.unit
    change = np.hstack([fine[1], -coarse[1]])
    moved = sum(
        np.abs(green.harmonics_of_charges(points, row, _COMPARED_HARMONICS, 0, aperture))
        for row in change
    )
    charges = _REMAINING_ERROR["thin" if section.is_thin else "thick"] * change
    charges[:, : fine[0].size] += fine[1]
    return LineCharges(points, charges, float(np.max(moved)) / 2)


def _on_mesh(section: CrossSection, length: float, fineness: float) -> tuple[Points, Reals]:
    """A mesh has no symmetry, so the charges are given that of the cross-section."""
    from kickers.geometry.mesh import PIPE, VACUUM, mesh_of
    from kickers.solvers.end_network import charges_of_ends

    mesh, plates = mesh_of(section, fineness), section.plates
    charges = charges_of_ends(mesh, length, range(1 if section.is_regular else plates))
    # The charge on a round pipe is in the Green's function.
    kept = (mesh.owners != VACUUM) & ((mesh.owners != PIPE) | (not section.is_round))
    points, charges = mesh.nodes[kept], charges[:, kept]
    if section.is_regular:
        points, charges = np.kron(section.turns, points), np.kron(np.eye(plates), charges)
    for mirror, partners in section.mirrors:
        points = np.append(points, mirror * points.conj())
        charges = np.hstack([charges, charges[partners]]) / 2
    return points, charges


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
