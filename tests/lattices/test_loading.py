import os
import tempfile

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from lattices import load_ring, place
from tests.lattices.samples import (
    ELEMENTS,
    LINE,
    PROTON,
    madx_turns,
    nested_sequence,
    steering,
    xsuite_turns,
)

RING = LINE.removeprefix(ELEMENTS)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_deck_from_the_wild_loads_and_its_folder_stays_as_it_was(tmp_path, fodo, capfd):
    folder = tmp_path / 'Zoë\'s "Ring"; stop'
    (folder / "Parts é").mkdir(parents=True)
    (folder / "twiss.tfs").write_text("precious")
    files = {
        "Main.MADX": (
            "utf-16",
            f"""title, "Zoë's ring; ! not a comment";
            /* call, file = "absent.madx"; */ // stop;
            CALL, FILE = "parts é\\Magnets.ele";   ! it's saved on Windows
            if (0 == 1) {{ call, file = "absent.madx"; }}
            load(part): macro = {{ call, file = "part"; }};
            exec, load(extra.madx);
            USE, PERIOD = ring;
            option, echo = false; const dir = -1; real profile = 1; kd = -kd * profile * dir;
            print, text = "a file = 3"; copyfile, file = extra.madx, to = "{tmp_path}/copy";
            track, onepass; start, x = 0; run, turns = 2, ffile = 1; endtrack;
            twiss, file = twiss.tfs; twiss, file = "out/deep.tfs";
            survey, file = "{tmp_path}/s.tfs";
            plot, haxis = s, vaxis = betx;
            save, sequence = ring, file = saved.seq;
            readtable, file = "twiss.tfs", table = back;
            call 'Parts é/end.madx';
            kf = 100;""",
        ),
        "Parts é/Magnets.ele": ("cp1252", f"! 45° bends{ELEMENTS}call, file = ring.seq;"),
        "Parts é/ring.seq": ("utf-8-sig", RING + "kd = 0; return; kf = 100;"),
        "extra.madx": ("ascii", "kd = -1.65;"),
        "Parts é/end.madx": ("utf-16-le", "STOP;"),
    }
    for name, (encoding, text) in files.items():
        (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    before = contents(tmp_path)
    ring = load_ring(folder / "Main.MADX", PROTON)
    assert ring.optics.tunes == pytest.approx(fodo.optics.tunes, abs=1e-9)
    assert contents(tmp_path) == before
    assert capfd.readouterr() == ("", "")


def test_several_files_run_in_order_past_a_stop(tmp_path, fodo):
    (tmp_path / "a.seq").write_text(LINE + "kf = 0; stop;")
    (tmp_path / "b.str").write_text("kf = 0.2")
    ring = load_ring([tmp_path / "a.seq", str(tmp_path / "b.str")], PROTON, sequence="RING")
    assert ring.optics.tunes == pytest.approx(fodo.optics.tunes, abs=1e-9)


def test_what_the_ring_will_not_have_is_warned_of(load, fodo):
    extras = """beam, particle = electron, energy = 1; use, sequence = ring; 1k: marker;
    select, flag = error, class = quadrupole; efcomp, dkn = {0, 0, 1};"""
    with pytest.warns(PhysicsWarning) as caught:
        ring = load(LINE.replace("k2d}", "k2dd}").replace(":= kb", ":= kb, k1s = 0.1") + extras)
    assert [str(warning.message) for warning in caught] == list(ring.warnings)
    for words in ("BEAM (electron", "DKN[2] of qf", "never sets k2dd", "passed over", "K1S of b"):
        assert sum(words in text for text in ring.warnings) == 1
    assert ring.optics.slip_factor == pytest.approx(fodo.optics.slip_factor)


@pytest.mark.filterwarnings("ignore:The tunes")
def test_unusual_elements_and_expressions_agree_in_both_codes_and_through_json(load, tmp_path):
    deck = f"""{ELEMENTS}
    r: rbend, l = 0.97, angle = pi / 4, e1 = -0.3, e2 = -0.35, fint = 0.5, hgap = 0.02;
    lens: nllens, knll = 2e-6, cnll = 0.01;
    edge: dipedge, h = 0.7, e1 = 0.02, fint = 0.5, hgap = 0.01;
    tr$turni = 0; weak := qf->l * beam->beta + 0 * tr$turni;
    q: quadrupole, l = 0.1, k1 := weak, tilt = 0.1, apertype = ellipse, aperture = {{0.03, 0.02}};
    s: sextupole, l = 0.1, k2 := 10 * qd->l, k2s = 1;
    k: hkicker, l = 0.1, kick = 1e-5;
    cell: line = (qf, d, r, d, qd, d, edge, b, d);
    ring: line = (2 * cell, lens, q, s, k, -cell, cell);"""
    with pytest.warns(PhysicsWarning, match="Strengths follow tr.turni"):
        ring = load(deck)
    ring.full_line().to_json(tmp_path / "line.json")
    again = load_ring(tmp_path / "line.json", PROTON)
    assert again.optics.tunes == pytest.approx(ring.optics.tunes, abs=1e-9)
    expected = xsuite_turns(ring.line(), 10, x=1e-4, y=1e-4)[:, 0]
    for source in (ring, again):
        with source.madx() as madx:
            madx.input("tr$macro(turn): macro = {};")
            assert madx_turns(madx, 10, x=1e-4, y=1e-4) == pytest.approx(expected, abs=5e-7)


def test_a_thin_lattice_with_a_cavity_given_by_frequency_loads(load, session):
    frequency = 2.01 * PROTON.speed / 24 / 1e6
    deck = nested_sequence("entry").replace("harmon = 2", f"freq = {frequency}")
    deck += """voltage = 500; idle: quadrupole;
    use, sequence = ring; seqedit, sequence = ring; flatten; install, element = idle, at = 0.5;
    endedit; use, sequence = ring;
    select, flag = makethin, slice = 8; makethin, sequence = ring; use, sequence = ring;"""
    ring = load(deck)
    session.run(deck + "voltage = 0;")
    assert ring.optics.tunes[0] == pytest.approx(session.madx.twiss().summary.q1, abs=1e-5)
    assert ring.optics.rf.harmonic == 2
    with pytest.raises(InputError, match="over the multipole b "):
        place(ring, "k", steering(length=0.05), at=1.65)
    with ring.madx() as madx:
        assert ring.optics.tunes[0] == pytest.approx(madx.twiss().summary.q1, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The tunes")
@pytest.mark.parametrize(
    "deck",
    [
        "sf, knl := {0, 0, unset};",
        "tied := unset; sf, knl := {0, 0, tied};",
        "tied := unset; model: sextupole, k2 := tied; sf, knl := {0, 0, model->k2};",
    ],
)
def test_a_knob_sets_a_variable_that_the_deck_uses_and_never_sets(load, deck):
    ring = load(LINE + deck, knobs={"unset": 0.3})
    assert dict(ring.knobs) == {"unset": 0.3}
    assert ring.full_line()["sf"].knl[2] == 0.3
    with ring.madx() as madx:
        assert madx.elements.sf.knl[2] == 0.3


@pytest.mark.filterwarnings("ignore:The tunes")
def test_expressions_follow_their_knobs_through_other_elements_and_keep_the_decks_beam(load):
    deck = """beam, particle = proton, pc = 1; kl = 0.06; g = -1.65 * beam->brho;
    model: quadrupole, l = 0.3, k1 := kl / 0.3; qf, k1 := model->k1 * model->l / qf->l;
    kd := g / beam->brho; sf, knl := {0, 1e-3 * ranf(), -qd->k1};
    beam, sequence = ring, particle = proton, pc = 1; use, sequence = ring;"""
    with pytest.warns(PhysicsWarning, match="keep their normalised strengths"):
        ring = load(LINE + deck, knobs={"kl": 0.063})
    line = ring.full_line()
    assert (line["qf"].k1, line["qd"].k1, line["sf"].knl[2]) == pytest.approx((0.21, -1.65, 1.65))
    with ring.madx() as madx:
        assert madx.twiss().summary.q1 == pytest.approx(ring.optics.tunes[0], abs=1e-7)


def test_an_element_may_share_its_name_with_a_variable(load, fodo):
    ring = load(LINE + "kf := qf; qf = 0.1; voltage = 500;", knobs={"qf": 0.2})
    assert ring.optics.tunes == pytest.approx(fodo.optics.tunes, abs=1e-9)
    assert ring.optics.rf == fodo.optics.rf


def test_the_pipe_is_tested_where_beta_peaks_inside_a_quadrupole(load):
    thick = LINE.replace("rfcavity,", "rfcavity, l = 0.01,")
    ring = load(thick, aperture=0.02)
    beta_y = max(ring.optics_at(s).beta[1] for s in ring.pipe_checks)
    # The curve is a cubic through the ends, where βy is 3% less.
    assert beta_y == pytest.approx(ring.optics.beta_y.max(), rel=1e-3)
    with ring.madx() as madx:
        assert madx.twiss().summary.q2 == pytest.approx(ring.optics.tunes[1], abs=1e-7)
    assert ring.line().twiss4d().qy == pytest.approx(ring.optics.tunes[1], abs=1e-7)


@pytest.mark.parametrize(
    ("deck", "settings", "key", "words"),
    [
        (LINE + "q: quadrupole, kk = 1;", {}, None, "illegal keyword: kk"),
        (LINE + 'call, file = "absent.str";', {}, None, "absent.str"),
        (LINE + "call, file = deck.madx;", {}, None, "CALLs itself"),
        (ELEMENTS, {}, None, "no SEQUENCE"),
        (LINE.replace("k1 := kf;", "k1 := kf"), {}, None, 'line 3, "qf: quad.*end of line 3'),
        ("beam, pc = 1\n\nbeam, pc = 2;" + LINE, {}, None, 'line 1, "beam.*end of line 1'),
        (LINE.replace("; ", "\n").replace(";", ""), {}, None, 'do not end in ";".*MAD8'),
        (LINE + 'if (kf > 0) { print, text = "too strong"; stop; }', {}, None, "STOP.*too strong"),
        ("ring: sequence, l = 10; endsequence;", {}, None, "unstable"),
        (LINE + "kd = 0.1;", {}, None, "unstable.*vertical"),
        (LINE + "other: line = (2 * cell);", {}, "sequence", "other, ring"),
        (LINE, {"sequence": "ring; stop"}, "sequence", "which has cell, ring"),
        (LINE, {"knobs": {"kf = 1; stop; kf": 1}}, "knobs", "not a variable"),
        (LINE + "const k = 0.2; kf := k;", {"knobs": {"k": 0.21}}, "knobs", "keeps at 0.2"),
        (LINE + "spare = 1;", {"knobs": {"spare": 2}}, "knobs", "moves no element"),
        (LINE, {"tunes": (1.8, 1.3), "tune_knobs": ["kf", "k3"]}, "tunes", "no nearer than"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else None,
)
def test_a_deck_that_fails_gets_one_plain_message_and_leaves_nothing(
    load, tmp_path, monkeypatch, deck, settings, key, words
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match=words) as refusal:
        load(deck, **settings)
    assert refusal.value.key == key
    assert [path.name for path in tmp_path.iterdir()] == ["deck.madx"]


def test_an_interrupt_ends_madx(fodo):
    processes = []

    def interrupted():
        with fodo.madx() as madx:
            processes.append(madx._process.pid)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    with pytest.raises(ChildProcessError):
        os.waitpid(processes[0], os.WNOHANG)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"tunes": (1.7, 1.2)}, "tune_knobs"),
        ({"tunes": (1.5, 1.2), "tune_knobs": ["kf", "kd"]}, "tunes"),
        ({"chromaticity": (0, np.nan)}, "chromaticity"),
        ({"detuning": 1}, "detuning_knob"),
        ({"detuning": 1, "detuning_knob": "k3", "knobs": {"K3": 1}}, "knobs"),
        ({"knobs": {"kf": np.inf}}, "knobs.kf"),
        ({"aperture": -1}, "aperture"),
    ],
)
def test_wrong_settings_are_refused_before_any_file_is_read(settings, key):
    with pytest.raises(InputError) as refusal:
        load_ring("absent.madx", PROTON, **settings)
    assert refusal.value.key == key
