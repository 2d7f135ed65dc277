import h5py
import numpy as np
import pandas as pd
import pytest
import tfs
import turn_by_turn as tbt

from kickers.errors import InputError
from tracking.files.records import read_record

TURNS = np.arange(990, 1030)
MILLIMETRES = np.round(3 * np.sin(1.8 * TURNS), 3)


def rows(pattern, scale=1.0):
    pairs = zip(TURNS, MILLIMETRES, strict=True)
    return "".join(pattern.format(turn, scale * x) + "\n" for turn, x in pairs)


PLAIN = "turn,x [mm],y [mm]\n" + rows("{},{},0.5")
SAME_DATA = {
    "plain": PLAIN,
    "metres": "TURN X\n" + rows("{} {:.6e}", 1e-3),
    "no header": rows("{}\t{:.6f}", 1e-3),
    "german": "Messung 3\n\nTurn;X (µm)\n" + rows("{:,};{:,.1f}", 1e3).translate({44: 46, 46: 44}),
    "grouped turns": "turn\tx_mm\n" + rows("{:,}\t{}"),
    "row of units": "Turn,X\n-,mm\n" + rows("{},{}"),
    "units in the cells": "turn,x\n" + rows("{},{} mm"),
    "true minus": PLAIN.replace("-", "−"),
    "newest first": "turn,x (mm)\n" + "".join(reversed(rows("{},{}").splitlines(keepends=True))),
    "joined": PLAIN.replace("\n1000,", "\nturn,x [mm],y [mm]\n1000,"),
    "remarks": "remark,turn,x (mm)\n"
    + rows("fine,{},{}").replace("fine", '"two\nlines, quoted"', 1),
    "named monitor": "turn,IBPMA1 [mm]\n" + rows("{},{}"),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "Shot é.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("style", SAME_DATA)
def test_every_style_of_table_gives_the_same_record(saved, style):
    record = read_record(saved(SAME_DATA[style]))
    assert record.turns.tolist() == TURNS.tolist()
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES, abs=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_centroid_file_gives_its_headers_and_drops_turns_without_beam(saved, tmp_path, encoding):
    table = {"TURN": TURNS, "X": 1e-3 * MILLIMETRES, "PX": 0.0, "ALIVE": 100 * (TURNS < 1020)}
    headers = {"DELAY": 500, "Q_KICK": -0.07, "KICK_SIGMA": 2.5}
    tfs.write(tmp_path / "centroid.tfs", tfs.TfsDataFrame(table, headers=headers))
    record = read_record(saved((tmp_path / "centroid.tfs").read_text(), encoding))
    assert (record.delay, record.q, record.kick_sigma) == (500, -0.07, 2.5)
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES[:30])


@pytest.mark.parametrize(
    "notes",
    [
        "# delay = 500\n# kick turn: 990\n",
        "Delay,500\nKICK_TURN,990\n",
        "delay: 500 turns\nkick_turn=990\n",
    ],
)
def test_lines_above_a_table_give_its_delay_and_its_kick(saved, notes):
    record = read_record(saved(notes + PLAIN))
    assert (record.delay, record.turns[0]) == (500, 0)


def test_missing_turns_are_left_out_and_the_others_keep_their_numbers(saved):
    record = read_record(saved("turn,x\n0,\n1,0.001\n2,NaN\n5,(0.002)\n6,n/a\n7,0.003\n"))
    assert record.turns.tolist() == [1, 5, 7]
    assert record.positions.tolist() == [0.001, -0.002, 0.003]
    record = read_record(saved("x\n1,5\nnan\n-2,25\n"), unit="MM")
    assert record.turns.tolist() == [0, 2]
    assert record.positions == pytest.approx([1.5e-3, -2.25e-3])


def test_one_of_several_monitors_in_a_table_must_be_named(saved):
    path = saved("turn,A1,B2\n" + rows("{},0,{}"))
    assert read_record(path, bpm="b2", unit="mm").positions == pytest.approx(1e-3 * MILLIMETRES)
    with pytest.raises(InputError, match="--bpm"):
        read_record(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("turn,x\n" + rows("{},{}"), "no pipe holds"),
        ("turn,x [V]\n" + rows("{},{}"), 'the unit "v"'),
        ("turn,y\n" + rows("{},{}"), "horizontal position"),
        ("turn,x,X\n" + rows("{},0,0"), "same role"),
        ("turn,x [m]\n" + rows("{},{} mm"), "line 2: .* is not a number"),
        ("turn,x [mm]\n" + rows("{},"), "horizontal position"),
        (PLAIN + "1000,1.0,0\n", "line 42: turn 1000 comes twice"),
        (PLAIN + "1030.5,1.0,0\n", "line 42: .* whole number"),
        (PLAIN + "Total,1.0,0\n", 'line 42: "Total" is not a number'),
        ("# delay = 1 ms\n" + PLAIN, "header's delay"),
        ("# delay = 12.5\n" + PLAIN, "whole number of turns"),
        ("x\n0.001\n0.002\n\n0.003\n", "line 5: rows are missing above"),
        ("SDDS1\nnothing more\n", "cannot be read as such"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(saved, text, words):
    with pytest.raises(InputError, match=rf"Shot é\.txt: .*{words}"):
        read_record(saved(text))


def machine_data(bunches=1):
    frames = [
        pd.DataFrame([0 * MILLIMETRES, (1 + bunch) * MILLIMETRES], index=["BPM.A", "BPM.B"])
        for bunch in range(bunches)
    ]
    return tbt.TbtData([tbt.TransverseData(X=x, Y=0 * x) for x in frames], nturns=TURNS.size)


@pytest.mark.parametrize("form", ["lhc", "sps", "doros", "doros_positions", "ascii"])
def test_machine_formats_are_known_by_their_content(tmp_path, form):
    tbt.write(tmp_path / "shot", machine_data(), datatype=form)
    (path,) = tmp_path.iterdir()
    record = read_record(path, bpm="bpm.b")
    assert not record.in_metres
    assert record.positions == pytest.approx(MILLIMETRES, abs=1e-5)
    record = read_record(path, bpm="BPM.B", unit="mm", kick_turn=10)
    assert (record.in_metres, record.turns[0]) == (True, -10)
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES, abs=1e-8)
    with pytest.raises(InputError, match=r"BPM\.A, BPM\.B\. Choose one with --bpm"):
        read_record(path)


def test_one_of_several_bunches_must_be_named(tmp_path):
    path = tmp_path / "shot.sdds"
    tbt.write(path, machine_data(bunches=2))
    assert read_record(path, bpm="BPM.B", bunch=1).positions == pytest.approx(2 * MILLIMETRES)
    with pytest.raises(InputError, match="--bunch"):
        read_record(path, bpm="BPM.B")


def test_an_iota_file_is_read(tmp_path):
    with h5py.File(tmp_path / "shot.hdf5", "w") as file:
        file["A1C/Horizontal"], file["A1C/Vertical"] = MILLIMETRES, 0 * MILLIMETRES
    assert read_record(tmp_path / "shot.hdf5").positions == pytest.approx(MILLIMETRES)


def test_tracked_particles_give_their_centroid(tmp_path):
    from cpymad.madx import Madx

    with Madx(stdout=False, cwd=tmp_path) as madx:
        madx.input(
            """beam; rotation: matrix, rm11 = 0, rm12 = 1, rm21 = -1, rm22 = 0; bpm: marker;
            ring: sequence, l = 1e-3; bpm, at = 0; rotation, at = 5e-4; endsequence;
            use, sequence = ring; track, onepass, onetable, dump; observe, place = bpm;
            start, x = 1e-3; start, x = 3e-3; run, turns = 9; endtrack;"""
        )
    record = read_record(tmp_path / "trackone")
    assert record.in_metres
    assert record.positions[:8] == pytest.approx([2e-3, 0, -2e-3, 0] * 2, abs=1e-5)


def test_a_madng_table_is_read_in_metres(tmp_path):
    data = machine_data()
    data.matrices[0].X *= 1e-3
    tbt.write(tmp_path / "track.tfs", data, datatype="madng")
    record = read_record(tmp_path / "track.tfs", bpm="BPM.B")
    assert record.in_metres
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES)


def test_a_damaged_file_is_read_or_refused_and_never_crashes(saved):
    random = np.random.default_rng(0)
    texts = [*SAME_DATA.values(), "@ DELAY %d 5\n* TURN X\n$ %d %le\n" + rows("{} {}", 1e-3)]
    damage = ["", "\n", '"', ",", ";", " ", "#", "*", "$", "@", "%", "e", "(", "é", "nan", "1e999"]
    refused = 0
    for text in texts * 25:
        letters = list(text[: random.choice([40, 200, 2000])])
        for place in random.integers(0, min(len(letters), 80), 3):
            letters[place] = random.choice(damage)
        try:
            assert np.isfinite(read_record(saved("".join(letters))).positions).all()
        except InputError:
            refused += 1
    assert 0 < refused < 25 * len(texts)
