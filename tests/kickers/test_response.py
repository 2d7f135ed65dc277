import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from kickers import InputError, PhysicsWarning, Stripline, electron, frequency_response, proton
from kickers.particle import SPEED_OF_LIGHT
from tests.kickers.samples import CROOKED, DIPOLE, QUADRUPOLE, THICK

SLOW, FAST = proton(2.5e6), electron(1e12)


def lorentz_voltage(kicker, frequency, particle, wave, x):
    """|∫ (E + v × B)⊥ ds| along a particle's path through the wave of 1 V."""
    field = np.array([*kicker.field().electric_field(x, 0.0), 0.0])
    way = np.array([0, 0, -1.0 if wave == "counter" else 1.0])
    force = field + np.cross([0, 0, particle.speed], np.cross(way, field) / SPEED_OF_LIGHT)

    def phasor(s):
        return np.exp(2j * np.pi * frequency * (s / particle.speed - way[2] * s / SPEED_OF_LIGHT))

    return np.linalg.norm(force) * abs(quad(phasor, 0, kicker.length, complex_func=True)[0])


@pytest.mark.parametrize("wave", ["counter", "co"])
@pytest.mark.parametrize(("particle", "frequency"), [(SLOW, 3e7), (proton(1e9), 5e8), (SLOW, 0)])
@pytest.mark.parametrize("kicker", [DIPOLE, replace(THICK, roll=0.4), QUADRUPOLE])
def test_the_shunt_impedance_is_the_lorentz_forces(kicker, particle, frequency, wave):
    x = 1e-5 * (kicker.plates == 4)
    voltage = lorentz_voltage(kicker, frequency, particle, wave, x) / (x or 1)
    power = kicker.plates / (2 * kicker.impedance(kicker.modes[0]))
    response = frequency_response(kicker, frequency, particle, wave)
    assert response.shunt_impedance == pytest.approx(voltage**2 / (2 * power), rel=1e-6)
    still = lorentz_voltage(kicker, 0, particle, wave, x) / (x or 1)
    assert response.transit_factor == pytest.approx(voltage / still, rel=1e-6)


def test_narrow_plates_near_the_wall_have_the_textbooks_beam_impedances():
    frequency, misses = np.array([1e7, 2e8, 6e8]), []
    for gap in (2e-3, 2e-4):
        kicker = Stripline(2, 0.025, 0.025 * (1 - gap), 0.2, half_angle := 0.2)
        k, span = 2 * np.pi * frequency / SPEED_OF_LIGHT, 2 * half_angle
        phase = np.sin(0.2 * k) ** 2 + 0.5j * np.sin(0.4 * k)
        along = 2 * kicker.impedance("even") * (span / (2 * np.pi)) ** 2 * phase
        across = along / k * (4 * math.sin(span / 2) / (span * kicker.plate_radius)) ** 2
        ours = frequency_response(kicker, frequency, FAST)
        misses.append(np.abs([ours.longitudinal / along - 1, ours.horizontal / across - 1]).max())
        assert not ours.vertical.any()
    assert misses[1] < 0.01
    assert misses[1] < misses[0] / 6


def test_a_slow_beam_loses_the_power_that_both_ports_take():
    """By reciprocity, each port's power follows from the shunt impedance of its wave."""
    frequency = np.array([1e6, 2e7, 3.5e7])
    counter, co = (frequency_response(DIPOLE, frequency, SLOW, wave) for wave in ("counter", "co"))
    k = 2 * np.pi * frequency / SLOW.speed
    assert counter.horizontal.real == pytest.approx(
        k * (counter.shunt_impedance + co.shunt_impedance) / 4
    )


def test_the_beam_impedance_is_causal():
    """The wake is nothing before the beam's own arrival, but for the wave that outruns it."""
    particle = proton(300e6)
    with pytest.warns(PhysicsWarning):
        impedance = frequency_response(DIPOLE, 1e8 * np.arange(2001), particle).longitudinal
    wake, times = np.fft.irfft(impedance), np.fft.fftfreq(4000, 1e8)
    flight = DIPOLE.length / particle.speed
    late, early = (np.where(side * times > 1e-10, wake, 0).argmin() for side in (1, -1))
    assert times[late] == pytest.approx(flight * (1 + particle.beta), rel=0.01)
    assert times[early] == pytest.approx(-flight * (1 - particle.beta), rel=0.01)


def test_a_roll_shares_the_transverse_impedance_between_the_planes():
    upright, rolled = (
        frequency_response(replace(CROOKED, roll=r, offset=(0, 0)), 1e7, SLOW)
        for r in (0, math.pi / 2)
    )
    assert (rolled.horizontal, rolled.vertical) == pytest.approx(
        (upright.vertical, upright.horizontal)
    )


def test_the_model_says_where_it_ends():
    response = frequency_response(DIPOLE, 3e7, SLOW)
    assert response.valid_below == pytest.approx(40e6, rel=0.03)
    assert response.image_reactance > 200 * abs(response.longitudinal.imag)
    with pytest.warns(PhysicsWarning, match=r"its kick is high by about 4\.2%"):
        frequency_response(DIPOLE, 8e7, SLOW)
    with pytest.warns(PhysicsWarning, match="other waves from about 3514 MHz"):
        frequency_response(DIPOLE, 4e9, FAST)


@pytest.mark.parametrize("frequency", [-1, math.nan, "10 MHz", [], [1e6, math.inf]])
def test_what_is_no_frequency_is_refused(frequency):
    with pytest.raises(InputError, match=r"^frequency"):
        frequency_response(DIPOLE, frequency, SLOW)
