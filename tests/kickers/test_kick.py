import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import c
from scipy.integrate import solve_ivp

from kickers import InputError, Kick, antiproton, electron, positron, proton
from kickers.kick import kick_per_volt
from tests.kickers.samples import CROOKED, DIPOLE, QUADRUPOLE, ROUND

PROTON = proton(2.5e6)


def lorentz_kick(kicker, voltage, particle, wave, x, y):
    """Δpx and Δpy over p, from Newton's law in the travelling wave's E and B."""
    field, travel = kicker.field(), np.array([0, 0, {"counter": -1, "co": 1}[wave]])

    def rates(_, state):
        momentum = state[2:] * particle.momentum
        velocity = c * momentum / math.hypot(particle.mass, *momentum)
        electric = voltage * np.array([*field.electric_field(*state[:2]), 0])
        force = particle.charge * (electric + np.cross(velocity, np.cross(travel, electric) / c))
        return np.concatenate([velocity[:2], c * force / particle.momentum]) / velocity[2]

    end = solve_ivp(rates, (0, kicker.length), [x, y, 0, 0, 1], first_step=kicker.length)
    return end.y[2:4, -1]


@pytest.mark.parametrize("wave", ["counter", "co"])
@pytest.mark.parametrize("particle", [PROTON, antiproton(2.5e6), electron(1e6), positron(1e6)])
@pytest.mark.parametrize("kicker", [DIPOLE, QUADRUPOLE, CROOKED, replace(ROUND, roll=-0.4)])
def test_an_off_axis_kick_is_the_integral_of_the_lorentz_force(kicker, particle, wave):
    x, y, voltage = 7e-3, -5e-3, 0.1
    # The particle's drift in the kicker adds a term in V², which the difference removes.
    up, down = (lorentz_kick(kicker, v, particle, wave, x, y) for v in (voltage, -voltage))
    kick = kicker.kick(voltage, particle, wave, max_order=60)
    assert kick.deflection(x, y) == pytest.approx((up - down) / 2, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("energy", "angle", "k_q"), [(2.5e6, 1.80969e-3, -0.253164), (2e6, 2.24536e-3, -0.314110)]
)
def test_the_iota_kickers_give_their_known_kicks(energy, angle, k_q):
    assert DIPOLE.kick(1e3, proton(energy)).angle == pytest.approx(angle, rel=1e-5)
    assert QUADRUPOLE.kick(1e3, proton(energy)).k_q == pytest.approx(k_q, rel=1e-5)


def test_a_positive_voltage_kicks_protons_to_plus_x_and_defocuses_them_in_x():
    assert DIPOLE.kick(1e3, PROTON).deflection(0, 0)[0] > 0
    px, py = QUADRUPOLE.kick(1e3, PROTON).deflection(1e-3, 1e-3)
    assert px > 0 > py


def test_a_quarter_turn_makes_the_dipole_kick_upwards():
    kick = replace(DIPOLE, roll=math.pi / 2).kick(1e3, PROTON)
    assert kick.knl == (0,) * 21
    assert kick.deflection(0, 0)[1] == pytest.approx(1.80969e-3, rel=1e-5)


@pytest.mark.parametrize(
    ("kicker", "first", "step"), [(DIPOLE, 0, 2), (ROUND, 0, 2), (QUADRUPOLE, 1, 4)]
)
def test_terms_that_symmetry_forbids_are_exactly_zero(kicker, first, step):
    kick = kicker.kick(1e3, PROTON, max_order=60)
    assert np.flatnonzero(kick.knl).tolist() == list(range(first, 60, step))
    assert kick.ksl == (0,) * 60


def test_an_offset_quadrupole_steers_the_beam_by_its_field_there():
    shift = 2e-3, -1e-3
    moved, centred = (
        k.kick(1e3, PROTON, max_order=60) for k in (replace(QUADRUPOLE, offset=shift), QUADRUPOLE)
    )
    expected = centred.deflection(3e-3 - shift[0], 4e-3 - shift[1])
    assert moved.deflection(3e-3, 4e-3) == pytest.approx(expected, rel=1e-11, abs=0)
    assert (moved.aperture, moved.aperture_centre) == (0.02, shift)


def test_feed_down_does_not_depend_on_the_orders_kept():
    kicker = replace(DIPOLE, offset=(0.012, 0.01))
    ex, ey = kicker.field().electric_field(0, 0)
    expected = kick_per_volt(PROTON, "counter") * kicker.length * np.array([ex, ey])
    assert kicker.kick(1, PROTON, max_order=1).deflection(0, 0) == pytest.approx(
        expected, rel=1e-11, abs=0
    )


def test_one_live_plate_gives_half_of_the_odd_and_half_of_the_even_mode():
    harmonics = replace(DIPOLE, plate_voltages=(0, 1)).field().harmonics()
    assert harmonics[1:3] == pytest.approx([-0.8422804262 / 2, 0.51351736037 / 2], abs=1e-10)


def test_a_plate_moved_sideways_gives_a_skew_term_and_one_moved_inwards_a_smaller_aperture():
    sideways = replace(DIPOLE, plate_offsets=((0, 1e-3), (0, 0))).kick(1e3, PROTON)
    # The negative plate has moved up, and draws protons after it.
    assert sideways.deflection(0, 0)[1] > 1e-5
    inwards = replace(DIPOLE, plate_offsets=((-1e-3, 0), (0, 0))).kick(1e3, PROTON)
    assert inwards.aperture == pytest.approx(0.019)
    assert not any(inwards.ksl)


@pytest.mark.parametrize("max_order", [1, 9, 21, 60])
def test_the_kept_terms_miss_by_a_thousandth_at_the_valid_radius(max_order):
    point = DIPOLE.valid_radius(max_order) * np.exp(1j * np.linspace(0, math.pi, 721))
    px, py = DIPOLE.kick(1, PROTON, max_order=max_order).deflection(point.real, point.imag)
    ex, ey = DIPOLE.field().electric_field(point.real, point.imag)
    whole = kick_per_volt(PROTON, "counter") * DIPOLE.length * (ex + 1j * ey)
    assert np.abs((px + 1j * py) / whole - 1).max() == pytest.approx(1e-3, rel=0.01)


def test_the_good_field_of_a_dipole_ends_where_its_sextupole_term_reaches_the_tolerance():
    expected = 0.02 * math.sqrt(1e-4 * 0.8422804262 / (3 * 0.28672889847))
    assert DIPOLE.good_field_radius(1e-4) == pytest.approx(expected, rel=1e-3)


def test_voltages_for_a_strength_invert_the_known_kicks():
    assert DIPOLE.voltage_for_angle(-1.80969e-3, PROTON) == pytest.approx(-1e3, rel=1e-5)
    weaker = (1 - PROTON.beta) / (1 + PROTON.beta)
    voltage = QUADRUPOLE.voltage_for_k_q(-0.253164 * weaker, PROTON, wave="co")
    assert voltage == pytest.approx(1e3, rel=1e-5)


def test_no_voltage_is_given_for_a_term_that_the_kicker_lacks():
    with pytest.raises(InputError, match="no horizontal kick at roll = 90 deg"):
        replace(DIPOLE, roll=math.pi / 2).voltage_for_angle(1e-3, PROTON)
    with pytest.raises(InputError, match="no upright quadrupole term"):
        replace(QUADRUPOLE, roll=math.pi / 4).voltage_for_k_q(0.1, PROTON)
    with pytest.raises(InputError, match="limit"):
        DIPOLE.voltage_for_angle(1e9, PROTON)


def test_the_forces_on_a_fast_electron_with_the_wave_cancel_without_rounding():
    fast = electron(1e12)
    ratio = kick_per_volt(fast, "co") / kick_per_volt(fast, "counter")
    assert ratio == pytest.approx(1 / (4 * fast.gamma**2), rel=1e-9, abs=0)


def test_the_transit_window_adds_or_subtracts_the_waves_own_flight():
    for wave, sign in (("counter", 1), ("co", -1)):
        window = DIPOLE.kick(1, PROTON, wave).transit_window
        assert window == pytest.approx(0.2 / PROTON.speed + sign * 0.2 / c, rel=1e-12, abs=0)


def test_a_scaled_kick_is_the_kick_at_the_scaled_voltage():
    assert CROOKED.kick(500, PROTON).scaled(-2) == CROOKED.kick(-1000, PROTON)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("voltage", math.nan),
        ("voltage", "1 kV"),
        ("voltage", 1e300),
        ("particle", "proton"),
        ("wave", "against"),
        ("max_order", 0),
        ("max_order", 61),
        ("max_order", 2.5),
    ],
)
def test_an_impossible_kick_is_refused_by_key(key, value):
    with pytest.raises(InputError) as refusal:
        DIPOLE.kick(**{"voltage": 1e3, "particle": PROTON} | {key: value})
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("knl", (np.nan,)),
        ("knl", ()),
        ("ksl", (0, 0)),
        ("length", 0),
        ("aperture", -0.02),
        ("particle", "proton"),
        ("wave", "with"),
    ],
)
def test_a_kick_made_by_hand_refuses_a_wrong_value_by_its_key(key, value):
    with pytest.raises(InputError) as refusal:
        replace(Kick([1e-3], [0], 1e3, 0.2, 0.02, proton(2.5e6)), **{key: value})
    assert refusal.value.key == key
