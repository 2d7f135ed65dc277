import tempfile

import numpy as np
import pytest
import tfs

from kickers.errors import InputError
from tests.tracking.measurements.one import read_record
from tracking.measurements.records import read_records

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
    "row of other units": "Turn,X\ncount,mm\n" + rows("{},{}"),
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


def long_rows(pattern, order=lambda pair: pair):
    """Rows of three monitors, of which only B2 reads MILLIMETRES."""
    cells = [
        (turn, place, name, x if name == "B2" else 0.5 * place)
        for turn, x in zip(TURNS, MILLIMETRES, strict=True)
        for place, name in enumerate(("A1", "B2", "start"), 1)
    ]
    return "".join(
        pattern.format(turn=turn, place=place, name=name, x=x) + "\n"
        for turn, place, name, x in sorted(cells, key=order)
    )


LONG = "turn,bpm,x [mm]\n" + long_rows("{turn},{name},{x}")
WIDE = "remark,turn,A1 [mm],B2 [mm]\n" + rows("ok,{},0.5,{}")
CHOICES = {
    "column by name": (WIDE, {"bpm": "b2"}),
    "column by place": (WIDE, {"bpm": "4"}),
    "column beside x": ("turn,x [mm],B2 [mm]\n" + rows("{},0.5,{}"), {"bpm": "B2"}),
    "equal titles": ("turn,x [mm],x [mm]\n" + rows("{},0.5,{}"), {"bpm": 3}),
    "no titles": (rows("{},0.5,{}"), {"bpm": "3", "unit": "mm"}),
    "numbers as titles": ("turn,3,2\n" + rows("{},0.5,{}"), {"bpm": "2", "unit": "mm"}),
    "alike titles": ("turn,B.12,B.1.2\n" + rows("{},0.5,{}"), {"bpm": "b.1.2", "unit": "mm"}),
    "named in the header": ("# bpm = B2\n# bunch = 7\n" + PLAIN, {"bpm": "B2", "bunch": 7}),
    "unit in the header": ("# unit: mm\nturn,x\n" + rows("{},{}"), {}),
    "comment under the header": (PLAIN.replace("\n", "\n# first shot\n", 1), {}),
    "long": (LONG, {"bpm": "b2"}),
    "long by place": (LONG, {"bpm": "2"}),
    "long in blocks": (
        "Monitor;Turn;Position (mm)\n" + long_rows("{name};{turn};{x}", lambda row: -row[1]),
        {"bpm": "B2"},
    ),
    "long under any title": (LONG.replace("bpm", "Sonde"), {"bpm": "B2"}),
    "long without titles": (long_rows("{name} {turn} {x}"), {"bpm": "B2", "unit": "mm"}),
    "long with numbers": ("bpm,turn,x_mm\n" + long_rows("1{place},{turn},{x}"), {"bpm": "12"}),
    "long with one monitor": ("bpm,turn,x_mm\n" + rows("B2,{},{}"), {}),
    "long with planes": (
        "name,plane,turn,value [mm]\n" + long_rows("{name},V,{turn},1\n{name},H,{turn},{x}"),
        {"bpm": "B2"},
    ),
    "long with bunches": (
        "bunch,bpm,turn,x_mm\n" + long_rows("0,{name},{turn},1\n5,{name},{turn},{x}"),
        {"bpm": "B2", "bunch": 5},
    ),
    "long TFS": (
        "* NAME TURN X\n$ %s %d %le\n" + long_rows('"{name}" {turn} {x}'),
        {"bpm": "B2", "unit": "mm"},
    ),
}


@pytest.mark.parametrize("case", CHOICES)
def test_the_monitor_that_is_asked_for_is_the_one_read(saved, case):
    text, options = CHOICES[case]
    record = read_record(saved(text), **options)
    assert record.turns.tolist() == TURNS.tolist()
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES, abs=1e-12)
    assert record.warnings == ()


def test_monitors_are_not_mixed_where_no_column_counts_the_turns(saved):
    path = saved("where,x [mm]\n" + long_rows("{name},{x}"))
    assert read_record(path, bpm="B2").positions == pytest.approx(1e-3 * MILLIMETRES)
    with pytest.raises(InputError, match=r"holds A1, B2, start\. Choose one with --bpm"):
        read_record(path)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (PLAIN, {"bpm": "B22"}, r'"B22"; its columns are turn, x \[mm\], y'),
        (PLAIN, {"bpm": ""}, "no column of positions"),
        (PLAIN, {"bpm": "1"}, "no column of positions"),
        (PLAIN, {"bpm": "0"}, "no column of positions"),
        (PLAIN, {"bpm": "4"}, "no column of positions"),
        ("turn,B.1.2\n" + rows("{},{}"), {"bpm": "B.12"}, "no column of positions"),
        ("turn,7,8\n" + rows("{},0,{}"), {"bpm": "3"}, "no column of positions"),
        ("turn,x,x\n" + rows("{},0,{}"), {"bpm": "x"}, "more than one column .* --bpm 3"),
        ("# bpm = A1\n" + PLAIN, {"bpm": "B2"}, "no column of positions"),
        (PLAIN, {"bunch": 1}, "--bunch 1 cannot apply"),
        ("bunch,turn,x\n" + rows("3,{},{}"), {"bunch": 1}, "holds the bunches 3"),
        (LONG, {}, "holds A1, B2, start. Choose one with --bpm"),
        (LONG, {"bpm": "x"}, 'has no monitor "x"'),
        ("bpm,turn,x\n" + rows("A1,{},{}"), {"bpm": "B2"}, 'has no monitor "B2"; it holds A1'),
        (LONG.replace("991,A1", "991,"), {"bpm": "B2"}, "line 5: .* is empty"),
        ("turn,x,sum\n" + rows("{},nan,{}"), {}, "horizontal position holds no numbers"),
        ("# delay (ms) = 5\n" + PLAIN, {}, 'delay = "5" has the unit "ms"'),
    ],
)
def test_an_option_that_cannot_apply_is_refused(saved, text, options, words):
    with pytest.raises(InputError, match=rf"Shot é\.txt: .*{words}"):
        read_record(saved(text), **options)


def test_an_option_that_the_file_contradicts_gives_a_warning(saved):
    path = saved("# kick_turn = 990\n" + PLAIN)
    assert read_record(path, unit="mm", kick_turn=990).warnings == ()
    record = read_record(path, unit="um", kick_turn=1000)
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES)
    assert record.turns[0] == -10
    assert "in mm, so --unit um is not used" in record.warnings[0]
    assert "overrides its header's kick_turn of 990" in record.warnings[1]


@pytest.mark.parametrize(
    "code",
    ["9.9E37", "-9.91E+37", "99.999E+33", "-999", "9999.9", "-32768", "-inf", "NaN", "1.#QNAN"],
)
@pytest.mark.parametrize("row", [0, 7, 39])
def test_a_code_for_a_missing_reading_is_left_out_and_its_line_named(saved, code, row):
    cells = [code if index == row else str(x) for index, x in enumerate(MILLIMETRES)]
    record = read_record(saved("\n".join(["x [mm]", *cells])))
    assert record.turns.tolist() == np.delete(np.arange(40), row).tolist()
    assert record.positions == pytest.approx(1e-3 * np.delete(MILLIMETRES, row))
    assert f"line {row + 2}, turn {row}" in record.warnings[0]


def test_a_reading_of_999_among_its_like_is_kept(saved):
    microns = np.round(1e3 * MILLIMETRES)
    microns[5] = -999
    record = read_record(saved("\n".join(["x [um]", *map(str, microns)])))
    assert record.positions == pytest.approx(1e-6 * microns)


def test_a_monitor_that_falls_silent_is_not_replaced_by_its_neighbour(saved):
    silence = "".join(f"{turn},,0.1\n" for turn in range(1030, 1200))
    path = saved("turn,A1 [mm],sum\n" + rows("{},{},0.1") + silence)
    assert read_record(path, bpm="A1").positions == pytest.approx(1e-3 * MILLIMETRES)
    with pytest.raises(InputError, match="--bpm"):
        read_record(path)


def test_a_tfs_file_needs_no_temporary_folder(saved, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    record = read_record(saved("* TURN X\n$ %d %le\n" + rows("{} {}", 1e-3)))
    assert record.positions == pytest.approx(1e-3 * MILLIMETRES)


def test_a_damaged_file_is_read_or_refused_and_never_crashes(saved):
    random = np.random.default_rng(0)
    texts = [*SAME_DATA.values(), LONG, "@ DELAY %d 5\n* TURN X\n$ %d %le\n" + rows("{} {}", 1e-3)]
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


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("turn,time [s],A [mm],B [mm],sum\n0,0,1,2,9\n1,1,3,4,9\n", ["A", "B"]),
        ("turn,A_x,A_y,B_x,B_y\n0,.001,0,.002,0\n1,.003,0,.004,0\n", ["A_x", "B_x"]),
        ("turn,bpm,x [mm],y [mm]\n0,A,1,0\n0,B,2,0\n1,A,3,0\n1,B,4,0\n", ["A", "B"]),
    ],
)
def test_all_takes_each_monitor_of_the_plane_and_nothing_else(saved, text, names):
    records = read_records(saved(text), bpms=["all"])
    assert [record.monitor for record in records] == names
    assert np.array([record.positions for record in records]) == pytest.approx(
        np.array([[1, 3], [2, 4]]) / 1e3
    )


def test_one_unreadable_monitor_of_several_is_a_fault_of_its_own(saved):
    records = read_records(saved("turn,A,B,C\n0,.001,nan,.002\n1,.003,9.9e37,.004\n"), bpms=["all"])
    assert [bool(record.fault) for record in records] == [False, True, False]
