import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fields import figures, finite_elements
from kickers import Stripline
from kickers.solvers.boundary import solve_panels
from kickers.solvers.solution import VACUUM_IMPEDANCE, capacitance_difference
from tests.kickers.samples import DIPOLE, FLAT, ROUND, THICK


@pytest.mark.parametrize("kicker", [THICK, replace(DIPOLE, thickness=0.004, half_angle=1.4)])
def test_a_thick_plate_agrees_with_scikit_fem(kicker):
    theirs = finite_elements(kicker.section, cells=30, power=3)
    assert figures(kicker.field().solution) == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("edge", ["square", "round"])
@pytest.mark.parametrize("thin", [DIPOLE, FLAT])
def test_a_thinning_plate_approaches_the_thin_one_nearly_in_proportion(thin, edge):
    exact = figures(thin.field().solution)
    thicker, thinner = (
        np.abs(figures(replace(thin, thickness=t, edge=edge).field().solution) / exact - 1)
        for t in (3e-5, 3e-7)
    )
    # The difference goes as t ln t.
    assert (thinner < thicker / 50).all()
    assert (thinner < 1e-4).all()


def test_a_round_rod_off_the_axis_has_its_exact_impedance_and_peak_field():
    radius, centre = 0.2, 0.6
    rods = [
        Stripline(
            1, 1, centre - radius, 1, shape="flat", width=width, thickness=2 * radius, edge="round"
        )
        for width in (1e-5, 2e-5)
    ]
    logarithm = math.acosh((1 + radius**2 - centre**2) / (2 * radius))
    # Extrapolated to no straight piece between the two semicircles.
    impedance = 2 * rods[0].impedance("sum") - rods[1].impedance("sum")
    assert impedance == pytest.approx(VACUUM_IMPEDANCE * logarithm / (2 * math.pi), rel=1e-7)
    # The field is that of two line charges that are each other's image in both circles.
    inner, outer = np.roots([centre, radius**2 - 1 - centre**2, centre])[::-1]
    peak = (1 / (centre + radius - inner) + 1 / (outer - centre - radius)) / logarithm
    assert rods[0].peak_field(-2) == pytest.approx(2 * peak, rel=1e-4)


def test_thick_plates_displaced_outwards_are_plates_at_a_larger_radius():
    centred = replace(FLAT, thickness=0.002)
    moved = replace(centred, plate_radius=0.013, plate_offsets=((0.002, 0), (-0.002, 0)))
    assert moved.impedance("odd") == pytest.approx(centred.impedance("odd"), rel=1e-6)
    x, y = [0.004, 0.02], [0.009, -0.005]
    assert moved.field().potential(x, y) == pytest.approx(centred.field().potential(x, y), abs=1e-6)


def test_blades_that_reach_nearly_to_the_axis_need_no_more_panels_than_their_corners_do():
    blades = Stripline(4, 1, 0.01, 1, half_angle=0.4, thickness=0.9, offset=(0.009, 0))
    field = blades.field()
    assert field.solution.charges.shape[1] < 4 * 1000
    series = np.polyval(field.harmonics(200)[::-1], 0.08)
    assert series == pytest.approx(field.potential(8e-4, 0), abs=1e-9)


@pytest.mark.parametrize("kicker", [THICK, ROUND])
def test_the_metal_is_at_its_voltage_throughout(kicker):
    points = np.outer([0.017, 0.0185, 0.02], np.exp(1j * np.linspace(-0.5, 0.5, 11)))
    assert kicker.field().potential(points.real, points.imag) == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize(
    "kicker",
    [
        THICK,
        replace(ROUND, half_angle=1.48),
        replace(THICK, thickness=0.00799),
        # Here the two orders agree by chance, though a corner nearly touches the pipe.
        Stripline(1, 1, 0.7, 1, shape="flat", width=0.185, thickness=0.2939),
    ],
)
def test_the_error_estimate_is_below_the_tolerance_and_above_the_true_error(kicker):
    solution, finer = kicker.field().solution, solve_panels(kicker.section, 1e-8)
    assert capacitance_difference(solution, finer) <= solution.capacitance_error <= 1e-6
