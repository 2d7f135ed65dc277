from dataclasses import replace

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from kickers.pulse import Pulse
from lattices import install
from lattices.madx.tracking import track
from lattices.timed import MAX_TRAIN
from tests.lattices.samples import (
    CIRCUMFERENCE,
    LINE,
    PROTON,
    drift_line,
    madx_turns,
    nested_sequence,
    rich_kick,
    steering,
    xsuite_turns,
)

USE = "use, sequence = ring; tr$macro(turn): macro = {};"
DRIFT = "ring: sequence, l = 2; m: marker, at = 0; endsequence;" + USE


def positions(madx, name):
    return [e.position for e in madx.sequence.ring.expanded_elements if e.name == name]


def test_both_codes_give_the_same_kick_with_all_harmonics(session):
    kick, line, start = rich_kick(), drift_line(), {"x": 0.012, "y": -0.009}
    session.run(DRIFT)
    for lattice in (session.madx, line):
        install(lattice, kick, at=1, turn=1, slices=1, name="K" * 32)
    expected = np.outer(kick.deflection(**start), [0, 1, 1])
    assert madx_turns(session.madx, 3, **start, t=-20)[1::2] == pytest.approx(expected, abs=1e-17)
    assert xsuite_turns(line, 3, **start, zeta=-22)[1::2, 0] == pytest.approx(expected, abs=1e-17)


def test_a_vertical_kicker_and_the_longest_train_are_the_same_in_both_codes(session):
    kick, line = steering(0, vertical=1e-7), drift_line()
    train = np.cos(np.arange(MAX_TRAIN))
    session.run(DRIFT)
    for lattice in (session.madx, line):
        install(lattice, kick, at=1, train=train)
    expected = 1e-7 * np.cumsum([*train, 0])
    assert madx_turns(session.madx, MAX_TRAIN + 1)[3] == pytest.approx(expected, abs=1e-18)
    assert xsuite_turns(line, MAX_TRAIN + 1)[3, 0] == pytest.approx(expected, abs=1e-12)


def test_a_line_takes_kickers_in_a_repeated_drift_and_stays_as_it_was(session):
    madx = session.madx
    session.run(LINE + USE)
    tune, tracked = madx.twiss().summary.q1, madx_turns(madx, 4, x=1e-3, y=1e-3)
    install(madx, rich_kick().scaled(0), at=6.725, name="middle", slices=3)
    install(madx, rich_kick().scaled(0), at=6.925, name="touching", slices=1)
    install(madx, steering(length=0.85), at=8.575, turn=4, name="whole", slices=3)
    for name, at in (("middle.kick2", 6.725), ("touching.kick1", 6.925), ("whole.kick2", 8.575)):
        assert positions(madx, name) == pytest.approx([at])
    twiss = madx.twiss()
    assert (twiss.summary.q1, twiss.s[-1]) == pytest.approx((tune, CIRCUMFERENCE), abs=1e-9)
    assert madx_turns(madx, 4, x=1e-3, y=1e-3) == pytest.approx(tracked, abs=1e-13)


@pytest.mark.parametrize("refer", ["entry", "centre", "exit"])
def test_only_the_chosen_copy_of_a_sub_sequence_gets_the_kicker_whatever_refer(
    session, fodo, refer
):
    session.run(nested_sequence(refer) + USE)
    line = fodo.line()
    for lattice in (session.madx, line):
        install(lattice, steering(1e-5, length=0.85), at=14.575, slices=1)
    assert positions(session.madx, "stripline.kick1") == pytest.approx([14.575])
    assert madx_turns(session.madx, 3) == pytest.approx(xsuite_turns(line, 3)[:, 0], abs=1e-8)


def test_what_would_kill_or_fool_madx_is_refused_and_it_lives_on(session):
    madx = session.madx
    session.run(LINE)
    with pytest.raises(InputError, match="Run USE first"):
        install(madx, steering(), at=0.7)
    session.run(USE)
    install(madx, steering(), at=0.7, name="k")
    for kick, settings, key, words in (
        (steering(), {"at": 1.2}, "at", "sbend b"),
        (steering(), {"at": 25}, "at", "past an end"),
        (steering(), {"at": 0.8}, "at", "stripline k"),
        (steering(), {"at": 2.5, "name": "K"}, "name", "in use"),
        (rich_kick(22), {"at": 2.5}, "max_order", "up to 22"),
        (steering(), {"at": 2.5, "pulse": Pulse.trapezoid(flat_top=1)}, "pulse", "limit"),
    ):
        with pytest.raises(InputError, match=words) as refusal:
            install(madx, kick, **settings)
        assert refusal.value.key == key
    assert np.abs(madx.twiss().x).max() == 0
    session.run("select, flag = error, class = quadrupole; ealign, dx = 1e-4;")
    orbit = madx.twiss().x[-1]
    install(madx, steering(), at=2.5)
    assert madx.twiss().x[-1] == pytest.approx(orbit, rel=1e-9)


def test_a_pulse_gives_the_reference_particles_kick_and_says_so(session):
    period = 2 / PROTON.speed
    pulse = Pulse.trapezoid(rise=2 * period, flat_top=period, fall=period)
    session.run(DRIFT)
    with pytest.warns(PhysicsWarning, match="reference particle"):
        install(session.madx, steering(1e-6), at=1, turn=1, pulse=pulse)
    kicks = np.diff(madx_turns(session.madx, 4)[1], prepend=0)
    assert kicks == pytest.approx([0.75e-6, 1e-6, 0.5e-6, 0], abs=1e-15)


def test_a_lost_particle_disturbs_no_other_row_and_a_slipping_one_is_not_lost(session):
    session.run(DRIFT)
    install(session.madx, replace(steering(0), aperture_centre=(0.005, 0)), at=1)
    start = np.zeros((6, 4))
    start[0], start[1, 1], start[4, 2] = [np.nan, 0, 0.024, -0.016], 0.006, -5000
    readings, end = track(session, start, 4, "m")
    nan = np.nan
    expected = [[nan, 0, 0.024, -0.016], [nan, 0.012, 0.024, nan], [nan, 0.024, 0.024, nan]]
    assert readings[0] == pytest.approx(
        np.array([*expected, [nan, nan, 0.024, nan]]), 1e-4, nan_ok=True
    )
    assert end[4] == pytest.approx([nan, nan, -5000, nan], nan_ok=True)


def test_a_beam_whose_kicks_madx_would_reverse_is_refused(session):
    session.run("beam, bv = -1;" + DRIFT)
    with pytest.raises(InputError, match="BV = -1"):
        install(session.madx, steering(), at=1)
