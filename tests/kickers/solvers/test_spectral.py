import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ellipk

from kickers import PhysicsWarning, Stripline
from kickers.solvers import spectral
from kickers.solvers.solution import VACUUM_IMPEDANCE
from tests.kickers.samples import CROOKED, DIPOLE, FLAT


def test_full_coverage_gives_the_square_wave_coefficient_and_the_coaxial_line():
    closed = replace(DIPOLE, plate_radius=0.0125, half_angle=math.pi / 2 - 1e-3)
    assert closed.field().harmonics()[1:4:2] == pytest.approx(
        [-4 / math.pi, 4 / (3 * math.pi)], rel=1e-5
    )
    assert closed.impedance("even") == pytest.approx(
        VACUUM_IMPEDANCE / math.pi * math.log(2), rel=1e-5
    )


def test_a_strip_through_the_axis_has_its_conformal_impedance():
    # Shifted to the axis as far as the limits allow; what is left changes Z in the second order.
    strip = Stripline(1, 1, 0.01, 1, shape="flat", width=1.6, plate_offsets=[(-0.005, 0)])
    parameter = 0.8**4
    exact = VACUUM_IMPEDANCE / 8 * ellipk(1 - parameter) / ellipk(parameter)
    further = replace(strip, plate_offsets=None).impedance("sum")
    assert (4 * strip.impedance("sum") - further) / 3 == pytest.approx(exact, rel=1e-7)


def test_plates_displaced_outwards_are_plates_at_a_larger_radius():
    moved = replace(FLAT, plate_radius=0.013, plate_offsets=((0.002, 0), (-0.002, 0)))
    assert moved.impedance("odd") == pytest.approx(FLAT.impedance("odd"), rel=1e-11)
    assert moved.aperture == pytest.approx(0.015)


@pytest.mark.parametrize("section", [replace(DIPOLE, half_angle=1.5).section, CROOKED.section])
def test_the_error_falls_exponentially_and_the_estimate_bounds_it(section):
    voltages = (-1.0) ** np.arange(section.plates)
    exact = spectral.solve_with_terms(section, 120).harmonics(voltages, 21, 0)
    estimates = []
    for terms in (8, 16, 32):
        solution = spectral.solve_with_terms(section, terms)
        estimates.append(solution.error(voltages))
        assert np.abs(solution.harmonics(voltages, 21, 0) - exact).max() <= estimates[-1]
    assert estimates[2] / estimates[1] < (estimates[1] / estimates[0]) ** 1.5 < 0.1


def test_a_solve_that_runs_out_of_terms_warns(monkeypatch):
    monkeypatch.setattr(spectral, "_MAX_TERMS", 24)
    with pytest.warns(PhysicsWarning, match="good only to about"):
        replace(DIPOLE, half_angle=1.5701).field()
