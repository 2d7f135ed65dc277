"""Placing a kicker by its neighbours, and what installing and removing it must leave alone."""

import numpy as np
import pytest
import xtrack as xt

from kickers import InputError, PhysicsWarning, Pulse
from lattices import install, remove
from lattices.xsuite.lines import from_json, json_of, reference_particle
from tests.lattices.samples import LINE, PROTON, madx_turns, nested_sequence, rich_kick, steering

USE = "use, sequence = ring; tr$macro(turn): macro = {};"

PLACES = [
    (dict(at=0.6, from_="q::0"), 5.85),
    (dict(at=-0.1, from_="q[1]@start"), 4.9),
    (dict(at=0.1, from_="b@end"), 8.6),
    (dict(at="m"), 2.5),
    (dict(from_="d::1"), None),
    (dict(replace="hole"), 1.2),
    (dict(replace="m"), 2.5),
]
UNCLEAR = [
    ({}, "at", "missing"),
    (dict(from_="hol"), "from_", "hole"),
    (dict(from_="q"), "from_", "q::0"),
    (dict(at="q::7"), "at", "one of the 2"),
    (dict(from_="m@middle"), "from_", "@start"),
    (dict(replace="b"), "replace", "bends"),
    (dict(replace="hole", at=1), "replace", "Give one"),
    (dict(at="m", from_="hole"), "from_", "Give one"),
    (dict(from_="hole"), "at", "over the"),
]


def deck(refer="centre"):
    """Each position is `start + share × length`. The arc is used once."""
    share = {"entry": 0, "centre": 0.5, "exit": 1}[refer]
    return f"""
    pos = 5; gap = 1; share = {share};
    q: quadrupole, l = 0.5, k1 = 0.1; hole: placeholder, l = 0.4; d: drift, l = 1; m: marker;
    b: sbend, l = 0.5, angle = 0.01; c: kicker;
    arc: sequence, refer = {refer}, l = 4;
      q, at := gap + share * 0.5; d, at = 2 + share; d, at = 3 + share;
    endsequence;
    ring: sequence, refer = {refer}, l = 16;
      c, at = 0.1; hole, at = 1 + share * 0.4; m, at = 2.5; d, at = 3 + share;
      q, at := pos + share * 0.5; b, at = 8 + share * 0.5; arc, at = 10 + share * 4; c, at = 15;
    endsequence; {USE}"""


def own_line():
    """The same ring, in an environment with a second line."""
    env = xt.Environment()
    env["pos"] = 5.0
    env.new("q", xt.Quadrupole, length=0.5, k1=0.1)
    env.new("b", xt.Bend, length=0.5, angle=0.01)
    for name, length in dict(d=1.0, first="pos - 4", second="7.5 - pos", rest=7.5).items():
        env.new(name, xt.Drift, length=length)
    env.new("hole", xt.Multipole, length=0.4, isthick=True)
    env.new("m", xt.Marker)
    env.new("short", xt.Drift, length=1.1)
    env.new("half", xt.Drift, length=0.5)
    env.new_line(name="other", components=["d", "q"])
    parts = ["d", "hole", "short", "m", "half", "d", "first", "q", "second", "b", "rest", "q"]
    line = env.new_line(name="ring", components=parts)
    line.particle_ref = reference_particle(PROTON)
    return line


def nodes(madx):
    madx.input("use, sequence = ring;")
    every = madx.sequence.ring.expanded_elements
    return [(e.name, round(e.position, 9)) for e in every if e.occ_cnt]


@pytest.mark.parametrize("refer", ["entry", "centre", "exit"])
def test_a_kicker_goes_where_it_is_told_and_leaves_no_trace(session, refer):
    session.run(deck(refer))
    for settings, at in PLACES:
        madx, line = session.madx, own_line()
        before = nodes(madx), json_of(line), madx_turns(madx, 2, x=1e-3)
        for lattice, otherwise in ((madx, 12.5), (line, 3.5)):
            kicker = install(lattice, steering(), name="k", slices=3, **settings)
            assert kicker.at == pytest.approx(at or otherwise)
        assert dict(nodes(madx))["k.kick2"] == pytest.approx(at or 12.5)
        assert line.get_table()["s", "k.kick2"] == pytest.approx(at or 3.5)
        assert settings.get("replace") not in {*line.element_names, *dict(nodes(madx))}
        assert line.env["other"].element_names == ["d", "q"]
        for lattice in (madx, line):
            remove(lattice, "k")
        assert (nodes(madx), json_of(line)) == before[:2]
        assert (madx_turns(madx, 2, x=1e-3) == before[2]).all()


def test_a_place_that_is_not_clear_is_refused(session):
    session.run(deck())
    for settings, key, words in UNCLEAR:
        line = own_line()
        before = json_of(line)
        for lattice in (session.madx, line):
            with pytest.raises(InputError, match=words) as refusal:
                install(lattice, steering(), **settings)
            assert refusal.value.key == key
            with pytest.raises(InputError, match="no kicker of this lattice, which has none"):
                remove(lattice, "q")
        assert json_of(line) == before


def test_an_environment_is_told_to_pass_a_line():
    with pytest.raises(InputError, match="one of its lines"):
        install(own_line().env, steering(), at=2)


def test_positions_still_follow_their_variables(session):
    session.run(deck())
    line = own_line()
    for number, at in enumerate((4.5, 7, 10.5, 13)):
        for lattice in (session.madx, line):
            install(lattice, steering(), at=at, name=f"k{number}")
    session.run("pos = 6; gap = 1.25;")
    line["pos"] = 6.0
    assert [s for name, s in nodes(session.madx) if name == "q"] == [6, 11.25]
    assert line.get_table()["s", "q::0"] == pytest.approx(6)
    assert line.get_table()["s", "b"] == pytest.approx(8)


def test_kickers_in_one_drift_come_out_in_any_order_even_after_saving(session):
    session.run(deck())
    for order in ("abc", "cab", "bac"):
        madx, line = session.madx, own_line()
        before = nodes(madx), list(line.element_names), set(line.env.elements.keys())
        for name, at in zip("abc", (3.1, 3.6, 3.95), strict=True):
            install(madx, rich_kick(), at=at, name=name)
            install(line, rich_kick(), at=at, name=name, pulse=Pulse.trapezoid(flat_top=1e-7))
        line = from_json(json_of(line))
        for lattice in (madx, line):
            remove(lattice, order[0])
            install(lattice, steering(), at=2, name=order[0])
            for name in order:
                remove(lattice, name)
        assert (nodes(madx), list(line.element_names), set(line.env.elements.keys())) == before


@pytest.mark.parametrize("text", [LINE, nested_sequence("exit")], ids=["line", "repeated"])
def test_errors_and_corrections_outlast_installing_and_removing(session, text):
    madx = session.madx
    extras = "".join(
        f"c{n}: kicker; m{n}: monitor; install, element = c{n}, at = {6 * n + 3.3};"
        f"install, element = m{n}, at = {6 * n + 0.3};"
        for n in range(4)
    )
    session.run(
        f"""{text}{USE} seqedit, sequence = ring; flatten; {extras} endedit; {USE}
        select, flag = error, class = quadrupole;
        ealign, dx := 1e-4 * gauss(), dy := 1e-4 * gauss(), dpsi := 1e-3 * gauss();
        efcomp, order = 1, radius = 0.02, dknr := {{0, 1e-3 * gauss(), 1e-3}}, dksr = {{0, 1e-3}};
        select, flag = error, clear; select, flag = error, class = monitor; ealign, mrex = 1e-5;
        twiss; correct, mode = svd, plane = x; twiss; correct, mode = svd, plane = y;"""
    )

    def state():
        twiss = madx.twiss()
        optics = [twiss[key][-1] for key in ("x", "y", "mux", "muy", "betx", "r11")]
        return np.append(optics, madx_turns(madx, 3, x=1e-3))

    before = state()
    assert any(node._attr["cvkick"] for node in madx.sequence.ring.expanded_elements)
    install(madx, steering(), at=6.7, turn=50)
    assert state() == pytest.approx(before, rel=1e-9)
    remove(madx)
    assert state() == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "at", "words"),
    [
        (("b, at = 8 + share * 0.5;", "arc, at = 8;"), 10.5, "arc is used more than once"),
        (
            (
                "endsequence; use",
                "endsequence; two: sequence, l = 4; arc, at = 2; endsequence; use",
            ),
            10.5,
            "arc is",
        ),
        (("m, at = 2.5", "m, at = 1.3, from = hole"), None, "FROM hole"),
    ],
)
def test_what_must_be_flattened_says_that_its_positions_are_frozen(session, change, at, words):
    session.run(deck().replace(*change))
    before = [each for each in nodes(session.madx) if "$" not in each[0]]
    with pytest.warns(PhysicsWarning, match=words):
        install(session.madx, steering(), **({"at": at} if at else {"replace": "hole"}))
    remove(session.madx)
    assert [each for each in nodes(session.madx) if "$" not in each[0]] == before


def test_a_correction_that_madx_cannot_set_again_is_warned_of(session):
    session.run(f"{LINE}{USE}".replace("d: drift, l = 0.85", "d: kicker, l = 0.2; sf: monitor"))
    session.run(
        "select, flag = error, class = quadrupole; ealign, dx = 1e-4;"
        "twiss; correct, mode = svd, plane = x;"
    )
    with pytest.warns(PhysicsWarning) as said:
        install(session.madx, steering(), replace="d::0")
    assert "such as d, could not be set again" in str(said[-1].message)


def test_errors_in_a_part_that_is_used_twice_stay_with_their_own_magnets(session):
    madx = session.madx
    session.run(nested_sequence("entry").replace("l = 24;\n", "l = 25;\n") + USE)
    session.run("select, flag = error, class = quadrupole; ealign, dx := 1e-4 * gauss();")
    orbit = madx.twiss().x[-1]
    install(madx, steering(), at=24.5)
    assert madx.twiss().x[-1] == pytest.approx(orbit, rel=1e-9)


@pytest.mark.parametrize("refer", ["entry", "centre", "exit"])
def test_a_placeholder_comes_back_after_the_user_has_flattened_the_sequence(session, refer):
    session.run(deck(refer))
    before = nodes(session.madx)
    install(session.madx, steering(), replace="hole")
    install(session.madx, steering(), at=12.9, name="k")
    session.run("seqedit, sequence = ring; flatten; endedit;" + USE)
    for name in ("stripline", "k"):
        remove(session.madx, name)
    assert sorted(nodes(session.madx)) == sorted(before)


@pytest.mark.parametrize("text", [LINE, nested_sequence("exit")], ids=["line", "repeated"])
def test_any_run_of_installing_and_removing_ends_where_it_began(session, text):
    session.run(text + USE)
    madx, rng = session.madx, np.random.default_rng(4)
    before, places = nodes(madx), {}
    for number in rng.integers(0, 12, 16):
        name, cell = f"k{number}", number // 3
        if places.pop(name, None):
            remove(madx, name)
        else:
            ways = dict(at=6 * cell + 0.7), dict(at=6 * cell + 2.5)
            count = sum(f"k{3 * earlier + 2}" not in places for earlier in range(cell))
            way = ways[number % 3] if number % 3 < 2 else dict(replace=f"qd::{count}")
            places[name] = install(madx, steering(), name=name, slices=1, **way).at
            assert places[name] == pytest.approx(6 * cell + (0.7, 2.5, 3.15)[number % 3])
        found = {each[:-6]: s for each, s in nodes(madx) if each.endswith(".kick1")}
        assert found == pytest.approx(places)
    for name in places:
        remove(madx, name)
    assert sorted(nodes(madx)) == sorted(before)


def test_madx_is_read_as_its_variables_now_stand(session):
    madx = session.madx
    session.run(deck() + "select, flag = error, range = q[1]; ealign, dx = 1e-4; pos = 7;")
    with pytest.raises(InputError, match="over the quadrupole"):
        install(madx, steering(), at=7.2)
    assert install(madx, steering(), at=0.1, from_="q::0@end").at == pytest.approx(7.6)
    session.run("eoption, add = true; ealign, dy = 2e-4;")
    found = [node.align_errors for node in madx.sequence.ring.expanded_elements]
    assert [(each.dx, each.dy) for each in found if each] == [(1e-4, 2e-4)]
    with pytest.warns(PhysicsWarning, match="errors of q::0 go with it"):
        install(madx, steering(), replace="q::0", name="k")
    assert not any(node.align_errors for node in madx.sequence.ring.expanded_elements)
    with pytest.raises(InputError, match="end of a sequence"):
        install(madx, steering(), replace="arc$end", name="l")
    session.run("seqedit, sequence = ring; flatten; endedit;")
    with pytest.raises(InputError, match="Run USE first"):
        remove(madx, "k")


def test_a_users_element_that_is_named_like_a_part_keeps_its_name(session):
    session.run(deck().replace("m: marker", "k.kick7: marker").replace(" m, at", " k.kick7, at"))
    line = own_line()
    line.insert("k.kick7", xt.Marker(), at=2)
    for lattice in (line, session.madx):
        with pytest.raises(InputError, match="in use"):
            install(lattice, steering(), at=4.5, name="k")


def test_a_kicker_can_be_moved_while_an_expression_reads_its_knob():
    line = own_line()
    before = list(line.element_names)
    install(line, steering(), at=3.5)
    line["kilovolts"] = line.ref["stripline.voltage"] / 1e3
    line.mirror()
    remove(line)
    assert list(line.element_names) == before[::-1]
    install(line, steering().scaled(2), at=3.5)
    assert line["kilovolts"] == 2
