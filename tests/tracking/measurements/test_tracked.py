"""Files that the real MAD-X and PTC write, against the rotation that they were given."""

import numpy as np
import pytest
import turn_by_turn as tbt
from cpymad.madx import Madx

from kickers.errors import InputError
from tests.tracking.measurements.one import read_record

# A uniform focusing channel with β = 1 m turns the phase by its length.
RING = """
beam; lens: quadrupole, l = 0.25, k1 = 1; bpm_bend1: monitor; twice: marker; end: marker;
ring: line = (lens, bpm_bend1, lens, twice, lens, twice, lens, end, lens);
use, sequence = ring;
"""
LENGTH, TURNS = 1.25, 12
PAIR = [(1e-3, 0), (3e-3, 0)]
# This particle swings out to 5 mm.
WIDE = (0, 5e-3)


def centroid(turns, s=0.0, particles=PAIR):
    phase = LENGTH * np.asarray(turns) + s
    return np.mean([x * np.cos(phase) + px * np.sin(phase) for x, px in particles], axis=0)


def track(prefix, particles, places, options):
    lines = [f"{prefix}start, x = {x}, px = {px};" for x, px in particles]
    lines += [f"{prefix}observe, place = {place};" for place in places]
    return "".join(lines), f"turns = {TURNS}, {options}"


def madx(particles=PAIR, places=(), options="ffile = 1", table="onetable"):
    setup, run = track("", particles, places, options)
    return f"track, onepass, dump, aperture, {table}, file = out; {setup} run, {run}; endtrack;"


def ptc(particles=PAIR, places=(), options="ffile = 1", command="ptc_track, icase = 4, dump"):
    setup, run = track("ptc_", particles, places, options + ", element_by_element" * bool(places))
    if "trackline" in command:
        run = f"turns = {TURNS}"
    return (
        f"ptc_create_universe; ptc_create_layout, model = 2, method = 6, nst = 5; {setup}"
        f"{command}, onetable, file = out, {run}; ptc_track_end; ptc_end;"
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracks")
    with Madx(stdout=False, cwd=folder) as session:
        session.input(RING)

        def write(commands, name="outone"):
            (folder / name).unlink(missing_ok=True)
            session.input("use, sequence = ring;" + commands)
            return folder / name

        yield write


def assert_holds(record, turns, s=0.0, particles=PAIR):
    assert record.in_metres
    assert record.turns.tolist() == list(turns)
    assert record.positions == pytest.approx(centroid(turns, s, particles), abs=1e-7)


@pytest.mark.parametrize("code", [madx, ptc])
def test_without_a_monitor_the_start_of_the_ring_is_read(written, code):
    record = read_record(written(code()))
    assert_holds(record, range(TURNS + 1))
    assert record.warnings == ()


@pytest.mark.parametrize("code", [madx, ptc])
def test_the_one_monitor_is_read_whatever_its_name(written, code):
    path = written(code(places=["bpm_bend1"]))
    for bpm in (None, "BPM_bend1", "1"):
        assert_holds(read_record(path, bpm=bpm), range(TURNS), s=0.25)
    assert_holds(read_record(path, bpm="start"), range(TURNS + 1))
    assert read_record(path, kick_turn=5).turns[0] == -4
    assert "in m, so --unit mm" in read_record(path, unit="mm").warnings[0]
    with pytest.raises(InputError, match="--bunch 1 cannot apply"):
        read_record(path, bunch=1)


def test_monitors_that_share_a_name_or_are_called_end_are_told_apart(written):
    path = written(madx(places=["twice[1]", "twice[2]", "end"]))
    for bpm, s in (("twice[1]", 0.5), ("twice[2]", 0.75), ("end", 1.0)):
        assert_holds(read_record(path, bpm=bpm), range(TURNS), s)
    with pytest.raises(InputError, match=r"holds twice\[1\], twice\[2\], end, ring\$end"):
        read_record(path)
    with pytest.raises(InputError, match='"twice" as its monitors 1 and 2'):
        read_record(path, bpm="twice")


@pytest.mark.parametrize("code", [madx, ptc])
@pytest.mark.parametrize("stride", [2, 5])
def test_thinned_turns_keep_their_numbers(written, code, stride):
    record = read_record(written(code(options=f"ffile = {stride}")))
    assert record.turns[:3].tolist() == [0, stride, 2 * stride]
    assert record.positions == pytest.approx(centroid(record.turns), abs=1e-7)
    assert record.warnings == ()


@pytest.mark.parametrize("code", [madx, ptc])
def test_a_lost_particle_counts_only_on_the_turns_that_it_made(written, code):
    wall = "maxaper = {4.77e-3, 1, 1, 1, 1, 1}"
    alone = read_record(written(code([WIDE], options=wall)))
    made = alone.turns.size
    assert 1 < made < 6
    assert_holds(alone, range(made), particles=[WIDE])
    assert "particle was lost" in alone.warnings[0]

    record = read_record(written(code([PAIR[0], WIDE, PAIR[1]], options=wall)))
    assert record.positions[:made] == pytest.approx(
        centroid(range(made), particles=[*PAIR, WIDE]), abs=1e-7
    )
    assert record.positions[made:] == pytest.approx(centroid(range(made, TURNS + 1)), abs=1e-7)
    assert f"1 of its 3 particles are lost, the first by its turn {made}" in record.warnings[0]


def test_a_file_for_each_place_and_particle_counts_its_turns_alike(written):
    path = written(madx(places=["bpm_bend1"], table="onetable = false"), "out.obs0002.p0001")
    assert_holds(read_record(path), range(TURNS), 0.25, PAIR[:1])
    assert_holds(read_record(path.with_name("out.obs0001.p0002")), range(TURNS + 1), 0, PAIR[1:])
    with pytest.raises(InputError, match='has no monitor "bpm_bend1"'):
        read_record(path, bpm="bpm_bend1")


def test_ptcs_trackline_gives_its_places_by_their_order(written):
    path = written(ptc(places=["bpm_bend1"], command="ptc_trackline"))
    assert_holds(read_record(path, bpm="2"), range(TURNS), 0.25)


def test_turn_by_turn_agrees_where_it_can_read_the_file(written):
    path = written(madx(places=["twice[1]"]))
    theirs = np.mean([matrix.X.loc["TWICE"] for matrix in tbt.read(path, "trackone").matrices], 0)
    assert read_record(path).positions == pytest.approx(theirs)


def test_a_madng_table_gives_the_centroid_of_the_particles_left(tmp_path):
    rows = [
        f'"{name}" "marker" {number} {centroid(turn - 1, s, [particle]):.9g} {turn}\n'
        for turn in range(1, TURNS + 1)
        for name, s in (("BPM", 0.25), ("$end", LENGTH))
        for number, particle in enumerate(PAIR, 1)
        if number == 1 or turn < 6
    ]
    head = "@ lost %le 1\n@ implicit %b false\n* name kind id x turn\n$ %s %s %le %le %le\n"
    (tmp_path / "track.tfs").write_text(head + "".join(rows))
    record = read_record(tmp_path / "track.tfs")
    expected = [*centroid(range(5), 0.25), *centroid(range(5, TURNS), 0.25, PAIR[:1])]
    assert record.turns.tolist() == list(range(TURNS))
    assert record.positions == pytest.approx(expected)
    assert "1 of its 2 particles are lost" in record.warnings[0]
