import math
from dataclasses import replace

import numpy as np
import pytest

from kickers import InputError, Stripline
from kickers.estimates import closed_form, filtered, integral_conditions, thickness_law
from tests.kickers.samples import DIPOLE, FLAT, QUADRUPOLE, ROUND, THICK

MODES = [(DIPOLE, "odd"), (DIPOLE, "even"), (QUADRUPOLE, "quadrupole"), (QUADRUPOLE, "sum")]
few_terms = pytest.mark.filterwarnings("ignore:The .* from the converged one")


@pytest.mark.parametrize(
    ("kicker", "mode", "terms", "values"),
    [
        (DIPOLE, "odd", 1, {1: -0.42152655}),
        (DIPOLE, "odd", 2, {1: -0.64946569, 3: -0.29400707}),
        (DIPOLE, "even", 1, {2: 0.45625289}),
        (QUADRUPOLE, "quadrupole", 1, {2: -0.96921065}),
        (QUADRUPOLE, "quadrupole", 2, {2: -1.05018547, 6: -0.12280161}),
    ],
)
def test_the_closed_forms_have_their_known_values(kicker, mode, terms, values):
    found = closed_form(kicker, mode, terms)
    assert {order: found[order].value for order in values} == pytest.approx(values, abs=5e-9)


@few_terms
@pytest.mark.parametrize(("kicker", "mode"), MODES)
@pytest.mark.parametrize("terms", [1, 2])
def test_the_closed_forms_are_the_truncated_projection(kicker, mode, terms):
    kicker = replace(kicker, plate_radius=0.013, half_angle=0.61)
    harmonics = replace(kicker, method="projection", terms=terms).field(mode).harmonics()
    values = {order: each.value for order, each in closed_form(kicker, mode, terms).items()}
    assert values == pytest.approx({m: harmonics[m] for m in np.flatnonzero(harmonics)}, abs=1e-12)


def test_a_closed_form_says_how_far_off_it_is():
    assert closed_form(DIPOLE, "odd", 2)[1].error == pytest.approx(0.64946569 / 0.8422804262 - 1)


@few_terms
@pytest.mark.parametrize(("kicker", "mode"), MODES)
def test_a_series_meets_its_integral_conditions_ever_better(kicker, mode):
    few, many = (
        np.abs(integral_conditions(replace(kicker, method="least-squares", terms=terms), mode))
        for terms in (10, 400)
    )
    assert (many < few / 5).all()
    assert (many < 3e-3).all()


@few_terms
def test_the_integral_conditions_of_one_term_have_their_closed_form():
    found = integral_conditions(replace(DIPOLE, method="projection", terms=1), "odd")
    sine = math.sin(DIPOLE.half_angle)
    assert found == pytest.approx(
        (0.42152655 * sine / DIPOLE.half_angle - 1, (1 - sine) / (2 * sine))
    )


def test_the_filter_removes_the_ripple_from_the_gap():
    angles = np.radians(np.linspace(50, 130, 801))
    x, y = 0.02 * np.cos(angles), 0.02 * np.sin(angles)
    series, exact = replace(DIPOLE, method="projection").field(), DIPOLE.field().potential(x, y)
    rough, smooth = (
        np.abs(np.diff(field.potential(x, y) - exact, 2)).max()
        for field in (series, filtered(series))
    )
    assert smooth < rough / 10
    assert filtered(series, 5).harmonics()[5] == pytest.approx(
        series.harmonics()[5] / math.sqrt(math.e)
    )
    assert filtered(series).error > series.error


@pytest.mark.parametrize("thickness", [1e-3, 3e-3, 6e-3])
def test_the_thickness_law_comes_within_three_ohms_for_round_edges(thickness):
    sizes = {"half_angle": 0.18 * math.pi, "thickness": thickness, "edge": "round"}
    law = thickness_law(Stripline(2, 0.025, 0.02 - thickness, 0.2, **sizes))
    assert 0.01 < abs(law.value - law.exact) < 3


def test_the_thickness_law_scales_the_thin_plate_at_the_plates_back():
    law = thickness_law(THICK, fit=4)
    assert law.value == pytest.approx(50.8766578759 * math.log(24.25 / 20) / math.log(1.25))
    assert law.exact == pytest.approx(47.8557, rel=2e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: closed_form(THICK, "odd", 1),
        lambda: closed_form(DIPOLE, "odd", 3),
        lambda: closed_form(QUADRUPOLE, "dipole", 1),
        lambda: closed_form(replace(DIPOLE, plates=3), "dipole", 1),
        lambda: integral_conditions(DIPOLE, "odd"),
        lambda: filtered(DIPOLE.field()),
        lambda: thickness_law(FLAT),
        lambda: thickness_law(replace(ROUND, thickness=0.0075)),
    ],
)
def test_an_estimate_is_refused_outside_its_range(call):
    with pytest.raises(InputError):
        call()
