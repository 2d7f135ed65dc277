import math
from dataclasses import replace

import numpy as np
import pytest

from kickers import InputError
from tests.kickers.samples import CROOKED, DIPOLE, FLAT, QUADRUPOLE, ROUND, THICK, random_kicker

SERIES = replace(
    QUADRUPOLE, method="projection", offset=(1e-3, 2e-3), plate_voltages=(1, 1, 1, 0.8)
)
KICKERS = [DIPOLE, FLAT, CROOKED, THICK, ROUND, SERIES, replace(QUADRUPOLE, ends=True, roll=1)]


def circle(radius, centre=(0, 0)):
    points = complex(*centre) + radius * np.exp(1j * np.linspace(0.1, 6.3, 23))
    return points.real, points.imag


@pytest.mark.parametrize("kicker", KICKERS)
def test_the_pipe_is_grounded(kicker):
    assert kicker.field().potential(*circle(0.025, kicker.offset)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("kicker", KICKERS)
def test_the_harmonics_add_up_to_the_potential(kicker):
    field, (x, y) = kicker.field(), circle(0.009)
    series = np.polyval(field.harmonics(100)[::-1], (x + 1j * y) / kicker.plate_radius)
    assert series.real == pytest.approx(field.potential(x, y), abs=1e-9)


@pytest.mark.parametrize("kicker", KICKERS)
@pytest.mark.parametrize("radius", [0, 0.014, 0.0205, 0.024])
def test_the_field_is_minus_the_slope_of_the_potential(kicker, radius):
    field, (x, y), step = kicker.field(), circle(radius, kicker.offset), 1e-7
    slopes = [
        (field.potential(x - dx, y - dy) - field.potential(x + dx, y + dy)) / (2 * step)
        for dx, dy in ((step, 0), (0, step))
    ]
    assert np.array(field.electric_field(x, y)) == pytest.approx(np.array(slopes), abs=1e-3)


def test_the_plates_are_at_their_voltages_up_to_their_edges():
    angles = np.linspace(-1, 1, 41)[:-1, None] * math.radians(29.9999) + np.arange(4) * math.pi / 2
    voltages = [3.0, -1.0, 0.0, 2.0]
    potential = QUADRUPOLE.field(voltages).potential(0.02 * np.cos(angles), 0.02 * np.sin(angles))
    assert potential == pytest.approx(np.tile(voltages, (40, 1)), abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_a_roll_only_turns_the_harmonics_phases(seed):
    kicker, roll = random_kicker(seed), np.random.default_rng(seed).uniform(-3, 3)
    rolled, turns = replace(kicker, roll=roll), np.exp(-1j * roll * np.arange(22))
    assert rolled.field().harmonics() == pytest.approx(
        kicker.field().harmonics() * turns, abs=1e-11
    )
    assert rolled.impedance("geometric") == kicker.impedance("geometric")


def test_rolling_by_one_plate_hands_each_voltage_to_the_next_plate():
    rolled = replace(QUADRUPOLE, roll=math.pi / 2).field([1, 2, 3, 4]).harmonics()
    assert rolled == pytest.approx(QUADRUPOLE.field([4, 1, 2, 3]).harmonics(), abs=1e-13)


def test_points_keep_their_shape_and_harmonics_are_the_callers_own():
    field = DIPOLE.field()
    assert field.potential(np.zeros((40, 1)), np.zeros(50)).shape == (40, 50)
    assert THICK.field().potential([], []).shape == (0,)
    field.harmonics()[1] = 0
    assert field.harmonics()[1] == pytest.approx(-0.8422804262)


@pytest.mark.parametrize("x", [0.026, math.nan, math.inf, "here", [0, 0, 0]])
def test_a_point_outside_the_pipe_is_refused(x):
    with pytest.raises(InputError, match="x and y must"):
        DIPOLE.field().electric_field(x, [0, 0])
