"""Any cross-section, by high-order boundary elements graded towards the corners.

A round pipe is in the Green's function. Any other is one more conductor, inside a round one.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Indices
from kickers.errors import InputError
from kickers.geometry.curve import Curve, Outline, Points, Reals, xy
from kickers.geometry.polygon import jutting_angles
from kickers.geometry.section import CrossSection
from kickers.solvers import green
from kickers.solvers.panels import Panels, gauss_rule, to_legendre
from kickers.solvers.solution import VACUUM_PERMITTIVITY, Converged, capacitance_difference

TOLERANCE = 1e-6
# The nodes on a panel, and on one of the check. Very many corners leave room only for the lower.
_ORDERS = ((8, 6), (4, 3), (2, 1))
# An ellipse or a spline is cut into so many arcs or more. A lower order then does, and sooner.
_MANY_ARCS = 60
_GRADING = 6.0
# Of the two signs of error: the change with the order, in which errors can cancel, and the square
# of the charge that the polynomials miss. Each factor is about three times what finer meshes show.
_CHANGE_FACTOR, _TAIL_FACTOR = 2.0, 0.35
# The first mesh's smallest panel, as a fraction of the shorter side at a junction: at a thin edge,
# at a corner that juts into the field, and where only the curvature jumps.
_AT_EDGE, _AT_CORNER, _AT_BEND = 2e-6, 3e-3, 0.03
_SHARP = math.radians(50)
# A jump of the curvature times the shorter side, below which one panel on either side follows it.
_JUMP = 0.1
# The first mesh's longest panel, as a fraction of its distance from the pipe's centre.
_LONGEST = 0.5
_MAX_ROUNDS = 10
# Of a mesh that is refined, and of a first one, which takes 1 GB at that size.
_MAX_MATRIX_SIZE, _MAX_FIRST_MATRIX_SIZE = 25_000_000, 70_000_000
_POINTS_AT_ONCE = 64
_COMPARED_HARMONICS = 12
_PIPE = -1


@dataclass(frozen=True, eq=False)
class PanelCharges(Converged):
    """A `Solution` whose `charges` are indexed [driven plate, node]; a node's plate is its owner.

    The solver's `uncertainty` is on the harmonics, and relative on the capacitances.
    """

    section: CrossSection
    panels: Panels
    owners: Indices
    charges: Reals
    uncertainty: float = math.inf

    @cached_property
    def capacitance(self) -> Reals:
        on_plate = self.owners == np.arange(self.section.plates)[:, None]
        return 2 * math.pi * VACUUM_PERMITTIVITY * on_plate @ self.charges.T

    def harmonics(self, voltages: Reals, max_order: int, about: complex) -> Points:
        clearance = self.section.aperture / self.section.unit - abs(about)
        # High harmonics vary faster along a panel than its charge does, so they need more nodes.
        half_lengths = np.abs(self.panels.tangent)
        distances = np.maximum(np.abs(self.panels.middle - about) - half_lengths, clearance)
        reach = (half_lengths / distances).max()
        t, weights = gauss_rule(self.panels.order + int((max_order + 16) * reach))
        charges = self.panels.density(voltages @ self.charges, t) * weights
        return green.harmonics_of_charges(
            self.panels.at(t).ravel(), charges.ravel(), max_order, about, self.section.radius_ratio
        )

    def potential(self, voltages: Reals, z: Points) -> Reals:
        charges = voltages @ self.charges
        return np.concatenate([self.panels.potentials(batch) @ charges for batch in _batches(z)])

    def gradient(self, voltages: Reals, z: Points) -> Points:
        charges = voltages @ self.charges
        return np.concatenate([self.panels.gradients(batch) @ charges for batch in _batches(z)])

    def peak_gradient(self, voltages: Reals) -> float:
        """The largest |∇Φ| on the plates and the fins, which is 2π times the surface charge."""
        t = np.linspace(-1, 1, 65)
        density = self.panels.density(voltages @ self.charges, t) / self.panels.speed(t)
        return 2 * math.pi * float(np.abs(density).max())


@dataclass(frozen=True)
class _Side:
    """A curve of one conductor, and where its panels meet, as fractions of its length."""

    curve: Curve
    owner: int
    breaks: tuple[float, ...]


def solve_panels(section: CrossSection, tolerance: float = TOLERANCE) -> PanelCharges:
    """Split the panels that fit their charge worst, until the error is below `tolerance`."""
    sectors, mesh = section.plates if section.is_regular else 1, _first_sector(section)

    def fits(order: float, size: int = _MAX_MATRIX_SIZE) -> bool:
        unknowns = order * sum(len(side.breaks) - 1 for side in mesh)
        return unknowns**2 * sectors <= size

    if not fits(_ORDERS[-1][0], _MAX_FIRST_MATRIX_SIZE):
        # The rounds below then grade only the corners that matter most.
        mesh = [replace(side, breaks=(0.0, 1.0)) for side in mesh]
    if not fits(_ORDERS[-1][0], _MAX_FIRST_MATRIX_SIZE):
        raise InputError(
            f"gives {len(mesh) * sectors:,} sides in all, which would take the solver more than "
            "1 GB. Give it fewer corners.",
            key="drawing"
            if section.drawing
            else "pipe"
            if len(section.pipe or ()) > len(section.outline or ())
            else "outline",
        )
    is_finely_cut = bool(section.drawing) and len(mesh) * sectors > _MANY_ARCS
    orders = next((pair for pair in _ORDERS[is_finely_cut:] if fits(1.5 * pair[0])), _ORDERS[-1])
    for _ in range(_MAX_ROUNDS):
        fine, coarse = (_solve(section, mesh, order) for order in orders)
        tails = _tails(fine)
        own_charges = fine.capacitance.diagonal() / (2 * math.pi * VACUUM_PERMITTIVITY)
        missed = float(((tails**2).sum(axis=1) / own_charges).max())
        error = max(_CHANGE_FACTOR * _difference(fine, coarse), _TAIL_FACTOR * missed)
        if error <= tolerance:
            break
        worst = tails.reshape(section.plates * sectors, -1).max(axis=0)
        marks = iter(worst > worst.max() / 10)
        mesh = [_split(side, itertools.islice(marks, len(side.breaks) - 1)) for side in mesh]
        if not fits(orders[0]):
            break
    return replace(fine, uncertainty=error)


def _batches(z: NDArray) -> list[NDArray]:
    return np.array_split(z, z.size // _POINTS_AT_ONCE + 1)


def _first_sector(section: CrossSection) -> list[_Side]:
    """All that there is, or what a regular cross-section repeats for each plate."""
    wall = list(_graded(section.wall, _PIPE)) if not section.is_round else []
    if section.is_regular:
        return [*_graded(section.outlines[0], 0), *wall[: len(wall) // section.plates]]
    return [*itertools.chain(*map(_graded, section.outlines, itertools.count())), *wall]


def _graded(outline: Outline, owner: int) -> Iterator[_Side]:
    """Panels that shrink towards each junction, by as much as the charge peaks there."""
    pairs = list(zip((outline[-1], *outline[:-1]), outline, strict=True))
    turns = [-turn if owner == _PIPE else turn for turn in jutting_angles(outline)]

    def smallest(before: Curve, after: Curve, turn: float) -> float:
        shorter = min(before.length, after.length)
        share = _AT_BEND if abs(before.curvature - after.curvature) * shorter > _JUMP else 1.0
        share = _AT_CORNER if turn > _SHARP else share
        return (_AT_EDGE if len(outline) == 1 else share) * shorter

    sizes = [smallest(*pair, turn) for pair, turn in zip(pairs, turns, strict=True)]
    for curve, first, last in zip(outline, sizes, [*sizes[1:], sizes[0]], strict=True):
        turn = 4 * abs(math.atan(curve.bend))
        count = math.ceil(max(curve.length / abs(curve.middle), turn / 2) / _LONGEST)
        count = max(count, 1 + (curve.length > min(first, last) * math.sqrt(_GRADING)))
        breaks = np.linspace(0, 1, count + 1).tolist()
        while breaks[1] * curve.length > first * math.sqrt(_GRADING):
            breaks.insert(1, breaks[1] / _GRADING)
        while (1 - breaks[-2]) * curve.length > last * math.sqrt(_GRADING):
            breaks.insert(-1, 1 - (1 - breaks[-2]) / _GRADING)
        yield _Side(curve, owner, tuple(breaks))


def _solve(section: CrossSection, mesh: list[_Side], order: int) -> PanelCharges:
    turns = section.turns if section.is_regular else [1 + 0j]
    first = [side.curve.part(*ends) for side in mesh for ends in itertools.pairwise(side.breaks)]
    panels = Panels.along([curve.moved(turn, 0) for turn in turns for curve in first], order)
    owners = np.concatenate([[side.owner] * order * (len(side.breaks) - 1) for side in mesh])
    rows = _rows(panels, owners.size)
    charges = green.solve_for_each_plate(rows, owners, section.plates)
    steps = np.arange(len(turns))[:, None]
    return PanelCharges(section, panels, (owners + steps * (owners != _PIPE)).ravel(), charges)


def _rows(panels: Panels, count: int) -> Reals:
    """The potentials at the first `count` nodes. Symmetry about the x axis saves half the work."""
    from scipy.spatial import KDTree

    nodes = panels.at(gauss_rule(panels.order)[0]).ravel()
    misses, mirror = KDTree(xy(nodes)).query(xy(nodes.conj()))
    is_image = (mirror[:count] < np.arange(count)) & (misses.max() < 1e-14)
    rows = np.empty((count, nodes.size))
    for batch in _batches(np.flatnonzero(~is_image)):
        rows[batch] = panels.potentials(nodes[batch])
    for batch in _batches(np.flatnonzero(is_image)):
        rows[batch] = rows[mirror[batch]][:, mirror]
    return rows


def _difference(fine: PanelCharges, coarse: PanelCharges) -> float:
    """The largest relative change of a modal capacitance, or change of a harmonic."""
    section = fine.section
    at_aperture = (section.aperture / section.radius) ** np.arange(_COMPARED_HARMONICS + 1)
    one_plate = np.eye(section.plates)[0]
    harmonics = [each.harmonics(one_plate, _COMPARED_HARMONICS, 0) for each in (fine, coarse)]
    moved = section.plates * np.abs(harmonics[0] - harmonics[1]) * at_aperture
    return float(max(capacitance_difference(coarse, fine), moved.max()))


def _tails(solution: PanelCharges) -> Reals:
    """The size of each panel's last Legendre terms, indexed [driven plate, panel]."""
    order = solution.panels.order
    by_panel = solution.charges.reshape(solution.section.plates, -1, order)
    return np.linalg.norm(by_panel @ to_legendre(order)[max(order - 2, 1) :].T, axis=2)


def _split(side: _Side, marked: Iterable[bool]) -> _Side:
    added = []
    for start, end in itertools.compress(itertools.pairwise(side.breaks), marked):
        shares = [1 / _GRADING] * (start == 0) + [1 - 1 / _GRADING] * (end == 1)
        added += [start + share * (end - start) for share in shares or [0.5]]
    return replace(side, breaks=tuple(sorted([*side.breaks, *added])))
