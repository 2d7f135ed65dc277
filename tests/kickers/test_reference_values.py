"""Harmonics and impedances that other solvers found, in a pipe of radius 25 mm."""

import math

import pytest

from kickers import Stripline


def arcs(plates, radius, degrees, thickness=0, edge="square", ends=False):
    sizes = {"half_angle": math.radians(degrees), "thickness": thickness / 1e3}
    return Stripline(plates, 0.025, radius / 1e3, 0.2, **sizes, edge=edge, ends=ends)


def flat(plates, radius, width):
    return Stripline(plates, 0.025, radius / 1e3, 0.2, shape="flat", width=width / 1e3)


# The kicker, the mode, the values' accuracy, the impedance in Ω and the harmonics.
# fmt: off
ROWS = [
    (arcs(2, 20, 32.5), "odd", 1e-10, 47.686602208,
     {1: -0.8422804262, 3: -0.28672889847, 5: 0.03870750456}),
    (arcs(2, 20, 32.5), "even", 1e-10, 50.8766578759,
     {0: 0.52595242313, 2: 0.51351736037, 4: 0.08383882313}),
    (arcs(2, 20, 60), "odd", 1e-10, 29.0764970761,
     {1: -1.16620420503, 3: 0.14758695281, 5: 0.084991759}),
    (arcs(2, 20, 60), "even", 1e-10, 33.0469268361,
     {0: 0.8097183022, 2: 0.32912848121, 4: -0.20155868131}),
    (arcs(2, 12.5, 10), "odd", 1e-10, 157.5481034949,
     {1: -0.56653372206, 3: -0.23297779184, 5: -0.12456271956}),
    (arcs(2, 12.5, 10), "even", 1e-10, 184.4719157515,
     {0: 0.45058413611, 2: 0.29554407361, 4: 0.14283435127}),
    (arcs(2, 23.75, 85), "odd", 1e-10, 5.9167730138,
     {1: -1.27040723103, 3: 0.41595009432, 5: -0.24065502502}),
    (arcs(2, 23.75, 85), "even", 1e-10, 6.3184342515,
     {0: 0.97349072187, 2: 0.05281346848, 4: -0.05220134818}),
    (arcs(4, 20, 30), "quadrupole", 1e-10, 46.0049546243,
     {2: -1.1782927437, 6: 0.17753421738, 10: 0.05208765875}),
    (arcs(4, 20, 30), "sum", 1e-10, 61.3752383091,
     {0: 0.87197059361, 4: 0.22229859837, 8: -0.13836032913}),
    (arcs(4, 20, 30), "dipole", 1e-10, 50.3054328322,
     {1: -0.78270698233, 3: -0.34485732014, 5: 0.02273740799}),
    (arcs(4, 15, 15), "quadrupole", 1e-10, 106.9549176455,
     {2: -0.91042020146, 6: -0.17682825611, 10: 0.02268676176}),
    (arcs(4, 15, 15), "sum", 1e-10, 163.5060089565,
     {0: 0.74928949861, 4: 0.2706953523, 8: 0.03480505091}),
    (arcs(4, 15, 15), "dipole", 1e-10, 119.6733846992,
     {1: -0.62169846617, 3: -0.28403888706, 5: -0.11254251731}),
    (arcs(4, 22.5, 43), "quadrupole", 1e-10, 18.0793989136,
     {2: -1.27167155695, 6: 0.41972071084, 10: -0.2468653085}),
    (arcs(4, 22.5, 43), "sum", 1e-10, 25.412872855,
     {0: 0.99433977862, 4: 0.01129287536, 8: -0.0112104416}),
    (arcs(4, 22.5, 43), "dipole", 1e-10, 20.6239932807,
     {1: -0.89577068752, 3: -0.30353746995, 5: 0.17442685491}),
    (arcs(2, 17, 32.5, 3), "odd", 2e-05, 43.4663, {1: -0.9269, 3: -0.19105, 5: 0.07208}),
    (arcs(2, 17, 32.5, 3), "even", 2e-05, 47.8557, {0: 0.64017, 2: 0.42798, 4: 0.00958}),
    (arcs(2, 17, 32.5, 3, "round"), "odd", 2e-05, 40.6912, {1: -0.96983, 3: -0.14922, 5: 0.09965}),
    (arcs(4, 20, 30, 1), "quadrupole", 2e-05, 37.3951, {2: -1.19041, 6: 0.20648, 10: 0.02328}),
    (arcs(4, 18, 30, 2, "round"), "quadrupole", 2e-05, 37.9999,
     {2: -1.21776, 6: 0.27357, 10: -0.04848}),
    (arcs(4, 18, 30, 2, "round"), "sum", 2e-05, 58.4608, {0: 0.95825, 4: 0.07649, 8: -0.05799}),
    (flat(2, 15, 25), "odd", 2e-05, 54.8935, {1: -0.90201, 3: -0.13707, 5: 0.0286}),
    (flat(2, 15, 25), "even", 2e-05, 63.8937, {0: 0.68994, 2: 0.33842, 4: -0.0014}),
    (flat(4, 18, 20), "quadrupole", 2e-05, 50.5379, {2: -1.06094, 6: 0.04309, 10: 0.02988}),
    (arcs(2, 20, 32.5, ends=True), "odd", 0.0001, None, {1: -0.8681, 3: -0.2968, 5: 0.0383}),
    (arcs(4, 20, 30, ends=True), "quadrupole", 0.0001, None, {2: -1.2103, 6: 0.1787, 10: 0.054}),
]
# fmt: on


@pytest.mark.parametrize(("kicker", "mode", "good_to", "impedance", "harmonics"), ROWS)
def test_reference_row_is_met(kicker, mode, good_to, impedance, harmonics):
    ours = kicker.field(mode).harmonics()
    assert {order: ours[order] for order in harmonics} == pytest.approx(harmonics, abs=good_to)
    if impedance is not None:
        assert kicker.impedance(mode) == pytest.approx(impedance, rel=good_to)
