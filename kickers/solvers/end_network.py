"""The charge that the ends add to plates of any cross-section, end faces included.

Linear finite elements across the pipe make it a network with the Laplacian A. Along the beam that
network is solved exactly: past the ends a potential decays as exp(−√A z), and between them it goes
as cosh(√A z). Only the potential in the plane of the ends is unknown, and the two fluxes must
balance there. Lengths are in the cross-section's unit, and charges are over 2πε0.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from kickers.geometry.curve import Reals
from kickers.geometry.mesh import PIPE, VACUUM, Mesh

# The lowest eigenvalue of any pipe that fits into the unit circle.
_LOWEST = 2.4**2
# Poles in this ratio give a function of A to 1e-5.
_POLE_RATIO = 6.0


def charges_of_ends(mesh: Mesh, length: float, driven: range) -> Reals:
    """What both ends add at each node, times length, for 1 V on each `driven` plate in turn."""
    stiffness, areas = _network(mesh)
    in_pipe, is_free = mesh.owners != PIPE, mesh.owners == VACUUM
    past, between = (_Region(stiffness, areas, kept) for kept in (in_pipe, is_free))
    decaying = past.function(lambda k: 1 / k)
    standing = between.function(lambda k: np.tanh(k * length / 2) / k)
    smoothing = between.function(lambda k: 1 / k)

    def along_the_beam(change: Reals) -> Reals:
        """The integral over half of the kicker, from a change of potential in its end plane."""
        return decaying(change) + standing(change)

    as_matrix = partial(LinearOperator, stiffness.shape, dtype=float)
    flux = as_matrix(lambda change: is_free * (stiffness @ along_the_beam(change)))
    rough_inverse = as_matrix(lambda imbalance: smoothing(imbalance / areas))
    charges = []
    for plate in driven:
        endless = 1.0 * (mesh.owners == plate)
        endless[is_free] = _solver(between.stiffness)(-(stiffness @ endless)[is_free])
        beyond = decaying(endless)
        change, _ = cg(flux, is_free * -(stiffness @ beyond), M=rough_inverse, rtol=1e-7)
        charges.append(~is_free * (stiffness @ (beyond + along_the_beam(change))) / math.pi)
    return np.array(charges)


def _network(mesh: Mesh) -> tuple[sparse.csr_array, Reals]:
    """The stiffness matrix, and the area that belongs to each node."""
    corners = mesh.nodes[mesh.triangles]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    areas = np.abs((opposite[:, 0] * opposite[:, 1].conj()).imag) / 2
    entries = (opposite[:, :, None] * opposite[:, None].conj()).real / (4 * areas[:, None, None])
    rows, columns = np.repeat(mesh.triangles, 3, axis=1), np.tile(mesh.triangles, 3)
    stiffness = sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel())))
    shares = np.bincount(mesh.triangles.ravel(), np.repeat(areas / 3, 3))
    return stiffness.tocsr(), shares.astype(float)


def _solver(matrix: sparse.sparray) -> Callable[[Reals], Reals]:
    # So sparse a matrix has no use for panels of columns, which take twice as long.
    steps = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", **steps, options={"SymmetricMode": True}).solve


class _Region:
    """The `kept` nodes, with all others at 0 V. A function of its A is a sum over a few poles."""

    def __init__(self, stiffness: sparse.csr_array, areas: Reals, kept: np.ndarray) -> None:
        self.stiffness, self._areas, self._kept = stiffness[kept][:, kept], areas[kept], kept
        highest = float((abs(self.stiffness).sum(axis=1) / self._areas).max())
        self._spectrum = np.geomspace(_LOWEST, highest, 400)
        self._poles = _POLE_RATIO ** np.arange(0, math.log(highest, _POLE_RATIO) + 2.5)
        self._solvers = [
            _solver(self.stiffness + sparse.diags_array(pole * self._areas)) for pole in self._poles
        ]

    def function(self, of_wave_number: Callable[[Reals], Reals]) -> Callable[[Reals], Reals]:
        """f(√A), to be applied to values at all nodes."""
        shapes = np.sqrt(self._poles) / np.add.outer(self._spectrum, self._poles)
        wanted = of_wave_number(np.sqrt(self._spectrum))
        weights = np.linalg.lstsq(shapes / wanted[:, None], np.ones(wanted.size))[0]
        terms = list(zip(weights * np.sqrt(self._poles), self._solvers, strict=True))

        def apply(values: Reals) -> Reals:
            result, source = np.zeros(values.size), self._areas * values[self._kept]
            result[self._kept] = sum(weight * solve(source) for weight, solve in terms)
            return result

        return apply
