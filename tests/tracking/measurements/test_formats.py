"""The control rooms' formats, against the numbers that were put into them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import sdds
import turn_by_turn as tbt

from kickers.errors import InputError
from tests.tracking.measurements.one import read_record
from tracking.measurements.records import read_records

X = np.round(3 * np.sin(1.8 * np.arange(40)), 3)
OTHER = np.round(np.cos(np.arange(40)), 3)


def write_package(path, form, bunches=(0,), x=X):
    frames = [
        pd.DataFrame([OTHER, (1 + index) * x], index=["BPM.A", "BPM.B"])
        for index in range(len(bunches))
    ]
    matrices = [tbt.TransverseData(X=frame, Y=0 * frame) for frame in frames]
    tbt.write(path / "shot", tbt.TbtData(matrices, x.size, list(bunches)), datatype=form)
    (written,) = path.iterdir()
    return written


def write_sdds(path, parameters, arrays, units=None):
    definitions = [sdds.classes.Parameter(name, "llong") for name in parameters]
    for name, values in arrays.items():
        kind = {"U": "string", "i": "long", "f": "double"}[np.asarray(values).dtype.kind]
        definitions.append(sdds.classes.Array(name, kind, units=units))
    sdds.write(
        sdds.SddsFile("SDDS1", None, definitions, [*parameters.values(), *arrays.values()]), path
    )
    return path


def write_hdf5(path, datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values
    return path


FORMS = ["lhc", "sps", "doros", "doros_positions", "ascii"]


@pytest.mark.parametrize("form", FORMS)
def test_every_option_acts_on_every_format_or_is_refused(tmp_path, form):
    path = write_package(tmp_path, form)
    record = read_record(path, bpm="bpm.b")
    assert not record.in_metres
    assert record.positions == pytest.approx(X, abs=1e-5)
    record = read_record(path, bpm="2", bunch=0, unit="mm", kick_turn=10)
    assert (record.in_metres, record.turns[0], record.monitor) == (True, -10, "BPM.B")
    assert record.positions == pytest.approx(1e-3 * X, abs=1e-8)
    for bpm in (None, "BPM.C", "3"):
        with pytest.raises(InputError, match=r"BPM\.A, BPM\.B\. Choose one with --bpm"):
            read_record(path, bpm=bpm)
    with pytest.raises(InputError, match="no single bunch 4"):
        read_record(path, bpm="BPM.B", bunch=4)


@pytest.mark.parametrize("form", FORMS)
def test_codes_are_left_out_in_every_format(tmp_path, form):
    x = X.copy()
    x[[3, 8, 9, 20]] = np.nan, -999.9, 9.91e37, np.inf
    record = read_record(write_package(tmp_path, form, x=x), bpm="BPM.B", unit="mm")
    assert record.turns.tolist() == np.delete(np.arange(40), [3, 8, 9, 20]).tolist()
    assert record.positions == pytest.approx(1e-3 * X[record.turns], abs=1e-8)
    assert "turn 8: -999.9 is a code" in record.warnings[-2]


def test_a_bunch_is_chosen_by_its_number(tmp_path):
    path = write_package(tmp_path, "lhc", bunches=(20, 1))
    assert read_record(path, bpm="BPM.B", bunch=1).positions == pytest.approx(2 * X)
    with pytest.raises(InputError, match=r"20, 1\. Choose one with --bunch"):
        read_record(path, bpm="BPM.B")


def test_a_booster_file_is_read_in_the_unit_that_it_states(tmp_path):
    parameters = {"acqStampMilli": 10**12, "nbOfCapBunches": 1, "nbOfCapTurns": X.size}
    arrays = {"horBunchId": [1, 2], "bpmNames": ["BR1.A", "BR1.B"]}
    for plane in ("hor", "ver"):
        arrays[f"{plane}PositionsConcentratedAndSorted"] = np.concatenate([OTHER, X])
    record = read_record(write_sdds(tmp_path / "shot", parameters, arrays, "mm"), bpm="BR1.B")
    # From its version 1.5, turn_by_turn mirrors the Booster's x.
    assert record.positions * np.sign(record.positions[1]) == pytest.approx(1e-3 * X)


@pytest.mark.parametrize(
    ("names", "planes"),
    [(["V1.V", "H2.H"], [3, 1]), (["V1.v", "H2.h"], [1, 0]), (["V1", "H2"], [3, 1])],
)
def test_a_vertical_sps_monitor_is_not_taken_for_a_horizontal_one(tmp_path, names, planes):
    arrays = {"MonNames": names, "MonPlanes": planes, names[0]: OTHER, names[1]: X}
    path = write_sdds(tmp_path / "shot", {"timestamp": 10**18, "nbOfTurns": 40}, arrays)
    for bpm in (None, "H2", names[1]):
        assert read_record(path, bpm=bpm).positions == pytest.approx(X)
    with pytest.raises(InputError, match="V1"):
        read_record(path, bpm="V1")


@pytest.mark.parametrize(
    "datasets",
    [
        {"N:IBA1CV": OTHER, "N:IBB1RH": X, "N:IBB1RS": OTHER, "N:IBC1RH": OTHER[:9], "state/a": 1},
        {"A1C/Vertical": OTHER, "B1R/Horizontal": X, "C1R/Horizontal": OTHER[:9], "NL/a": 1},
    ],
)
def test_an_iota_monitor_keeps_its_own_turns_whatever_the_others_lack(tmp_path, datasets, caplog):
    path = write_hdf5(tmp_path / "shot.h5", datasets)
    for bpm in ("IBPMB1R", "b1r", "2"):
        assert read_record(path, bpm=bpm).positions == pytest.approx(X)
    assert caplog.text == ""
    with pytest.raises(InputError, match=r"IBPMA1C has no horizontal .* IBPMB1R, IBPMC1R"):
        read_record(path, bpm="IBPMA1C")


def test_doros_gives_the_positions_that_it_acquired_and_counts_only_in_their_absence(tmp_path):
    counts = (2e8 * X).astype("int32")
    datasets = {"METADATA/version": 1, "B/horPositions": [-1], "B/nbOrbitSamplesRead": 0}
    datasets |= {"A/horPositions": np.append(X, np.zeros(9)), "A/nbOrbitSamplesRead": [40]}
    for name in "AB":
        datasets |= {f"{name}/horOscillationData": counts, f"{name}/nbOscillationSamplesRead": [40]}
    path = write_hdf5(tmp_path / "shot.h5", datasets)
    record = read_record(path, bpm="A", unit="mm")
    assert (record.positions, record.warnings) == (pytest.approx(1e-3 * X), ())
    record = read_record(path, bpm="B")
    assert record.positions == pytest.approx(counts)
    assert "raw counts" in record.warnings[0]


def test_an_ascii_file_may_have_rows_of_any_length_and_name_its_bunch(tmp_path):
    rows = [("1 BPM.V 0.5", OTHER), ("0 BPM.A 1.5", OTHER[:25]), ("0 BPM.B 2.5", X)]
    text = "#bunchid :7\n" + "".join(f"{head} {' '.join(map(str, x))}\n" for head, x in rows)
    (tmp_path / "shot").write_text(text, encoding="utf-16")
    assert read_record(tmp_path / "shot", bpm="BPM.B", bunch=7).positions == pytest.approx(X)
    with pytest.raises(InputError, match=r"BPM\.V has no horizontal"):
        read_record(tmp_path / "shot", bpm="BPM.V")


def test_a_superkekb_file_is_read_as_turn_by_turn_reads_it(tmp_path):
    def listed(values):
        return "{" + ",".join(map(str, values)) + "}"

    monitors = [
        f'("{name}"->{{{listed(x)},{listed(OTHER)},{listed(0 * x)}}})'
        for name, x in (("MQA1", OTHER), ("MQB2", X))
    ]
    text = "{" + ",".join(monitors) + "}"
    path = tmp_path / "shot.data"
    path.write_text("\\\n".join(text[start : start + 70] for start in range(0, len(text), 70)))
    theirs = tbt.read(path, datatype="superkekb").matrices[0].X.loc["MQB2"]
    assert read_record(path, bpm="MQB2").positions.tolist() == X.tolist() == theirs.tolist()


@pytest.mark.parametrize("form", ["lhc", "sps", "doros"])
def test_a_binary_file_that_is_cut_short_is_refused(tmp_path, form):
    path = write_package(tmp_path, form)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="cannot be read as such"):
        read_record(path, bpm="BPM.B")


@pytest.mark.parametrize("form", FORMS)
def test_the_vertical_plane_is_read_in_every_format(tmp_path, form):
    frames = {"X": [X, OTHER], "Y": [OTHER, -2 * X]}
    planes = {name: pd.DataFrame(rows, index=["BPM.A", "BPM.B"]) for name, rows in frames.items()}
    tbt.write(tmp_path / "shot", tbt.TbtData([tbt.TransverseData(**planes)], X.size), datatype=form)
    (path,) = tmp_path.iterdir()
    assert read_record(path, bpm="BPM.B", plane=1).positions == pytest.approx(-2 * X, abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "turn,x,y\n" + "".join(f"{n},{OTHER[n] / 1e3},{X[n] / 1e3}\n" for n in range(40)),
        "turn,plane,position\n"
        + "".join(f"{n},H,{OTHER[n] / 1e3}\n{n},V,{X[n] / 1e3}\n" for n in range(40)),
        '{("M"->{{' + ",".join(map(str, OTHER)) + "},{" + ",".join(map(str, X / 1e3)) + "},{0}})}",
    ],
)
def test_the_vertical_plane_is_read_from_text(tmp_path, text):
    (tmp_path / "shot").write_text(text)
    assert read_record(tmp_path / "shot", plane=1).positions == pytest.approx(X / 1e3)


def test_a_horizontal_channel_is_never_taken_for_a_vertical_one(tmp_path):
    path = write_hdf5(tmp_path / "shot.h5", {"N:IBA1CV": OTHER, "N:IBB1RH": X})
    assert read_record(path, plane=1).positions == pytest.approx(OTHER)
    with pytest.raises(InputError, match="IBPMB1R has no vertical positions"):
        read_record(path, bpm="b1r", plane=1)
    (tmp_path / "x.csv").write_text(
        "turn,x\n" + "".join(f"{n},1e-{n % 3 + 3}\n" for n in range(40))
    )
    with pytest.raises(InputError, match='Name the vertical position "y"'):
        read_record(tmp_path / "x.csv", plane=1)


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_all_its_monitors_or_those_listed(tmp_path, form):
    path = write_package(tmp_path, form)
    every, listed = (read_records(path, bpms=bpms) for bpms in (["ALL"], ["bpm.b", 1]))
    assert [record.monitor for record in every] == ["BPM.A", "BPM.B"]
    assert np.array([record.positions for record in listed]) == pytest.approx(
        np.array([X, OTHER]), abs=1e-5
    )
