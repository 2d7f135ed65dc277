"""Times the field solvers against scikit-fem, for a dipole kicker's impedances and X_1.

The finite elements are set up as an expert would: a quarter of the pipe, quadratic elements, and a
mesh graded towards the edges. In the coordinates (ln r, θ) the domain is a rectangle and Laplace's
equation keeps its form, so the mesh follows the arcs exactly; that of the fins is Cartesian.
Unequal plates need half of the pipe. The search for the cheapest mesh that reaches 1e-4 is not
counted; our own solvers' refinement and error estimate are, and so is the reading of a drawing.
"""

import itertools
import math
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import ezdxf
import numpy as np
import skfem
from numpy.typing import NDArray
from scipy.sparse.linalg import splu
from skfem.models import laplace
from threadpoolctl import threadpool_limits

from kickers.circuit import Circuit
from kickers.geometry.section import CrossSection
from kickers.solvers.boundary import solve_panels
from kickers.solvers.solution import VACUUM_IMPEDANCE, Solution
from kickers.solvers.spectral import solve_thin, solve_with_terms

HALF_ANGLE = math.radians(32.5)
FEM_TOLERANCE = 1e-4
# The mesh stops at exp(−DEPTH) of the plates' radius; the hole changes the field by its square.
DEPTH = 7.0
# Each plate's face and back in mm, and its half-angle.
UNEQUAL = (17, 20, 0.55), (15, 19, 0.4)


def graded(breaks: list[float], cells: int, power: float) -> NDArray:
    """Nodes from the first break to the last, crowded towards those between them."""
    nodes, even = [breaks[0]], np.linspace(0, 1, cells + 1)[1:]
    for start, end in itertools.pairwise(breaks):
        if start == breaks[0]:
            share = 1 - (1 - even) ** power
        elif end == breaks[-1]:
            share = even**power
        else:
            share = np.where(even < 0.5, (2 * even) ** power, 2 - (2 - 2 * even) ** power) / 2
        nodes.extend(start + (end - start) * share)
    return np.array(nodes)


def finite_elements(section: CrossSection, cells: int, power: float) -> NDArray:
    """Z_odd, Z_even and X_1 of two arcs with square edges."""
    angle, face = section.covered_angle, math.log(section.radius_ratio)
    back = math.log(section.radius_ratio + section.thickness / section.unit)
    mesh = skfem.MeshTri.init_tensor(
        graded(sorted({face - DEPTH, face, back, 0.0}), cells, power),
        graded([0.0, angle, math.pi / 2], cells, power),
    )
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    stiffness = laplace.assemble(basis)
    (u, theta), slack = basis.doflocs, 1e-13
    plate = (u > face - slack) & (u < back + slack) & (theta < angle + slack)
    pipe, between = u > -slack, theta > math.pi / 2 - slack
    odd, even = (
        skfem.solve(*skfem.condense(stiffness, x=plate * 1.0, D=np.flatnonzero(fixed)))
        for fixed in (plate | pipe | between, plate | pipe)
    )
    # Simpson's rule along the plates' circle, whose nodes are the elements' ends and middles.
    circle = np.flatnonzero(np.abs(u - face) < slack)
    circle = circle[np.argsort(theta[circle])]
    angles, values = theta[circle], odd[circle] * np.cos(theta[circle])
    integral = np.diff(angles[::2]) @ (values[:-1:2] + 4 * values[1::2] + values[2::2]) / 6
    impedances = [VACUUM_IMPEDANCE / (2 * mode @ stiffness @ mode) for mode in (odd, even)]
    return np.array([*impedances, -4 / math.pi * integral])


def finned_section() -> CrossSection:
    """Two bars in a rectangular pipe, with a ground fin above the axis and one below."""
    half = [(25, -20), (25, 20), (1, 20), (1, 12), (-1, 12), (-1, 20)]
    pipe = [(sign * x / 1e3, sign * y / 1e3) for sign in (1, -1) for x, y in half]
    bar = ((0.015, -0.01), (0.018, -0.01), (0.018, 0.01), (0.015, 0.01))
    return CrossSection(2, None, None, shape="outline", outline=bar, pipe=tuple(pipe))


def finned_finite_elements(section: CrossSection, cells: int, power: float) -> NDArray:
    """Z_odd, Z_even and X_1 of `finned_section`, from a quarter of it, in mm."""
    mesh = skfem.MeshTri.init_tensor(
        graded([0, 1, 15, 18, 25], cells, power), graded([0, 10, 12, 20], cells, power)
    )
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    stiffness, (x, y), slack = laplace.assemble(basis), basis.doflocs, 1e-11
    plate = (abs(x - 16.5) < 1.5 + slack) & (y < 10 + slack)
    pipe = (x > 25 - slack) | (y > 20 - slack) | ((x < 1 + slack) & (y > 12 - slack))
    odd, even = (
        skfem.solve(*skfem.condense(stiffness, x=plate * 1.0, D=np.flatnonzero(fixed)))
        for fixed in (plate | pipe | (x < slack), plate | pipe)
    )
    # The harmonic follows from the charges on all metal, which converge as fast as the energy.
    metal = (plate | pipe) & (x > slack)
    moment = (stiffness @ odd)[metal] @ (1 / (x + 1j * y)[metal]).real
    impedances = [VACUUM_IMPEDANCE / (2 * mode @ stiffness @ mode) for mode in (odd, even)]
    return np.array([*impedances, -2 / math.pi * 15 * moment])


def draw_unequal_arcs(path: Path) -> None:
    document = ezdxf.new(units=4)
    document.modelspace().add_circle((0, 0), 25)
    for side, (face, back, half) in zip((1, -1), UNEQUAL, strict=True):
        corners = (face, -half, half), (face, half, 0), (back, half, -half), (back, -half, 0)
        points = [
            (side * r * math.cos(angle), side * r * math.sin(angle), math.tan(turn / 2))
            for r, angle, turn in corners
        ]
        document.modelspace().add_lwpolyline(points, "xyb", close=True)
    document.saveas(path)


def unequal_finite_elements(section: CrossSection, cells: int, power: float) -> NDArray:
    """Z_odd, Z_even and X_1 of `draw_unequal_arcs`."""
    radii = sorted(math.log(radius / 25) for plate in UNEQUAL for radius in plate[:2])
    edges = UNEQUAL[0][2], math.pi - UNEQUAL[1][2]
    mesh = skfem.MeshTri.init_tensor(
        graded([radii[0] - DEPTH, *radii, 0.0], cells, power),
        graded([0.0, *edges, math.pi], cells, power),
    )
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    stiffness, (u, theta), slack = laplace.assemble(basis), basis.doflocs, 1e-13
    first, second = (
        (u > math.log(face / 25) - slack) & (u < math.log(back / 25) + slack) & is_beside
        for (face, back, _), is_beside in zip(
            UNEQUAL, (theta < edges[0] + slack, theta > edges[1] - slack), strict=True
        )
    )
    metal, modes = (
        first | second | (u > -slack),
        np.array([1.0 * second - first, 1.0 * second + first]),
    )
    free = stiffness[~metal]
    modes[:, ~metal] = splu(free[:, ~metal].tocsc()).solve(-free @ modes.T).T
    moment = (stiffness @ modes[0])[metal] @ (np.exp(radii[0] - u) * np.cos(theta))[metal]
    return np.array(
        [*(VACUUM_IMPEDANCE / (mode @ stiffness @ mode) for mode in modes), moment / math.pi]
    )


def figures(solution: Solution) -> NDArray:
    """Z_odd, Z_even and X_1."""
    circuit, x_1 = Circuit.of(solution), solution.harmonics(np.array([-1.0, 1.0]), 1, 0)[1].real
    return np.array([circuit.impedance("odd"), circuit.impedance("even"), x_1])


def seconds(job: Callable[[], object], number: int = 1) -> float:
    """The least processor time of seven tries."""
    return min(timeit.repeat(job, number=number, repeat=7, timer=time.process_time)) / number


def cheapest_mesh(fem: Callable, section: CrossSection, exact: NDArray) -> tuple[int, int]:
    """The fewest cells, and their grading power, that reach the tolerance."""
    for cells, power in itertools.product(range(4, 41), (2, 3, 4, 5)):
        if np.abs(fem(section, cells, power) / exact - 1).max() < FEM_TOLERANCE:
            return cells, power
    raise RuntimeError("No mesh reached the tolerance.")


def main(drawing: Path) -> None:
    draw_unequal_arcs(drawing)
    unequal = partial(CrossSection, 2, None, None, drawing=drawing)
    thin = partial(CrossSection, 2, 0.025, 0.020, HALF_ANGLE)
    thick = partial(CrossSection, 2, 0.025, 0.017, HALF_ANGLE, thickness=0.003)
    cases = (
        ("thin arcs", thin, solve_thin, solve_with_terms(thin(), 200), 1e-10, 50),
        ("thick arcs", thick, solve_panels, solve_panels(thick(), 1e-10), 1e-6, 1),
        ("fins", finned_section, solve_panels, solve_panels(finned_section(), 1e-9), 1e-5, 1),
        ("unequal, drawn", unequal, solve_panels, solve_panels(unequal(), 1e-9), 1e-5, 1),
    )
    for name, section, solver, finest, tolerance, target in cases:

        def ours(section: Callable = section, solver: Callable = solver) -> NDArray:
            return figures(solver(section()))

        exact = figures(finest)
        fem = finned_finite_elements if section().pipe else finite_elements
        fem = unequal_finite_elements if section().drawing else fem
        theirs = partial(fem, section(), *cheapest_mesh(fem, section(), exact))
        our_time, their_time = seconds(ours, 10), seconds(theirs)
        our_error, their_error = (np.abs(job() / exact - 1).max() for job in (ours, theirs))
        ratio = their_time / our_time
        verdict = "met" if ratio >= target and our_error <= tolerance else "MISSED"
        print(
            f"{name}: {our_error:.0e} in {1e3 * our_time:.2f} ms; scikit-fem {their_error:.1e} in "
            f"{1e3 * their_time:.0f} ms; {ratio:.1f} times as fast "
            f"(target: {target} at {tolerance:g}, {verdict})"
        )


if __name__ == "__main__":
    with threadpool_limits(1), TemporaryDirectory() as folder:
        main(Path(folder, "unequal.dxf"))
