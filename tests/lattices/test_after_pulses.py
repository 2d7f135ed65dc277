"""A circuit's edges and after-pulses in Xsuite, in the tracker and in MAD-X."""

from dataclasses import replace

import numpy as np
import pytest
import xtrack as xt

from kickers import PhysicsWarning, Pulse
from lattices import export_xsuite, install, place, remove
from lattices.timed import TimedKicker, parts_of
from lattices.xsuite.lines import reference_particle
from tests.kickers.samples import DIPOLE, matched_kicks, travelling_waves
from tests.lattices.samples import CIRCUMFERENCE, PROTON, drift_line, madx_turns, on_turn
from tracking import track

PERIOD, STEP = CIRCUMFERENCE / PROTON.speed, 0.2 / 299_792_458 / 8
# What the pulser sends out again comes a turn late.
KICKER = replace(
    DIPOLE,
    plate_offsets=[(3e-3, 1e-3), (2e-3, 0)],
    load=150,
    source=15,
    cable_delay=round(PERIOD / 2 / STEP) * STEP,
)
PULSE = Pulse.trapezoid(rise=10e-9, flat_top=30e-9, fall=10e-9)
ZETA, TURNS, X = np.linspace(-0.9, 0.9, 37), 4, 4e-3
KICK = KICKER.kick(1e-3, PROTON)


@pytest.fixture(scope="module")
def expected():
    """Indexed [turn, particle]."""
    times = np.add.outer(PERIOD * np.arange(TURNS), 15e-9 - ZETA / PROTON.speed).ravel()
    voltages = travelling_waves(KICKER, PROTON, PULSE, times, cells=8)
    found = 1e-3 * matched_kicks(KICKER, PROTON, voltages, X, 0).real.reshape(TURNS, -1)
    assert np.abs(found[1]).max() > 0.2 * abs(KICK.angle)
    return found


def own_line(pulse=PULSE):
    line = drift_line(CIRCUMFERENCE)
    line.particle_ref = reference_particle(PROTON)
    install(line, KICK, at=1, pulse=pulse, slices=2)
    return line


def kicks_in(line):
    found = []
    for turn in range(TURNS):
        line.track(particles := on_turn(line, turn, x=X, zeta=ZETA))
        found.append(particles.px)
    return np.array(found)


def test_an_export_and_the_tracker_give_the_kick_of_the_waves(fodo, tmp_path, expected):
    kicker = place(fodo, "k", KICK, at=0.7, pulse=PULSE)
    export_xsuite(fodo, [kicker], tmp_path / "kicker.json", elements_only=True)
    loaded, allowed = xt.load(tmp_path / "kicker.json"), 1e-3 * abs(KICK.angle)
    loaded.particle_ref = reference_particle(PROTON)
    assert np.abs(kicks_in(loaded) - expected).max() < allowed
    loaded["k.voltage"] *= -2
    assert np.abs(kicks_in(loaded) / -2 - expected).max() < allowed
    line = own_line()
    readings = track(line, line.build_particles(x=X, zeta=ZETA), TURNS + 1, each_particle=True)
    assert np.abs(np.diff(readings.particle_px[0], axis=0) - expected).max() < allowed
    remove(line)
    assert line.element_names == ["d"]


def test_madx_gives_the_reference_particle_its_after_pulses(session, expected):
    session.run("ring: sequence, l = 24; m: marker, at = 0; endsequence; use, sequence = ring;")
    with pytest.warns(PhysicsWarning, match="reference particle"):
        install(session.madx, KICK, at=1, pulse=PULSE, slices=2)
    session.run("tr$macro(turn): macro = {};")
    found = np.diff(madx_turns(session.madx, TURNS, x=X)[1], prepend=0)
    assert found == pytest.approx(expected[:, ZETA.size // 2], abs=1e-5 * abs(KICK.angle))


def test_a_chirp_passes_through_the_circuit_in_all_three_codes(session):
    chirp = Pulse.chirp(start_frequency=1e6, end_frequency=5e6, duration=60 * PERIOD, phase=1)
    kick = replace(KICKER, load=60, source=46).kick(1e-7, PROTON)
    parts = parts_of(TimedKicker("k", kick, 1, slices=2, pulse=chirp)).values()
    each = (p.factor(i, np.arange(70), 0, PERIOD) * p.kick.angle for p in parts for i in (0, 1))
    expected, close = sum(each) / 2, {"abs": 1e-6 * abs(kick.angle)}
    line = drift_line(CIRCUMFERENCE)
    line.particle_ref = reference_particle(PROTON)
    install(line, kick, at=1, pulse=chirp, slices=2)
    readings = track(line, line.build_particles(x=[0]), 71)
    assert np.diff(readings.px[0]) == pytest.approx(expected, **close)
    line.track(particles := on_turn(line, 30, x=0))
    assert particles.px == pytest.approx(expected[30], **close)
    session.run("ring: sequence, l = 24; m: marker, at = 0; endsequence; use, sequence = ring;")
    with pytest.warns(PhysicsWarning, match="reference particle"):
        install(session.madx, kick, at=1, pulse=chirp, slices=2)
    session.run("tr$macro(turn): macro = {};")
    assert np.diff(madx_turns(session.madx, 70)[1], prepend=0) == pytest.approx(expected, **close)


def test_without_a_pulse_the_flat_top_is_taken_with_a_warning():
    with pytest.warns(
        PhysicsWarning, match=r"flat top.* after-pulse of 26\.9%, which comes 1,098."
    ):
        line = own_line(None)
    assert kicks_in(line)[:, 0] == pytest.approx([KICK.deflection(X, 0)[0], 0, 0, 0], rel=1e-6)
