import math
from dataclasses import replace

import numpy as np
import pytest

from kickers import PhysicsWarning
from tests.kickers.samples import DIPOLE, QUADRUPOLE


def test_200_terms_give_what_the_authors_program_does():
    series = replace(DIPOLE, method="projection")
    assert series.field().harmonics()[1] == pytest.approx(-0.8372734, abs=5e-8)
    assert series.impedance("odd") == pytest.approx(48.0498, abs=5e-5)


@pytest.mark.filterwarnings("ignore:The .* from the converged one")
@pytest.mark.parametrize("method", ["projection", "least-squares"])
@pytest.mark.parametrize("kicker", [DIPOLE, QUADRUPOLE])
def test_every_mode_approaches_the_spectral_answer_as_one_over_the_terms(kicker, method):
    few, many = (replace(kicker, method=method, terms=terms) for terms in (120, 480))
    for mode in kicker.modes:
        exact = kicker.field(mode).harmonics()
        fields = [np.abs(series.field(mode).harmonics() - exact).max() for series in (few, many)]
        ohms = [series.impedance(mode) - kicker.impedance(mode) for series in (few, many)]
        # A logarithm keeps the rate a little below 1.
        for coarse, fine in (fields, ohms):
            assert 0.7 < math.log(coarse / fine, 4) < 1.05
        assert many.field(mode).error == pytest.approx(fields[1])


def test_a_short_series_warns_with_its_distance_from_the_converged_answer():
    short = replace(DIPOLE, method="projection", terms=2)
    with pytest.warns(PhysicsWarning, match=r"odd mode .* 22\.9% from the converged one"):
        short.field()
    with pytest.warns(PhysicsWarning, match="impedance of 2 plates"):
        short.impedance("odd")


def test_least_squares_with_one_term_has_its_closed_form():
    angle, weight = DIPOLE.half_angle, 1 / (1 - 0.8**2)
    plate = angle + math.sin(2 * angle) / 2
    with pytest.warns(PhysicsWarning):
        found = replace(DIPOLE, method="least-squares", terms=1).field().harmonics()[1]
    assert found == pytest.approx(
        -2 * math.sin(angle) / (plate + weight**2 * (math.pi / 2 - plate))
    )


def test_the_series_potential_is_near_the_exact_one_on_both_sides_of_the_plates():
    voltages, x, y = [1, 0.2, -0.5, 0], np.array([0.005, 0.022, -0.016]), np.array([0.01, 0, 0.017])
    series = replace(QUADRUPOLE, method="least-squares", terms=480).field(voltages)
    assert series.potential(x, y) == pytest.approx(
        QUADRUPOLE.field(voltages).potential(x, y), abs=3e-3
    )
