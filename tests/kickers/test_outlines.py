"""Plates and pipes that are given by their corners."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ellipk

from benchmarks.fields import figures, finned_finite_elements, finned_section
from kickers import InputError, Stripline, match_coverage, match_plate_radius, proton
from kickers.errors import PhysicsWarning
from kickers.solvers.boundary import solve_panels
from kickers.solvers.solution import VACUUM_IMPEDANCE, capacitance_difference
from tests.kickers.samples import DIPOLE, FLAT, QUADRUPOLE, THICK, circle, corners

BAR = [(0.015, -0.01), (0.018, -0.01), (0.018, 0.01), (0.015, 0.01)]
BOX = [(0.03, -0.02), (0.03, 0.02), (-0.03, 0.02), (-0.03, -0.02)]


def outlined(outline=BAR, plates=2, **options):
    radius = None if "pipe" in options else 0.025
    return Stripline(plates, radius, None, 0.2, shape="outline", outline=outline, **options)


def arc_outline(count):
    face = np.exp(1j * THICK.half_angle * np.linspace(-1, 1, count + 1))
    return corners([*(0.017 * face), *(0.020 * face[::-1])])


def test_an_arc_given_by_corners_approaches_the_arc_as_their_number_squared():
    exact = [THICK.impedance("odd"), THICK.kick(1, proton(2.5e6)).angle]
    few, more, most = (
        np.abs(np.divide([each.impedance("odd"), each.kick(1, proton(2.5e6)).angle], exact) - 1)
        for each in (outlined(arc_outline(count)) for count in (8, 32, 128))
    )
    assert few / more == pytest.approx(16, rel=0.15)
    assert more / most == pytest.approx(16, rel=0.15)
    assert most.max() < 3e-5


def test_a_rectangle_is_a_flat_plate_in_any_order_and_closed_or_not():
    flat = replace(FLAT, width=0.02, thickness=0.003).field().harmonics()
    for outline in (BAR, BAR[::-1], [*BAR[2:], *BAR[:3]], [BAR[0], (0.016, -0.01), *BAR[1:]]):
        assert outlined(outline).field().harmonics() == pytest.approx(flat, abs=1e-6)


@pytest.mark.parametrize("kicker", [DIPOLE, QUADRUPOLE, THICK])
def test_a_pipe_of_many_corners_is_a_round_one(kicker):
    cornered = replace(kicker, pipe_radius=None, pipe=circle(0.025, 240))
    assert cornered.section.is_regular
    assert cornered.circuit.capacitance == pytest.approx(kicker.circuit.capacitance, rel=1e-5)
    assert cornered.field().harmonics() == pytest.approx(kicker.field().harmonics(), abs=1e-5)


def test_a_square_coaxial_line_meets_its_closed_form():
    # Bowman's map gives the ratio of the sides and the capacitance from one modulus.
    modulus = 0.4
    other = math.sqrt(1 - modulus**2)
    ratio = ellipk(other**2) / ellipk(modulus**2)
    square = (1 + 1j) * 1j ** np.arange(4)
    inner = (ratio - 1) / (ratio + 1)
    k = ((other - modulus) / (other + modulus)) ** 2
    line = outlined(corners(0.6 + inner * square), 1, pipe=corners(0.6 + square))
    exact = VACUUM_IMPEDANCE / 8 * ellipk(1 - k**2) / ellipk(k**2)
    assert line.impedance("sum") == pytest.approx(exact, rel=1e-6)


def test_a_finned_section_agrees_with_scikit_fem():
    section = finned_section()
    theirs = finned_finite_elements(section, cells=20, power=4)
    assert figures(solve_panels(section)) == pytest.approx(theirs, rel=1e-5)
    assert (section.radius, section.aperture) == pytest.approx((0.015, 0.012))


@pytest.mark.parametrize("seed", range(2))
def test_a_random_section_has_its_metal_at_its_voltages_and_an_error_that_covers(seed):
    rng = np.random.default_rng(seed)

    def star(count, low, high):
        angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count
        return rng.uniform(low, high, count) * np.exp(1j * angles)

    plates, pipe = 2 + seed % 3, corners(star(9, 0.028, 0.036))
    kicker = outlined(corners(0.015 + star(5, 0.002, 0.005)), plates, pipe=pipe, roll=0.3)
    voltages = rng.uniform(-1, 1, plates)
    field, centres = kicker.field(voltages), 0.015 * np.exp(0.3j) * np.array(kicker.section.turns)
    assert field.potential(centres.real, centres.imag) == pytest.approx(voltages, abs=1e-5)
    series = np.polyval(field.harmonics(40)[::-1], (0.002 + 0.003j) / kicker.section.radius)
    assert series.real == pytest.approx(field.potential(0.002, 0.003), abs=1e-9)
    finer = solve_panels(kicker.section, 1e-8)
    assert capacitance_difference(field.solution, finer) <= field.solution.capacitance_error <= 1e-6


def test_plates_are_matched_in_a_pipe_of_corners_and_an_outline_moves():
    flat = replace(FLAT, pipe_radius=None, pipe=BOX, plate_radius=0.025)
    assert match_coverage(flat, "odd", 60).impedance("odd") == pytest.approx(60)
    with pytest.raises(InputError, match="has no one size"):
        match_coverage(outlined(), "odd", 50)
    moved = match_plate_radius(outlined(), "odd", 50)
    assert moved.impedance("odd") == pytest.approx(50)
    assert np.ptp(np.subtract(moved.outline, outlined().outline), axis=0) == pytest.approx(0)


def test_a_point_behind_a_fin_is_outside_the_pipe():
    section = finned_section()
    with pytest.raises(InputError, match="must lie in the pipe"):
        outlined(pipe=section.pipe).field().potential(0, 0.015)


@pytest.mark.parametrize(
    ("options", "key", "words"),
    [
        (dict(outline=[BAR[i] for i in (0, 2, 1, 3)]), "outline", "corner 1 to corner 2 meets"),
        (dict(outline=[*BAR[:3], (0.018, 0.005)]), "outline", "right back at corner 3"),
        (dict(outline=[*BAR, (0.018, 0.0)]), "outline", "corner 2 to corner 3 meets"),
        (dict(outline=BAR[:2]), "outline", "needs 3 or more"),
        (dict(outline=[]), "outline", "needs 3 or more"),
        (dict(outline=[*BAR[:3], (0.015, math.nan)]), "outline", "corner 4 = nan"),
        (dict(outline=circle(0.01, 5)), "outline", "encloses the beam axis: the side from corner"),
        (dict(outline=[(0, 0), *BAR[1:3]]), "outline", "of the beam axis: the side from corner 1"),
        (
            dict(outline=[*BAR[:2], (0.03, 0), *BAR[2:]]),
            "outline",
            "the pipe, at the side from corner 2",
        ),
        (dict(outline=[(x + 0.02, y) for x, y in BAR]), "outline", "outside the pipe"),
        (
            dict(outline=[(0.01, -0.012), (0.012, 0), (0.01, 0.012)], plates=4),
            "outline",
            "plates 0 and 1 touch, at the side",
        ),
        (dict(outline=circle(0.01, 1201)), "outline", "limit of 1,200"),
        (dict(outline=None), "outline", "is missing"),
        (dict(thickness=0.001), "thickness", "has no meaning"),
        (dict(pipe=[BOX[i] for i in (0, 2, 1, 3)]), "pipe", "crosses or touches itself"),
        (dict(pipe=[(x + 0.04, y) for x, y in BOX]), "pipe", "does not enclose the beam axis"),
        (dict(pipe=[(x, y / 2) for x, y in BOX]), "outline", "corner 1 of the pipe"),
    ],
)
def test_an_impossible_outline_is_refused_with_its_corner(options, key, words):
    with pytest.raises(InputError, match=words) as caught:
        outlined(**options)
    assert caught.value.key == key


@pytest.mark.thorough
def test_a_serrated_plate_is_solved_with_a_warning_of_its_error():
    y = np.linspace(-0.008, 0.008, 241)
    face = zip(0.016 + 1e-4 * (np.arange(y.size) % 2), y, strict=True)
    with pytest.warns(PhysicsWarning):
        rough = outlined([*face, (0.019, 0.008), (0.019, -0.008)]).circuit
    inner, outer = (
        outlined([(x, -0.008), (x, 0.008), (0.019, 0.008), (0.019, -0.008)]).circuit.impedance(
            "odd"
        )
        for x in (0.016, 0.0161)
    )
    assert inner * (1 - rough.error) < rough.impedance("odd") < outer * (1 + rough.error)
