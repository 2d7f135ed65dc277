"""Thick plates, by high-order boundary elements graded towards the corners."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kickers.geometry.curve import Points, Reals
from kickers.geometry.section import CrossSection
from kickers.solvers import green
from kickers.solvers.panels import Panels, gauss_rule, to_legendre
from kickers.solvers.solution import VACUUM_PERMITTIVITY, Converged, capacitance_difference

TOLERANCE = 1e-6
_ORDER, _CHECK_ORDER = 8, 6
_GRADING = 6.0
# Of the two signs of error: the change with the order, in which errors can cancel, and the square
# of the charge that the polynomials miss. Each factor is about three times what finer meshes show.
_CHANGE_FACTOR, _TAIL_FACTOR = 2.0, 0.35
# The first mesh's smallest panel, as a fraction of the outline's shortest side.
_SMALLEST = {"square": 3e-3, "round": 0.03}
# The first mesh's longest panel, as a fraction of its distance from the pipe's centre.
_LONGEST = 0.5
_MAX_ROUNDS = 10
_MAX_MATRIX_SIZE = 20_000_000
_POINTS_AT_ONCE = 64
_COMPARED_HARMONICS = 12

# For each of an outline's curves, where its panels start and end, as fractions of its length.
Mesh = list[list[float]]
Indices = NDArray[np.integer]


@dataclass(frozen=True, eq=False)
class ThickPlates(Converged):
    """A `Solution` whose `charges` are indexed [driven plate, plate, node].

    The solver's `uncertainty` is on the harmonics, and relative on the capacitances.
    """

    section: CrossSection
    panels: Panels
    charges: Reals
    uncertainty: float = math.inf

    @cached_property
    def capacitance(self) -> Reals:
        return 2 * math.pi * VACUUM_PERMITTIVITY * self.charges.sum(axis=2).T

    def harmonics(self, voltages: Reals, max_order: int, about: complex) -> Points:
        clearance = self.section.aperture / self.section.pipe_radius - abs(about)
        # High harmonics vary faster along a panel than its charge does, so they need more nodes.
        half_lengths = np.abs(self.panels.tangent)
        distances = np.maximum(np.abs(self.panels.middle - about) - half_lengths, clearance)
        reach = (half_lengths / distances).max()
        t, weights = gauss_rule(self.panels.order + int((max_order + 16) * reach))
        charges = self.panels.density(self._charges(voltages), t) * weights
        return green.harmonics_of_charges(
            self.panels.at(t).ravel(), charges.ravel(), max_order, about, self.section.radius_ratio
        )

    def potential(self, voltages: Reals, z: Points) -> Reals:
        charges = self._charges(voltages)
        return np.concatenate([self.panels.potentials(batch) @ charges for batch in _batches(z)])

    def gradient(self, voltages: Reals, z: Points) -> Points:
        charges = self._charges(voltages)
        return np.concatenate([self.panels.gradients(batch) @ charges for batch in _batches(z)])

    def peak_gradient(self, voltages: Reals) -> float:
        """The largest |∇Φ| on the plates, which is 2π times the surface charge."""
        t = np.linspace(-1, 1, 65)
        density = self.panels.density(self._charges(voltages), t) / self.panels.speed(t)
        return 2 * math.pi * float(np.abs(density).max())

    def _charges(self, voltages: Reals) -> Reals:
        return voltages @ self.charges.reshape(voltages.size, -1)


def solve_thick(section: CrossSection, tolerance: float = TOLERANCE) -> ThickPlates:
    """Split the panels that fit their charge worst, until the error is below `tolerance`."""
    mesh = _graded_mesh(section)
    for _ in range(_MAX_ROUNDS):
        fine, coarse = _solve(section, mesh, _ORDER), _solve(section, mesh, _CHECK_ORDER)
        tails = _tails(fine)
        missed = ((tails**2).sum(axis=(1, 2)) / fine.charges.sum(axis=2).diagonal()).max()
        error = max(_CHANGE_FACTOR * _difference(fine, coarse), _TAIL_FACTOR * float(missed))
        if error <= tolerance:
            break
        mesh = _refined(mesh, tails.max(axis=(0, 1)))
        unknowns = _ORDER * sum(len(breaks) - 1 for breaks in mesh)
        if unknowns**2 * section.plates ** (1 if section.is_regular else 2) > _MAX_MATRIX_SIZE:
            break
    return ThickPlates(section, fine.panels, fine.charges, error)


def _batches(z: Points) -> list[Points]:
    return np.array_split(z, z.size // _POINTS_AT_ONCE + 1)


def _graded_mesh(section: CrossSection) -> Mesh:
    lengths = [curve.length for curve in section.outlines[0]]
    smallest = _SMALLEST[section.edge] * min(lengths)
    mesh = []
    for curve, length in zip(section.outlines[0], lengths, strict=True):
        turn = 4 * abs(math.atan(curve.bend))
        halves = math.ceil(max(length / abs(curve.middle) / _LONGEST, turn / _LONGEST / 2) / 2)
        half = np.linspace(0, 0.5, halves + 1)[1:].tolist()
        while half[0] * length > smallest * math.sqrt(_GRADING):
            half.insert(0, half[0] / _GRADING)
        mesh.append([0.0, *half, *(1 - fraction for fraction in half[-2::-1]), 1.0])
    return mesh


def _solve(section: CrossSection, mesh: Mesh, order: int) -> ThickPlates:
    curves = [
        curve.part(start, end)
        for outline in section.outlines
        for curve, breaks in zip(outline, mesh, strict=True)
        for start, end in itertools.pairwise(breaks)
    ]
    panels = Panels.along(curves, order)
    nodes = panels.at(gauss_rule(order)[0]).reshape(section.plates, -1)
    if section.is_regular:
        rows = _rows_of_first_plate(panels, nodes, _mirror_nodes(mesh, order))
    else:
        rows = _potentials(panels, nodes.ravel())
    return ThickPlates(section, panels, green.solve_for_each_plate(rows, section.plates))


def _potentials(panels: Panels, z: Points) -> Reals:
    return np.concatenate([panels.potentials(batch) for batch in _batches(z)])


def _mirror_nodes(mesh: Mesh, order: int) -> Indices:
    """For each node of plate 0, the node that is its mirror image in the x axis."""
    counts = np.cumsum([order * (len(breaks) - 1) for breaks in mesh])
    face, edge, back, other_edge = np.split(np.arange(counts[-1]), counts[:-1])
    return np.concatenate([face[::-1], other_edge[::-1], back[::-1], edge[::-1]])


def _rows_of_first_plate(panels: Panels, nodes: Points, mirror: Indices) -> Reals:
    """Only half are computed: mirroring in the x axis takes plate k to plate −k."""
    plates, size = nodes.shape
    half = np.flatnonzero(mirror > np.arange(size))
    rows = np.empty((size, plates * size))
    rows[half] = _potentials(panels, nodes[0, half])
    mirrored_columns = (-np.arange(plates)[:, None] % plates * size + mirror).ravel()
    rows[mirror[half]] = rows[half][:, mirrored_columns]
    return rows


def _difference(fine: ThickPlates, coarse: ThickPlates) -> float:
    """The largest relative change of a modal capacitance, or change of a harmonic."""
    plates = fine.section.plates
    at_aperture = (fine.section.aperture / fine.section.plate_radius) ** np.arange(
        _COMPARED_HARMONICS + 1
    )
    one_plate = np.eye(plates)[0]
    harmonics = [each.harmonics(one_plate, _COMPARED_HARMONICS, 0) for each in (fine, coarse)]
    moved = plates * np.abs(harmonics[0] - harmonics[1]) * at_aperture
    return float(max(capacitance_difference(coarse, fine), moved.max()))


def _tails(solution: ThickPlates) -> Reals:
    """The size of each panel's last two Legendre terms, indexed [driven plate, plate, panel]."""
    by_panel = solution.charges.reshape(*solution.charges.shape[:2], -1, _ORDER)
    return np.linalg.norm(by_panel @ to_legendre(_ORDER)[-2:].T, axis=3)


def _refined(mesh: Mesh, tails: Reals) -> Mesh:
    """Splits the panels with the largest tails, alike on every plate."""
    counts = np.cumsum([len(breaks) - 1 for breaks in mesh])
    face, edge, back, other_edge = np.split(tails > tails.max() / 10, counts[:-1])
    # Refining mirror images together keeps the mesh as symmetric as the plates.
    edge = edge | other_edge[::-1]
    marks = (face | face[::-1], edge, back | back[::-1], edge[::-1])
    return [_split(breaks, marked) for breaks, marked in zip(mesh, marks, strict=True)]


def _split(breaks: list[float], marked: Iterable[bool]) -> list[float]:
    added = []
    for start, end in itertools.compress(itertools.pairwise(breaks), marked):
        share = 1 / _GRADING if start == 0 else 1 - 1 / _GRADING if end == 1 else 0.5
        added.append(start + share * (end - start))
    return sorted(breaks + added)
