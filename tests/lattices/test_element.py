"""A kicker as an element like any other: its knob, the optics, conversions and its removal."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xfields as xf
import xtrack as xt

from kickers import InputError, PhysicsWarning, Pulse, Stripline, electron, proton
from lattices import export_madx, export_xsuite, install, place, remove
from lattices.madx.deck import beam_command
from lattices.madx.session import madx_session
from lattices.xsuite.lines import from_json, json_of, quiet, reference_particle
from tests.lattices.samples import (
    LINE,
    PROTON,
    drift_line,
    madx_turns,
    on_turn,
    rich_kick,
    steering,
    xsuite_turns,
)
from tracking import track

USE = "use, sequence = ring; tr$macro(turn): macro = {};"
DRIFT = "ring: sequence, l = 2; m: marker, at = 0; endsequence;" + USE
SIZES = dict(pipe_radius=0.025, plate_radius=0.02, half_angle=0.5, length=0.2)
TWO, FOUR = Stripline.dipole(**SIZES), Stripline.quadrupole(**SIZES)
PERIOD = 2 / PROTON.speed
START = dict(x=0.004, y=-0.003)
TIMINGS = {
    "always on": dict(turn=None),
    "one turn": dict(turn=1),
    "train": dict(turn=0, train=(0.3, -0.7)),
    "pulse": dict(turn=1, pulse=Pulse.trapezoid(rise=1.3 * PERIOD, flat_top=0.2 * PERIOD)),
    "chirp": dict(
        turn=1,
        pulse=Pulse.chirp(
            start_frequency=3e6, end_frequency=3.001e6, duration=9.48 * PERIOD, phase=1
        ),
    ),
}
only_the_reference = pytest.mark.filterwarnings("ignore:MAD-X cannot follow the pulse")


def ring_of_one_drift():
    line = drift_line()
    line.particle_ref = reference_particle(PROTON)
    return line


def first_kick(lattice, turn):
    """Δpx and Δpy on this turn, for a particle that no earlier kick has moved."""
    if isinstance(lattice, xt.Line):
        particles = on_turn(lattice, turn, **START)
        lattice.track(particles)
        return particles.px[0], particles.py[0]
    return madx_turns(lattice, turn + 1, **START)[1::2, -1]


@only_the_reference
def test_all_three_codes_give_the_solved_fields_kick(session):
    session.run(DRIFT)
    for seed in range(15):
        check_a_random_kicker(session, seed)
        remove(session.madx, "K")


def check_a_random_kicker(session, seed):
    rng = np.random.default_rng(seed)
    plates = int(rng.choice([2, 4]))
    kicker = Stripline(
        plates,
        0.025,
        rng.uniform(0.016, 0.021),
        rng.uniform(0.1, 0.4),
        rng.uniform(0.2, 0.6),
        roll=rng.uniform(-1, 1),
        offset=tuple(rng.uniform(-1e-3, 1e-3, 2)),
        mode=tuple(rng.uniform(-1, 1, plates)),
    )
    # Small, so that the kicks leave ζ alone.
    knob, timing = rng.uniform(-1, 1), list(TIMINGS.values())[seed % 5]
    kick, line = kicker.kick(rng.choice([0.0, 700.0]), PROTON), ring_of_one_drift()
    for lattice in (line, session.madx):
        install(lattice, kick, at=1, name="K", slices=1, **timing)
    line["K.voltage"] = session.madx.globals["K.voltage"] = knob

    window, turns = kick.transit_window, 12
    nodes, weights = np.polynomial.legendre.leggauss(20)
    t = (np.arange(turns)[:, None] - 1) * PERIOD + nodes * window / 2
    shares = [
        np.ones(turns),
        np.eye(turns)[1],
        0.3 * np.eye(turns)[0] - 0.7 * np.eye(turns)[1],
        TIMINGS["pulse"]["pulse"].felt((np.arange(turns) - 1) * PERIOD, window, PERIOD),
        np.sin(1 + math.tau * (3e6 * t + 1e3 / (9.48 * PERIOD) * t**2 / 2)) @ weights / 2,
    ][seed % 5]
    if seed % 5 == 4:
        # The chirp ends within the transit of turn 10.
        shares[[0, 11]], shares[10] = 0, timing["pulse"].felt(9 * PERIOD, window, PERIOD)
    factor = knob * kicker.length * (1 + PROTON.beta) / (PROTON.beta**2 * PROTON.energy)
    position, angle, expected = np.array(list(START.values())), np.zeros(2), []
    for share in shares:
        position = position + angle
        angle = angle + share * factor * np.array(kicker.field().electric_field(*position))
        position = position + angle
        expected.append(angle)
    expected = pytest.approx(np.array(expected).T, abs=1e-9 * np.abs(expected).max())

    assert xsuite_turns(line, turns, **START)[1::2, 0] == expected
    assert madx_turns(session.madx, turns, **START)[1::2] == expected
    readings = track(line, line.build_particles(**START), turns + 1)
    assert np.array([readings.px[0, 1:], readings.py[0, 1:]]) == expected


@only_the_reference
@pytest.mark.filterwarnings("ignore:A saved line holds")
@pytest.mark.parametrize("timing", ["always on", "train", "chirp"])
def test_the_knob_outlasts_copying_and_saving(session, timing):
    timing = TIMINGS[timing]
    line, turn = ring_of_one_drift(), int(timing["turn"] or 0)
    session.run(DRIFT)
    for lattice in (line, session.madx):
        install(lattice, rich_kick(), at=1, name="k", slices=1, **timing)
    expected = pytest.approx(-0.5 * np.array(first_kick(line, turn)), rel=1e-6)
    session.run('set, format = "24.17e"; save, sequence = ring, file = "saved.madx";')
    with madx_session() as fresh:
        fresh.run(f"{beam_command(PROTON)}{(session.folder / 'saved.madx').read_text()}{USE}")
        assert fresh.madx.globals["k.voltage"] == line["k.voltage"] == 1e3
        fresh.run("k.voltage = -500;")
        if "pulse" not in timing:
            assert first_kick(fresh.madx, turn) == expected
        session.run("k.voltage = -500;")
        assert madx_turns(fresh.madx, 5) == pytest.approx(madx_turns(session.madx, 5), rel=1e-12)
    for other in (line.copy(), from_json(json_of(line)), pickle.loads(pickle.dumps(line))):
        other["k.voltage"] = -500
        assert first_kick(other, turn) == expected


@pytest.mark.parametrize("elements_only", [False, True])
@pytest.mark.parametrize("turn", [None, 0])
def test_both_exports_have_the_knob(fodo, session, tmp_path, elements_only, turn):
    kick, path = rich_kick(), str(tmp_path / "k.json")
    kickers = [place(fodo, "k", kick, at=0.7, turn=turn)]
    export_xsuite(fodo, kickers, path, elements_only=elements_only)
    export_madx(fodo, kickers, session.folder / "k.madx", elements_only=elements_only)
    line, expected = fodo.full_line() if elements_only else xt.load(path), fodo.full_line()
    if elements_only:
        exec("\n".join(xt.load(path).metadata["install"]), {"xt": xt, "path": path, "line": line})
    session.run(LINE * elements_only + 'call, file = "k.madx"; k.voltage = 300;' + USE)
    line["k.voltage"] = 300
    install(expected, kick.scaled(0.3), at=0.7, turn=turn, slices=kickers[0].slices)
    tracks = xsuite_turns(expected, 2, x=1e-4)[:, 0]
    assert xsuite_turns(line, 2, x=1e-4)[:, 0] == pytest.approx(tracks, abs=1e-13)
    assert madx_turns(session.madx, 2, x=1e-4) == pytest.approx(tracks, abs=1e-8)
    if not elements_only:
        assert xt.load(session.folder / "k.madx")["k.voltage"] == 1e3


def test_a_pulse_installs_in_its_order_from_an_export_of_the_elements(fodo, tmp_path):
    pulse, path = Pulse.trapezoid(flat_top=1e-7, rise=1e-8), str(tmp_path / "k.json")
    kicker = place(fodo, "k", steering(), at=0.7, turn=1, pulse=pulse, train=(1, 0.3))
    export_xsuite(fodo, [kicker], path, elements_only=True)
    line, parts = fodo.full_line(), xt.load(path)
    exec("\n".join(parts.metadata["install"]), {"xt": xt, "path": path, "line": line})
    assert [name for name in line.element_names if name[:2] == "k."] == list(parts.element_names)


def test_a_kick_written_down_without_a_voltage_says_that_its_knob_is_dead():
    line = ring_of_one_drift()
    with pytest.warns(PhysicsWarning, match="k.voltage will not act"):
        install(line, replace(steering(), voltage=0), at=1, name="k")
    assert first_kick(line, 0)[0] == pytest.approx(1e-3)


def test_a_static_quadrupole_shifts_the_tune_by_its_closed_form(fodo, session):
    kick, line = FOUR.kick(200, PROTON), fodo.full_line()
    session.run(LINE + USE)
    for lattice in (line, session.madx):
        install(lattice, kick, at=0.7, turn=None, slices=1)
    phases, betas = math.tau * np.array(fodo.optics.tunes), np.array(fodo.optics_at(0.7).beta)
    expected = np.cos(phases) - [1, -1] * betas * kick.k_q * np.sin(phases) / 2
    twiss, summary = line.twiss4d(), session.madx.twiss().summary
    for tunes in ([twiss.qx, twiss.qy], [summary.q1, summary.q2]):
        assert np.cos(math.tau * np.array(tunes)) == pytest.approx(expected, abs=1e-8)
    assert abs(twiss.qx - fodo.optics.tunes[0]) > 5e-3

    wanted = fodo.optics.tunes[0] + 2e-3
    with quiet():
        line.match(
            method="4d",
            vary=xt.Vary("stripline.voltage", step=0.1),
            targets=xt.Target("qx", wanted, tol=1e-9),
        )
    session.run(
        f"match; vary, name = stripline.voltage, step = 0.1; global, q1 = {wanted};"
        "lmdif, tolerance = 1e-18; endmatch;"
        "ptc_create_universe; ptc_create_layout, model = 2, method = 6, nst = 10, exact;"
        "ptc_twiss, icase = 4, no = 1, closed_orbit; ptc_end;"
    )
    matched = session.madx.globals["stripline.voltage"]
    assert line["stripline.voltage"] == pytest.approx(matched, rel=1e-5)
    assert session.madx.table.ptc_twiss_summary.q1[0] == pytest.approx(wanted % 1, abs=1e-6)


def f3000(line):
    strengths = line.get_table(attr=True)
    terms = xt.rdt_first_order_perturbation(
        rdt=["f3000"], twiss=line.twiss4d(), strengths=strengths
    )
    return abs(terms["f3000"][0])


def test_a_static_dipoles_sextupole_term_drives_its_closed_form(fodo, session):
    # The straight, thin ring has no third-order terms of its own.
    cell = "qf, at = {0}; qd, at = {0} + 3;"
    session.run(
        "qf: multipole, knl = {0, 0.4}; qd: multipole, knl = {0, -0.4}; ring: sequence, l = 24;"
        + "".join(cell.format(s) for s in (0, 6, 12, 18))
        + "endsequence;"
        + USE
    )
    with quiet():
        line = xt.Line.from_madx_sequence(session.madx.sequence.ring)
    line.particle_ref = reference_particle(PROTON)
    kick, bare = TWO.kick(0.1, line.particle_ref), line.copy()
    for lattice in (line, session.madx):
        install(lattice, kick, at=1, turn=None, slices=1)
    twiss = line.twiss4d()
    beta = twiss["betx", "stripline.kick1"]
    expected = abs(kick.knl[2]) * beta**1.5 / 48 / abs(1 - np.exp(3j * math.tau * twiss.qx))
    assert f3000(line) == pytest.approx(expected, rel=1e-6)
    session.run(
        "ptc_create_universe; ptc_create_layout, model = 2, method = 6, nst = 1;"
        "ptc_twiss, icase = 4, no = 3, closed_orbit, trackrdts; ptc_end;"
    )
    assert session.madx.table.twissrdt["gnfa_3_0_0_0_0_0"][0] == pytest.approx(expected, rel=1e-4)

    install(bare, kick.scaled(5e4), at=1, turn=500)
    assert f3000(bare) < 1e-25
    assert f3000(from_json(json_of(bare))) < 1e-25


def test_a_static_kicker_converts_both_ways_with_its_knob(session):
    kick, line = rich_kick(), ring_of_one_drift()
    install(line, kick, at=1, turn=None, slices=1, name="k")
    session.run(line.to_madx_sequence("ring") + USE + "k.voltage = 2000;")
    expected = pytest.approx(2 * np.array(kick.deflection(**START)), rel=1e-12)
    assert first_kick(session.madx, 0) == expected
    remove(session.madx, "k")
    assert not madx_turns(session.madx, 1, **START)[1::2].any()
    install(session.madx, kick, at=1, turn=None, slices=1, name="k")
    with quiet():
        back = xt.Line.from_madx_sequence(session.madx.sequence.ring, deferred_expressions=True)
    back.particle_ref, back["k.voltage"] = line.particle_ref.copy(), 2000
    assert first_kick(back, 0) == expected
    remove(back, "k")
    assert first_kick(back, 0) == (0, 0)


def test_madng_sees_a_static_kicker_and_passes_over_a_timed_one(fodo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # MAD-NG refuses particles as slow as IOTA's protons.
    line, fast = fodo.full_line(), proton(1e8)
    line.particle_ref = reference_particle(fast)
    install(line, FOUR.kick(8e3, fast), at=0.7, turn=None)
    install(line, TWO.kick(40, fast), at=2.5, turn=None, name="bump")
    install(line, TWO.kick(1e4, fast), at=3.7, name="timed", pulse=Pulse.trapezoid(flat_top=1e-7))
    install(line, TWO.kick(1, fast), at=5.5, name="swept", pulse=TIMINGS["chirp"]["pulse"])
    assert np.abs(line.get_table(attr=True).rows["swept.*"].k0l).max() < 1e-30
    with quiet():
        ours, theirs = line.twiss4d(), line.madng_twiss(method=4)
    assert theirs.mu1_ng[-1] == pytest.approx(ours.qx, abs=1e-6)
    assert theirs.x_ng == pytest.approx(ours.x, abs=1e-3 * np.abs(ours.x).max())
    with pytest.warns(PhysicsWarning, match="becomes markers"):
        line.to_madx_sequence("ring")


def test_a_time_dependent_variable_drives_the_knob():
    line = ring_of_one_drift()
    install(line, steering(1e-6), at=1, turn=None)
    line["stripline.voltage"] = line.ref["t_turn_s"] * (1e3 / PERIOD)
    line.enable_time_dependent_vars = True
    assert xsuite_turns(line, 4)[1, 0] == pytest.approx([0, 1e-6, 3e-6, 6e-6])
    remove(line)
    assert "stripline.voltage" not in line.vars


@pytest.mark.parametrize("is_set_first", [True, False])
@pytest.mark.parametrize("model", ["mean", "quantum"])
def test_a_timed_kicker_fires_in_a_radiating_line(model, is_set_first):
    line = xt.Line([xt.Bend(length=1, angle=0.1), xt.Drift(length=2)])
    line.particle_ref = reference_particle(electron(5e9))
    kick = TWO.kick(1e4, line.particle_ref)
    line.configure_radiation(model if is_set_first else None)
    install(line, kick, at=2, slices=1)
    line.configure_radiation(model)
    idle, kicked = (on_turn(line, turn, x=[0] * 50) for turn in (1, 0))
    for particles in (idle, kicked):
        line.track(particles)
    assert kicked.delta.mean() < -1e-6
    if model == "mean":
        assert kicked.px - idle.px == pytest.approx(kick.angle, rel=1e-6)


@only_the_reference
@pytest.mark.parametrize("timing", ["always on", "pulse", "chirp"])
def test_xsuite_loads_a_madx_sequence_with_a_kicker(session, timing):
    timing = TIMINGS[timing]
    session.run(LINE + USE)
    tune = session.madx.twiss().summary.q1
    install(session.madx, FOUR.kick(200, PROTON), at=0.7, name="k", **timing)
    with quiet():
        line = xt.Line.from_madx_sequence(session.madx.sequence.ring, deferred_expressions=True)
    line.particle_ref = reference_particle(PROTON)
    assert line.twiss4d().qx == pytest.approx(session.madx.twiss().summary.q1, abs=1e-7)
    assert (abs(line.twiss4d().qx - tune) < 1e-7) == (timing["turn"] is not None)
    session.run('k.turn = 0; save, sequence = ring, file = "saved.madx";')
    assert xt.load(session.folder / "saved.madx")["k.voltage"] == 200


def test_a_deck_with_a_timed_kicker_is_exported_with_it_still_firing(fodo, load, session):
    path = session.folder / "k.madx"
    export_madx(fodo, [place(fodo, "k", steering(1e-5), at=0.7, turn=1)], path)
    with pytest.warns(PhysicsWarning, match="from turn to turn"):
        ring = load(path.read_text())
    export_madx(ring, [], path, overwrite=True)
    session.run('call, file = "k.madx"; use, sequence = ring;')
    assert madx_turns(session.madx, 2)[0].astype(bool).tolist() == [False, True]


def test_kicks_of_one_stripline_share_its_place_and_no_others_do(fodo, session):
    kicks = FOUR.kick(1, PROTON, mode=(1, 0, -1, 0)), FOUR.kick(50, PROTON)
    line, other = ring_of_one_drift(), replace(FOUR, half_angle=0.4).kick(50, PROTON)
    session.run(DRIFT)
    for lattice in (line, session.madx):
        install(lattice, kicks[0], at=1, name="a", turn=0, slices=1)
        for kick, at in ((other, 1), (kicks[1], 1.01)):
            with pytest.raises(InputError, match="over the stripline a"):
                install(lattice, kick, at=at, name="b")
        install(lattice, kicks[1], from_="a", name="b", turn=None, slices=1)
        both = np.add(*(kick.deflection(**START) for kick in kicks))
        assert first_kick(lattice, 0) == pytest.approx(both, rel=1e-12)
        remove(lattice, "a")
        assert first_kick(lattice, 0) == pytest.approx(kicks[1].deflection(**START), rel=1e-12)
    first = place(fodo, "a", kicks[0], at=0.7)
    assert place(fodo, "b", kicks[1], at=0.7, beside=[first]).at == 0.7
    with pytest.raises(InputError, match="over the stripline a"):
        place(fodo, "b", other, at=0.7, beside=[first])


def test_what_is_no_hardware_blocks_no_slot(session):
    class Feedback:
        def track(self, particles):
            pass

    profile = xf.LongitudinalProfileQGaussian(number_of_particles=1e10, sigma_z=1.0)
    charge = xf.SpaceChargeBiGaussian(
        length=2, longitudinal_profile=profile, sigma_x=1e-3, sigma_y=1e-3
    )
    for thin in (charge, Feedback(), xt.TimeDelay(shift_zeta=0.1)):
        install(xt.Line([xt.Drift(length=1), thin, xt.Drift(length=1)]), steering(), at=1)
    with pytest.raises(InputError, match="over the multipole"):
        install(xt.Line([xt.Drift(length=1), xt.Multipole(), xt.Drift(length=1)]), steering(), at=1)
    session.run(f"ring: sequence, l = 2; sc: beambeam, at = 1; endsequence; {USE}")
    assert install(session.madx, steering(), at=1).at == 1


def test_without_its_aperture_a_kicker_loses_nothing(session):
    line = ring_of_one_drift()
    session.run(DRIFT)
    for lattice in (line, session.madx):
        install(lattice, steering(), at=1, aperture=False)
    assert xsuite_turns(line, 1, x=0.1)[1, 0] == pytest.approx([1e-3])
    assert not any(session.madx.elements["stripline.plates_in"].aperture)


@pytest.mark.parametrize("settings", [dict(train=(1, 2)), dict(pulse=TIMINGS["pulse"]["pulse"])])
def test_a_kicker_that_is_always_on_has_no_timing(settings):
    with pytest.raises(InputError, match="always on") as refusal:
        install(drift_line(), steering(), at=1, turn=None, **settings)
    assert refusal.value.key in settings
