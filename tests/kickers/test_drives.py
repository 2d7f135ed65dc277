"""Any drive: every figure follows the plates' voltages, and not their number."""

import inspect
import math
from dataclasses import replace

import numpy as np
import pytest

from kickers import InputError, Stripline, frequency_response, null_harmonic, proton
from tests.kickers.samples import CROOKED, DIPOLE, QUADRUPOLE, SIZES, random_kicker

PROTON = proton(2.5e6)
SIX = Stripline(6, 0.025, 0.02, 0.2, 0.3)


def strengths(kicker, voltage=1e3, **options):
    kick = kicker.kick(voltage, PROTON, **options)
    return np.array(kick.knl) + 1j * np.array(kick.ksl)


def shunt(kicker):
    return float(frequency_response(kicker, 0, PROTON).shunt_impedance)


def shunt_by_hand(kicker):
    """V⊥²/2P from the kick per offset to the power n. A sine's mean power is half of its peak."""
    n = kicker.main_order - 1
    deflection = abs(strengths(kicker)[n]) / math.factorial(n)
    return (deflection * PROTON.momentum * PROTON.beta) ** 2 / kicker.pulse_power(1e3)


@pytest.mark.parametrize(
    ("kicker", "change", "order", "first"),
    [
        (QUADRUPOLE, {"plate_voltages": [1.02, 1, 1, 1], "offset": (0.015, 0)}, 2, "quadrupole"),
        (QUADRUPOLE, {"plate_voltages": [1, 0, -1, 0]}, 1, "dipole"),
        (QUADRUPOLE, {"mode": [0, 1, 0, -1]}, 1, "dipole"),
        (QUADRUPOLE, {"mode": [1, 1, -1, -1]}, 1, "dipole"),
        (QUADRUPOLE, {"mode": [1, 0, 0, 0]}, 1, "dipole"),
        (QUADRUPOLE, {"mode": [0, 1, 0, 1]}, 2, "quadrupole"),
        (QUADRUPOLE, {"mode": "sum", "plate_voltages": [1.02, 1, 1, 1]}, 4, "sum"),
        (DIPOLE, {"mode": [1, 0.02]}, 1, "odd"),
        (DIPOLE, {"mode": "even"}, 2, "even"),
        (SIX, {}, 3, "sextupole"),
        (SIX, {"mode": [0, 1, -1, 0, 1, -1]}, 2, "quadrupole"),
        (Stripline(1, 0.025, 0.02, 0.2, 0.3), {}, 1, "sum"),
    ],
)
def test_the_main_harmonic_and_the_shunt_impedance_are_the_drives(kicker, change, order, first):
    driven = replace(kicker, **change)
    assert (driven.main_order, driven.modes[0]) == (order, first)
    assert shunt(driven) == pytest.approx(shunt_by_hand(driven), rel=1e-10)


def test_four_plates_as_a_dipole_kick_towards_x_and_have_a_shunt_impedance():
    kicker = replace(QUADRUPOLE, mode="dipole")
    assert kicker.kick(1e3, PROTON) == QUADRUPOLE.kick(1e3, PROTON, mode=np.array([-1, 0, 1, 0]))
    assert kicker.voltage_for_angle(1.68e-3, PROTON) == pytest.approx(1e3, rel=2e-3)
    assert shunt(kicker) == pytest.approx(1774, abs=1)
    assert replace(kicker, ends=True).end_length == pytest.approx(6.25e-3, abs=1e-5)
    with pytest.raises(InputError, match=r"no upright quadrupole term with the drive \[-1"):
        kicker.voltage_for_k_q(0.1, PROTON)


@pytest.mark.parametrize("mode", ["dipole", "sum", [1, 1, -1, -1], [3, 0, 0, 0]])
def test_the_end_length_is_what_the_ends_add_to_the_main_multipole(mode):
    endless = replace(QUADRUPOLE, mode=mode)
    finite, n = replace(endless, ends=True), endless.main_order - 1
    grown = strengths(finite)[n] / strengths(endless)[n]
    assert finite.end_length == pytest.approx(0.2 * (grown - 1), rel=1e-9)
    doubled = replace(finite, plate_voltages=[2] * 4)
    assert doubled.end_length_error == pytest.approx(finite.end_length_error, rel=1e-9)


def test_a_skew_drive_has_the_figures_of_its_rolled_twin():
    thick = replace(QUADRUPOLE, plate_radius=0.017, thickness=0.002, edge="round")
    skew, twin = replace(thick, mode=[0, -1, 0, 1]), replace(thick, mode="dipole", roll=math.pi / 2)

    def figures(kicker):
        radii = kicker.good_field_radius(), kicker.valid_radius()
        return *radii, shunt(kicker), kicker.pulse_power(1e3), kicker.peak_field(1e3)

    assert skew.kick(1e3, PROTON).ksl[0] > 0
    assert strengths(skew)[:5] == pytest.approx(strengths(twin)[:5], rel=1e-6)
    assert figures(skew) == pytest.approx(figures(twin), rel=1e-5)


@pytest.mark.parametrize("mode", ["dipole", [1, 1, -1, -1]])
def test_the_good_field_of_a_dipole_drive_ends_where_the_field_is_1_percent_off(mode):
    kicker = replace(QUADRUPOLE, mode=mode)
    circle = kicker.good_field_radius() * np.exp(2j * np.linspace(0, math.pi, 721))
    field = kicker.field()
    around, centre = np.array(field.electric_field(circle.real, circle.imag)), np.zeros(1)
    error = np.hypot(*(around - field.electric_field(centre, centre))) / np.hypot(*around)
    assert error.max() == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8, 13, 14])
def test_random_drives_superpose_and_have_the_shunt_impedance_of_their_kick(seed):
    rng = np.random.default_rng(seed)
    kicker = replace(random_kicker(seed), roll=rng.uniform(-3, 3), offset=rng.uniform(0, 1e-3, 2))
    voltages, factors = rng.normal(size=kicker.plates), rng.uniform(0.9, 1.1, kicker.plates)
    driven = replace(kicker, mode=voltages, plate_voltages=factors)
    alone = np.array([strengths(kicker, mode=row, max_order=5) for row in np.eye(kicker.plates)])
    assert strengths(driven, max_order=5) == pytest.approx(voltages * factors @ alone, rel=1e-7)
    assert shunt(driven) == pytest.approx(shunt_by_hand(driven), rel=1e-10)
    turned = replace(driven, mode=-3 * np.roll(driven.drive, 1), plate_voltages=None)
    assert turned.main_order == driven.main_order


@pytest.mark.parametrize(
    ("kicker", "mode", "order"),
    [(SIX, "dipole", 5), (SIX, [0, 1, 1, 0, -1, -1], 5), (SIX, "quadrupole", 4)],
)
def test_nulling_cancels_the_drives_next_harmonic(kicker, mode, order):
    driven = replace(kicker, mode=mode)
    before = abs(driven.field().harmonics()[order])
    after = abs(null_harmonic(driven, order + 6).field().harmonics()[order + 6])
    assert before > 0.01 > 1e-8 > after
    with pytest.raises(InputError, match=f"order = {order} is a harmonic that no half_angle"):
        null_harmonic(driven)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mode": "odd"}, '"sum", "dipole", "quadrupole"'),
        ({"mode": [1, -1]}, "list of 4"),
        ({"mode": [0, 0, 0, 0]}, "0 V on every plate"),
        ({"mode": "dipole", "plate_voltages": [0, 1, 0, 1]}, "with these plate_voltages"),
        ({"mode": [-1000, 0, 1000, 0]}, "per volt"),
    ],
)
def test_a_drive_that_cannot_be_is_refused(change, words):
    with pytest.raises(InputError, match=words) as refusal:
        replace(CROOKED, **change)
    assert refusal.value.key == "mode"


@pytest.mark.parametrize("build", [Stripline.dipole, Stripline.quadrupole])
def test_the_short_cuts_show_every_argument_of_a_stripline(build):
    def defaults(call):
        return {name: each.default for name, each in inspect.signature(call).parameters.items()}

    radii = {"pipe_radius": None, "plate_radius": None}
    assert defaults(build) | {"plates": inspect.Parameter.empty} == defaults(Stripline) | radii
    with pytest.raises(TypeError, match=rf"{build.__name__}\(\) got an unexpected .* 'half_angel'"):
        build(**SIZES, half_angel=0.5)
