import math

import numpy as np
import pytest

from kickers.geometry.curve import Curve
from kickers.geometry.polygon import first_contact

CURVES = [Curve.line(0.2 - 1j, 1j), Curve.arc(0.3j, 0.7, -1, 3.5), Curve.arc(1, 0.5, 2, -1)]


def test_an_arc_lies_on_its_circle_between_its_angles():
    arc = Curve.arc(1j, 2, 0.5, 2.5)
    assert np.abs(arc.at(np.linspace(-1, 1, 9)) - 1j) == pytest.approx(2)
    assert np.angle(arc.at([-1, 1]) - 1j) == pytest.approx([0.5, 2.5])
    assert arc.length == pytest.approx(4)


@pytest.mark.parametrize("curve", CURVES)
def test_parts_lie_end_to_end_on_the_curve(curve):
    first, second = curve.part(0, 0.3), curve.part(0.3, 1)
    assert [*first.at([-1, 1]), second.at(1)] == pytest.approx(
        [curve.at(-1), second.at(-1), curve.at(1)]
    )
    assert first.length == pytest.approx(0.3 * curve.length)
    assert curve.distance(second.at(np.linspace(-1, 1, 9))) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("curve", CURVES)
def test_the_distance_is_that_of_the_nearest_of_many_points(curve):
    z = np.random.default_rng(0).normal(size=(50, 2)) @ [1, 1j]
    sampled = np.abs(z[:, None] - curve.at(np.linspace(-1, 1, 20001))).min(axis=1)
    assert curve.distance(z) == pytest.approx(sampled, abs=1e-6)


def test_a_crossing_is_found_and_a_near_miss_is_not():
    arc = Curve.arc(0, 1, 0, math.pi)
    assert first_contact((arc,), (Curve.line(0.123, 0.123 + 2j),), 1e-4)
    assert not first_contact((arc,), (Curve.line(-1 + 1.00011j, 0.7 + 1.00011j),), 1e-4)
