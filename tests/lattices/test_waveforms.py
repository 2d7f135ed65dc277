"""Sines, chirps and short pulses in Xsuite's lines."""

import math

import numpy as np
import pytest
import xtrack as xt

from kickers import InputError, PhysicsWarning, Pulse, Stripline, electron
from lattices import install
from lattices.xsuite.lines import from_json, json_of, reference_particle
from lattices.xsuite.sampling import SAMPLING_ERROR
from tests.lattices.samples import PROTON, drift_line, madx_turns, on_turn, steering
from tracking import track

TURNS, PERIOD = 100_000, 40 / PROTON.speed
LOW, HIGH, DURATION = 0.28 / PERIOD, 0.31 / PERIOD, TURNS * PERIOD
CHIRP = Pulse.chirp(start_frequency=LOW, end_frequency=HIGH, duration=DURATION, phase=0.4)
# So weak that no particle's ζ changes.
WEAK = steering(1e-14)


def by_quadrature(turn, zeta=0.0):
    """The chirp's mean over the transit, in long doubles."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    arrival = np.asarray(turn, np.longdouble) * PERIOD - zeta / PROTON.speed
    t = arrival[..., None] + nodes * WEAK.transit_window / 2
    cycles = (LOW * t + (HIGH - LOW) / DURATION * t**2 / 2) % 1
    is_on = (arrival > -PERIOD / 2) & (arrival < DURATION - PERIOD / 2)
    return np.sin(0.4 + math.tau * cycles.astype(float)) @ weights / 2 * is_on


def chirped_line():
    line = drift_line(40)
    line.particle_ref = reference_particle(PROTON)
    install(line, WEAK, at=1, turn=3, pulse=CHIRP, slices=2)
    return line


def kicks(line, turn, zeta):
    particles = on_turn(line, turn, zeta=zeta)
    line.track(particles)
    assert particles.zeta == pytest.approx(zeta, abs=1e-12)
    return particles.px / WEAK.angle


def test_a_chirp_is_exact_for_every_particle_on_every_one_of_its_turns():
    line, zeta = chirped_line(), np.array([0.0, 13.0, -19.0, 250.0])
    for turn in (0, 3, 4, 50_000, TURNS + 2, TURNS + 3, TURNS + 20):
        assert kicks(line, turn, zeta) == pytest.approx(by_quadrature(turn - 3, zeta), abs=1e-9)
    particles = line.build_particles(zeta=zeta)
    readings = track(line, particles, TURNS + 20, each_particle=True)
    found = np.diff(readings.particle_px[0], axis=0) / WEAK.angle
    assert np.abs(found - by_quadrature(np.arange(-3, TURNS + 16)[:, None], zeta)).max() < 1e-9


def test_madx_follows_a_chirp_to_its_last_turn(session):
    session.run("ring: sequence, l = 40; m: marker, at = 0; endsequence; use, sequence = ring;")
    with pytest.warns(PhysicsWarning, match="reference particle"):
        install(session.madx, WEAK, at=1, turn=3, pulse=CHIRP, slices=2)
    session.run("tr$macro(turn): macro = {};")
    found = np.diff(madx_turns(session.madx, 12)[1], prepend=0) / WEAK.angle
    assert found == pytest.approx(by_quadrature(np.arange(-3, 9)), abs=1e-9)
    for turn in (77_777, *range(TURNS - 5, TURNS + 8)):
        session.madx.globals["tr$turni"] = turn + 1
        steered = sum(session.madx.elements[f"stripline.steer{each}"].hkick for each in (1, 2))
        assert steered / WEAK.angle == pytest.approx(by_quadrature(turn - 3), abs=1e-9)


def test_a_saved_chirp_says_how_far_off_it_is_and_keeps_the_reference_right(monkeypatch):
    monkeypatch.setattr("lattices.xsuite.sampling.MAX_SWEEP_SAMPLES", 700_000)
    with pytest.warns(PhysicsWarning, match=r"off by up to 0\.32"):
        line = from_json(json_of(chirped_line()))
    zeta = np.linspace(-15, 15, 101)
    for turn in (3, 4, 77_777, TURNS + 2):
        errors = np.abs(kicks(line, turn, zeta) - by_quadrature(turn - 3, zeta))
        assert errors[50] < 1e-7
        assert errors.max() < 0.33


def test_a_sine_has_the_transit_factor():
    sine, t = Pulse.sine(frequency=3e7, duration=1e-3, delay=1e-9), np.linspace(0, 1e-4, 7)
    expected = np.sin(math.tau * 3e7 * (t - 1e-9)) * math.sin(0.3 * math.pi) / (0.3 * math.pi)
    assert sine.felt(t, 1e-8, PERIOD) == pytest.approx(expected, abs=1e-11)


def test_a_sweep_refuses_a_train_and_warns_where_it_is_too_quick():
    with pytest.raises(InputError, match="longer duration"):
        install(drift_line(), WEAK, at=1, pulse=CHIRP, train=(1, 1))
    quick = Pulse.chirp(start_frequency=0, end_frequency=1e8, duration=1e-6)
    with pytest.warns(PhysicsWarning, match="more slices"):
        install(drift_line(), WEAK, at=1, pulse=quick)


@pytest.mark.parametrize(("flat_top", "train"), [(1e-8, (1,)), (1e-8, (1, 0, -0.4)), (2e-3, (1,))])
def test_a_pulse_in_a_large_ring_makes_a_small_file_and_is_right(flat_top, train):
    particle, line = electron(3e9), xt.Line([xt.Drift(length=1100)])
    line.particle_ref, period = reference_particle(particle), 1100 / particle.speed
    plates = Stripline.dipole(pipe_radius=0.025, plate_radius=0.02, half_angle=0.5, length=0.2)
    kick, pulse = plates.kick(1, particle), Pulse.trapezoid(rise=2e-9, flat_top=flat_top)
    install(line, kick, at=1, turn=5, pulse=pulse, train=train)
    text = json_of(line)
    assert len(text) < 300_000 * len(train)
    line, start = from_json(text), -pulse.span(period)[0] * particle.speed
    zeta = np.append(np.linspace(start - 5, start + 1, 2001), np.linspace(-1500, 1500, 301))
    for turn in (4, 5, 6, 7, 300, 549, 550, 551):
        particles = on_turn(line, turn, zeta=zeta)
        line.track(particles)
        arrival = (turn - 5) * period - zeta / particle.speed
        expected = pulse.felt(arrival, kick.transit_window, period, train)
        assert np.abs(particles.px / kick.angle - expected).max() < SAMPLING_ERROR
