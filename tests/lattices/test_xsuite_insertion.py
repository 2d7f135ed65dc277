from dataclasses import replace

import numpy as np
import pytest
import xtrack as xt

from kickers.errors import InputError, PhysicsWarning
from kickers.particle import electron
from kickers.pulse import Pulse
from lattices import install
from lattices.insertion import insert_thin
from lattices.xsuite import sampling
from lattices.xsuite.lines import from_json, to_json
from tests.lattices.samples import PROTON, drift_line, rich_kick, steering, xsuite_turns

PERIOD = 40 / PROTON.speed


def kicks_by_turn(line, turns, **start):
    """In units of 1 µrad, which leaves ζ as it is."""
    return np.diff(xsuite_turns(line, turns, **start)[1], prepend=0) / 1e-6


@pytest.mark.parametrize("turn", [0, 1, 35, 9999, 10**6])
def test_every_particle_is_kicked_once_on_its_own_turn(turn):
    line = drift_line()
    install(line, steering(1e-6), at=1, turn=turn)
    line = from_json(to_json(line.to_dict()))
    first, zeta = max(turn - 2, 0), np.array([0, 1e-3, -1e-3, 0.9, -25, 1e4, -1e4])
    particles = xt.Particles(mass0=PROTON.mass, p0c=PROTON.momentum, zeta=zeta, at_turn=first)
    for now in range(first, turn + 3):
        line.track(particles)
        assert particles.px == pytest.approx(np.full(7, 1e-6 * (now >= turn)), abs=1e-20)


def test_a_train_gives_each_turn_its_factor():
    line = drift_line()
    kicker = install(line, steering(1e-6), at=1, turn=2, train=(1, -0.3, 0, 0.7))
    expected = [0, 0, 1, -0.3, 0, 0.7, 0]
    assert kicks_by_turn(line, 7, zeta=-3.0)[0] == pytest.approx(expected, abs=1e-7)
    assert kicker.factor(0, np.arange(7), -3.0, PERIOD) == pytest.approx(expected)


@pytest.mark.parametrize("turn", [0, 3])
@pytest.mark.parametrize(
    "pulse",
    [
        Pulse.trapezoid(flat_top=PERIOD),
        Pulse.trapezoid(rise=2.5 * PERIOD, flat_top=1e-7, fall=3e-7, delay=-2e-7),
        Pulse.measured(np.linspace(0, 2e-6, 50), np.random.default_rng(2).uniform(-1, 1, 50)),
    ],
    ids=["square", "early", "measured"],
)
def test_a_pulse_is_followed_on_clock_time_within_the_stated_error(pulse, turn):
    line, kick, train = drift_line(40), steering(1e-6), (1.0, -0.5)
    install(line, kick, at=1, turn=turn, slices=3, train=train, pulse=pulse)
    zeta = np.random.default_rng(3).uniform(-100, 100, 3000)
    arrival = (np.arange(8) - turn) * PERIOD - zeta[:, None] / PROTON.speed
    expected = pulse.felt(arrival, kick.transit_window, PERIOD, train)
    assert expected.max() > 0.5
    assert np.abs(kicks_by_turn(line, 8, zeta=zeta) - expected).max() < sampling.SAMPLING_ERROR


def test_a_saved_pulse_one_turn_long_kicks_each_particle_of_a_coasting_beam_once():
    line = drift_line(40)
    install(line, steering(1e-6), at=1, turn=3, pulse=Pulse.trapezoid(flat_top=PERIOD), slices=1)
    line = from_json(to_json(line.to_dict()))
    total = kicks_by_turn(line, 7, zeta=np.linspace(-60, 60, 2001)).sum(axis=1)
    assert total == pytest.approx(np.ones(2001), abs=2e-3)


def test_a_pulse_too_long_to_sample_says_how_far_off_it_is(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_SAMPLES", 1000)
    with pytest.warns(PhysicsWarning, match="off by up to"):
        install(drift_line(40), steering(), at=1, pulse=Pulse.trapezoid(flat_top=PERIOD))


@pytest.mark.parametrize(("at", "length"), [(6.725, 0.2), (6.725, 0.85)], ids=["middle", "whole"])
def test_a_repeated_drift_takes_a_sliced_kicker_that_leaves_the_ring_as_it_was(fodo, at, length):
    line, start = fodo.full_line(), {"x": 1e-3, "y": 2e-3, "delta": 1e-3}
    before = xsuite_turns(line, 5, **start)
    install(line, rich_kick(length=length).scaled(0), at=at, slices=5)
    assert xsuite_turns(line, 5, **start) == pytest.approx(before, abs=1e-13)
    table = line.get_table()
    assert table["s", "stripline.kick3"] == pytest.approx(at)
    assert list(table.element_type).count("Exciter") == 5


def test_twiss_sees_no_kick(fodo):
    line = fodo.line()
    install(
        line, rich_kick(), at=0.7, pulse=Pulse.trapezoid(rise=30 * PERIOD, flat_top=0), slices=1
    )
    twiss = line.twiss()
    assert (twiss.qx, twiss.qy) == pytest.approx(fodo.optics.tunes, abs=1e-9)
    assert np.abs(twiss.x).max() < 1e-12


def test_two_kickers_share_a_drift_with_a_copy_made_between(fodo):
    line = fodo.full_line()
    install(line, steering(), at=0.5, name="first", slices=1)
    copy = line.copy()
    with pytest.raises(InputError, match="stripline first"):
        install(copy, steering(length=0.02), at=0.55, name="second")
    with pytest.raises(InputError, match="in use"):
        install(copy, steering(), at=0.9, name="first")
    install(copy, steering(), at=0.7, name="second", slices=1)
    table = copy.get_table()
    assert [table["s", f"{name}.kick1"] for name in ("first", "second")] == pytest.approx(
        [0.5, 0.7]
    )
    assert "second.kick1" not in line.element_names
    assert copy.get_length() == pytest.approx(line.get_length())


@pytest.mark.parametrize(
    ("at", "words"),
    [(1.0, "quadrupole qa1r"), (1.85, "sa1r"), (41, "past an end"), (-1, "past an end")],
)
def test_a_kicker_never_cuts_a_magnet_not_even_an_idle_one(tuned_iota, at, words):
    line = tuned_iota.line()
    names = list(line.element_names)
    with pytest.raises(InputError, match=words):
        install(line, steering(), at=at)
    assert list(line.element_names) == names


def test_a_kick_for_another_particle_is_refused(fodo):
    with pytest.raises(InputError, match="lattice's particle"):
        install(fodo.line(), replace(steering(), particle=electron(1e8)), at=0.7)


def test_the_plates_are_an_aperture_at_both_ends():
    line = drift_line()
    install(line, replace(steering(0), aperture_centre=(0.005, 0)), at=1)
    x, px = [0.024, -0.016, 0.0, 0.05], [0, 0, 0.025, -0.025]
    particles = xt.Particles(p0c=PROTON.momentum, x=x, px=px)
    line.track(particles)
    particles.sort(interleave_lost_particles=True)
    assert particles.state[0] == 1
    assert particles.s[1:] == pytest.approx([0.9, 1.1, 0.9])


@pytest.mark.parametrize("at", [0, 0.1, 1.4, 24])
def test_a_monitor_goes_anywhere_and_changes_nothing(fodo, at):
    line, start = fodo.line(), {"x": 1e-3, "y": 2e-3, "delta": 1e-3}
    insert_thin(line, "monitor", xt.Marker(), at)
    assert line.get_table()["s", "monitor"] == pytest.approx(at)
    assert xsuite_turns(line, 3, **start) == pytest.approx(
        xsuite_turns(fodo.line(), 3, **start), abs=1e-12
    )
