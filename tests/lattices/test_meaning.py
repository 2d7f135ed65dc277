"""Decks that a second parser reads wrongly, each against a plain MAD-X."""

import re

import numpy as np
import pytest
import xtrack as xt

from kickers.errors import InputError, PhysicsWarning
from kickers.particle import Particle
from lattices.bridge.agreement import disagreement
from lattices.bridge.formulas import Formulas, value_of
from lattices.bridge.importing import imported_decks
from lattices.settings import RingRequest, Settings
from lattices.xsuite.lines import reference_particle
from tests.lattices.samples import ELEMENTS, LINE, PROTON, nested_sequence

pytestmark = pytest.mark.filterwarnings("ignore:The tunes")

SEQUENCE = nested_sequence("centre")
USE = "use, sequence = ring;"
STEERED = f"""{ELEMENTS}
m: monitor; h: hkicker; bad: hkicker, kick = 1e-3;
cell: line = (qf, h, m, d, b, d, qd, d, b, d);
ring: line = (cell, bad, 3 * cell);
"""
DECKS = {
    "pole faces": LINE + "b, e1 = 0.2, e2 = 0.1, h1 = 0.3;",
    "soft fringes": LINE
    + "b, e1 = 0.1, e2 = 0.25, fint = 0.7, fintx = 0.5, hgap = 0.04; kd = -1.3;",
    "a killed fringe": LINE + "b, e1 = 0.2, e2 = 0.2, kill_ent_fringe;",
    "strong gradients": LINE + "kb = -0.45; kf = 1.3; kd = 1.1;",
    "a faint bend": LINE + "w: sbend, l = 0.5, angle = 1e-9, k1 = 0.01; ring: line = (4*cell, w);",
    "a minus before a power": LINE + "a = 0.2; kf := 0.2 + (-a^2); kd := -1.65 - 2^3^2 / 1e4;",
    "a corrector's own kick": STEERED + "h, chkick = 1e-4;",
    "an idle AC dipole": LINE + "x: hacdipole, freq = 0.3; ring: line = (4 * cell, x);",
    "errors": f"""{LINE}{USE} select, flag = error, class = quadrupole; eoption, seed = 5;
        ealign, dx := 2e-4 * gauss(), dy := 2e-4 * gauss();
        efcomp, order = 1, radius = 0.02, dknr := {{0, 0.01 * gauss()}};""",
    "a correction": f"""{STEERED}{USE} twiss;
        correct, plane = x, mode = svd, error = 1e-9; select, flag = twiss, column = s;""",
    "errors that a USE clears": f"{LINE}{USE} select, flag = error, full; ealign, dx = 1e-3;{USE}",
    "a permanent shift": SEQUENCE.replace("k1 := kd", "k1 := kd, dx = 1e-3, dphi = 1e-3"),
    "a quiet deck": f'option, -echo, -warn; assign, echo = "log"; {LINE} option, rbarc = false;',
    "a coarse format": LINE + 'set, format = "8.3f";',
    "a file that a macro names": f"""{LINE}{USE}
        keep(nn): macro = {{ twiss, file = "twnn.tfs"; }}; exec, keep(1);
        readtable, file = "tw1.tfs", table = old; kf = table(old, qf, betx) / 25;""",
    "thin bends": f"""{LINE} kb = 0.02; {USE}
        select, flag = makethin, class = sbend, slice = 4; makethin, sequence = ring;{USE}""",
}


@pytest.mark.parametrize("name", DECKS)
def test_the_ring_is_the_one_that_stands_at_the_end_of_the_deck(name, load, session):
    deck = DECKS[name]
    ring = load(deck)
    session.run(
        deck + USE * (USE not in deck) + 'select, flag = twiss, clear; set, format = "22.14e";'
    )
    twiss = session.madx.twiss()
    summary, optics = twiss.summary, ring.optics
    assert optics.tunes == pytest.approx((summary.q1, summary.q2), abs=1e-5)
    slopes = PROTON.beta * np.array([summary.dq1, summary.dq2])
    assert optics.chromaticity == pytest.approx(slopes, abs=0.01)
    orbit = np.array([twiss[key][0] for key in ("x", "px", "y", "py")])
    assert ring.optics_at(0).orbit == pytest.approx(orbit, abs=1e-6)
    with ring.madx() as madx:
        again = madx.twiss()
        assert (again.summary.q1, again.x[0]) == pytest.approx((summary.q1, orbit[0]), abs=1e-5)


def test_a_deck_may_end_with_an_edit_that_no_use_follows(load):
    edit = (
        "k: multipole, knl = {0, 0.01}; seqedit, sequence = ring; install, element = k, at = 0.3;"
    )
    deck = f"{LINE}{USE}{edit} endedit;"
    assert load(deck).optics.tunes == load(deck + USE).optics.tunes != load(LINE).optics.tunes


def test_a_beam_inside_an_if_starts_from_the_defaults_of_madx(load):
    with pytest.warns(PhysicsWarning, match=r"BEAM \(positron, 99.4"):
        load(LINE + "if (kf > 0) { beam, energy = 0.1; }")


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("use, sequence = ring, range = #s/qd[2];", "RANGE of the deck's USE"),
        ('if (kf < 0) { chdir, dir = "."; }', "CHDIR .* in an IF"),
    ],
)
def test_what_cannot_be_followed_is_warned_of(load, fodo, ending, words):
    with pytest.warns(PhysicsWarning, match=words):
        assert load(LINE + ending).optics.tunes == pytest.approx(fodo.optics.tunes)


def test_a_stop_in_a_file_that_an_if_calls_is_not_passed_over(load, tmp_path):
    (tmp_path / "last.str").write_text("kf = 0.21; stop;")
    with pytest.raises(InputError, match="STOP in an IF"):
        load(LINE + 'if (kf > 0) { call, file = "last.str"; }\nkd = -1.6;')


@pytest.mark.parametrize("deck", [LINE, SEQUENCE], ids=["line", "too late"])
def test_a_shift_that_madx_passes_over_is_left_out_by_name(load, deck):
    with pytest.warns(PhysicsWarning, match="leaves out .* DX of qd"):
        assert not any(load(deck + "qd, dx = 1e-3;").optics_at(0).orbit)


def test_a_division_by_an_unset_variable_is_0_and_names_it(load, fodo):
    with pytest.warns(PhysicsWarning) as caught:
        ring = load(LINE + "kf := 0.2 + 1 / rigidity;")
    assert ring.optics.tunes == pytest.approx(fodo.optics.tunes, abs=1e-9)
    assert ["rigidity" in str(warning.message) for warning in caught] == [True, True]


def test_warnings_come_before_the_error_that_they_explain(load):
    with pytest.warns(PhysicsWarning, match="never sets kdd"), pytest.raises(InputError):
        load(LINE.replace("k1 := kd", "k1 := kdd"))


def test_a_deck_for_one_nucleon_keeps_its_cavitys_voltage(load):
    lead = Particle(208 * 0.9315e9, 54, 208 * 4.2e6)
    beam = "beam, particle = ion, mass = 0.9315, charge = 54 / 208, energy = 0.9357;"
    ring = load(f"{LINE}{beam} voltage = 1000 * 54 / 208;", lead)
    assert ring.optics.rf.voltage == pytest.approx(1000)


def test_an_aperture_from_a_file_loses_what_is_outside_it(load, tmp_path):
    (tmp_path / "wedge.txt").write_text("0.02 0\n-0.01 0.01\n-0.01 -0.01\n")
    line = load(LINE + 'a: marker, apertype = "wedge.txt"; ring: line = (a, 4 * cell);').line()
    particles = line.build_particles(x=[0.015, -0.015, 0.0], y=[0, 0, 0.008], mode="set")
    line.track(particles)
    assert list(particles.particle_id[particles.state > 0]) == [0]


@pytest.mark.parametrize(
    ("element", "key", "value", "words"),
    [
        ("qd:0", "k1", -1.66, "tunes are .* quadrupole qd at s = 9.0000"),
        ("sf:1", "knl", [0, 0, 0.3, 0], "chromaticities are .* multipole sf at s = 12.3000"),
        ("qf:2", "shift_y", 1e-3, "closed orbits are .* quadrupole qf at s = 18.0000"),
    ],
)
def test_a_mismatch_names_the_first_element_whose_maps_differ(
    fodo_file, element, key, value, words
):
    as_it_is = Settings.checked(*[None] * 8)
    with imported_decks(RingRequest([fodo_file], PROTON, None, as_it_is)) as imported:
        line = imported.line
        line.particle_ref = reference_particle(PROTON)
        assert disagreement(imported.sequence, line, imported.ends) == []
        setattr(line.get(element), key, value)
        assert re.search(words, *disagreement(imported.sequence, line, imported.ends))


def random_expression(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "c.1", "2", "0.5", "1.5e-1", "3d0", "pi"])
    left, right = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    function = rng.choice(["sin", "atan", "abs", "floor", "ceil", "frac", "tanh", "sinc", "erf"])
    forms = ("{} + {}", "{} - {}", "{} * {}", "{} / {}", "({} + {})", "(-{}^2 + {})")
    return rng.choice([*forms, "{}^2 * {}", function + "({} - {})"]).format(left, right)


def test_expressions_have_the_values_of_madx_and_follow_their_variables(session):
    rng, madx, line = np.random.default_rng(1), session.madx, xt.Line()
    madx.input("a = 0.7; b = -1.3; c.1 = 2.1;")
    formulas = Formulas(line, dict(madx.globals), {}, madx.eval)
    texts = [str(random_expression(rng, 4)) for _ in range(300)]
    terms = list(map(formulas, texts))
    assert len(formulas.frozen) < 15
    madx.input("a = -0.37; b = 0.83;")
    line["a"], line["b"] = -0.37, 0.83
    live = [pair for pair in zip(texts, terms, strict=True) if pair[0] not in formulas.frozen]
    for text, term in live:
        assert value_of(term) == pytest.approx(madx.eval(text), rel=1e-10), text
