import math
from dataclasses import replace

import numpy as np
import pytest

from kickers import InputError, match_coverage, match_plate_radius, null_harmonic, strongest_matched
from tests.kickers.samples import CROOKED, DIPOLE, FLAT, QUADRUPOLE, ROUND


def strength(kicker):
    """E_x on the axis of a dipole, or its gradient in a quadrupole, per volt."""
    order = kicker.main_order
    return -order * kicker.field().harmonics()[order].real / kicker.plate_radius**order


@pytest.mark.parametrize(
    ("kicker", "mode", "angle"),
    [
        (DIPOLE, "odd", 0.1693),
        (DIPOLE, "even", 0.1852),
        (QUADRUPOLE, "quadrupole", 0.1515),
        (QUADRUPOLE, "geometric", 0.1812),
    ],
)
def test_the_known_angles_match_50_ohms(kicker, mode, angle):
    matched = match_coverage(kicker, mode, 50)
    assert matched.half_angle / math.pi == pytest.approx(angle, abs=5e-5)
    assert matched.impedance(mode) == pytest.approx(50, rel=1e-10)


def test_the_papers_two_designs_have_their_exact_angles_and_strengths():
    dipole = match_coverage(replace(DIPOLE, plate_radius=0.73 * 0.025), "even", 50)
    quadrupole = match_coverage(replace(QUADRUPOLE, plate_radius=0.78 * 0.025), "geometric", 50)
    angles = [dipole.half_angle / math.pi, quadrupole.half_angle / math.pi]
    assert angles == pytest.approx([0.28076, 0.20076], abs=5e-6)
    assert strength(dipole) == pytest.approx(59.85, abs=0.005)
    assert strength(quadrupole) == pytest.approx(6531.6, abs=0.05)


def test_an_impedance_out_of_reach_is_refused_with_the_range():
    # Four plates that close the circle are a coaxial line of 4 × 59.96 ln(1.25) = 53.52 Ω each.
    with pytest.raises(InputError, match=r"from 53\.52 to 719\.4 Ω.*larger plate_radius"):
        match_coverage(QUADRUPOLE, "sum", 50)
    with pytest.raises(InputError, match=r"to 115\.4 Ω.*narrower plates"):
        match_plate_radius(DIPOLE, "odd", 200)


def test_matching_recovers_the_sizes_of_reference_kickers():
    flat = match_coverage(replace(FLAT, width=0.01), "odd", 54.8935)
    assert flat.width == pytest.approx(0.025, rel=1e-5)
    rounded = match_coverage(replace(ROUND, half_angle=1), "odd", 40.6912)
    assert rounded.half_angle == pytest.approx(ROUND.half_angle, rel=1e-5)
    moved = match_plate_radius(replace(DIPOLE, plate_radius=0.01), "odd", 47.686602208)
    assert moved.plate_radius == pytest.approx(0.02, rel=1e-9)


def test_matching_changes_nothing_but_the_coverage():
    matched = match_coverage(CROOKED, "geometric", 50)
    assert matched.impedance("geometric") == pytest.approx(50, rel=1e-9)
    assert replace(matched, half_angle=CROOKED.half_angle) == CROOKED


def test_of_two_matching_radii_the_larger_is_chosen_even_just_below_the_peak():
    radii = np.linspace(0.008, 0.018, 41)
    impedances = [replace(FLAT, plate_radius=radius).impedance("odd") for radius in radii]
    matched = match_plate_radius(FLAT, "odd", max(impedances) - 1e-3)
    assert matched.impedance("odd") == pytest.approx(max(impedances) - 1e-3, rel=1e-9)
    assert matched.plate_radius > radii[np.argmax(impedances)]


@pytest.mark.parametrize(
    ("kicker", "order", "angle"), [(DIPOLE, 3, 0.28750), (QUADRUPOLE, 6, 0.13531)]
)
def test_the_known_angles_null_the_first_error_harmonic(kicker, order, angle):
    pure = null_harmonic(replace(kicker, roll=0.5))
    assert pure.half_angle / math.pi == pytest.approx(angle, abs=5e-6)
    assert abs(pure.field().harmonics()[order]) < 1e-10
    assert pure.good_field_radius() > 1.3 * kicker.good_field_radius()


def test_of_several_nulls_the_nearest_is_chosen():
    narrow, wide = (null_harmonic(replace(DIPOLE, half_angle=start), 5) for start in (0.2, 1.4))
    assert narrow.half_angle < 0.6 < 1 < wide.half_angle
    assert [kicker.field().harmonics()[5] for kicker in (narrow, wide)] == pytest.approx(
        [0, 0], abs=1e-10
    )


@pytest.mark.parametrize(
    ("order", "cause"), [(2, "symmetry forbids"), (1, "no half_angle cancels")]
)
def test_a_harmonic_that_cannot_be_nulled_is_refused(order, cause):
    with pytest.raises(InputError, match=cause):
        null_harmonic(DIPOLE, order)


@pytest.mark.parametrize(
    ("kicker", "mode"), [(DIPOLE, "odd"), (QUADRUPOLE, "geometric"), (FLAT, "odd")]
)
def test_no_matched_kicker_beyond_the_aperture_is_stronger(kicker, mode):
    best = strongest_matched(kicker, mode, 50, aperture=0.018)
    assert best.plate_radius == 0.018
    assert best.impedance(mode) == pytest.approx(50)
    narrow = replace(kicker, **{kicker.section.coverage_key: 1e-3})
    others = [replace(narrow, plate_radius=b) for b in np.linspace(0.0181, 0.024, 6)]
    assert max(strength(match_coverage(other, mode, 50)) for other in others) < strength(best)


def test_the_strongest_kicker_stops_short_of_the_aperture_when_its_gaps_close():
    best = strongest_matched(DIPOLE, "even", 50, aperture=0.01, gap=2e-3)
    assert best.plate_radius > 0.025 * math.exp(-50 * math.pi / 376.73)
    assert 2 * best.plate_radius * math.cos(best.half_angle) == pytest.approx(2e-3)
    assert best.impedance("even") == pytest.approx(50, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"impedance": math.nan}, "impedance"),
        ({"impedance": 1}, "impedance"),
        ({"aperture": 0.03}, "aperture"),
        ({"gap": -1}, "gap"),
        ({"mode": "sum"}, "mode"),
        ({"kicker": CROOKED}, "plate_offsets"),
    ],
)
def test_an_impossible_design_is_refused_by_key(change, key):
    wish = {"kicker": DIPOLE, "mode": "odd", "impedance": 50, "aperture": 0.018}
    with pytest.raises(InputError) as refusal:
        strongest_matched(**wish | change)
    assert refusal.value.key == key
