import codecs
import pickle
import re

import numpy as np
import pytest

from kickers import InputError
from tracking import example_study, load_study, run_echo, write_example
from tracking.runtime.turns import MAX_TURNS
from tracking.study.study import MAX_STUDY_BYTES
from tracking.study.tables import MAX_PARTICLES


@pytest.fixture
def text(examples):
    return (examples / "iota_echo.toml").read_text(encoding="utf-8")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "Étude 1" / "My Study.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def test_the_example_is_read_in_si_units(example):
    assert example.beam.kinetic_energy == 2.5e6
    assert example.beam.emittance_x == pytest.approx(4.3e-6, abs=0)
    assert example.dipole.half_angle == pytest.approx(0.567232, abs=1e-6)
    assert (example.dipole.voltage, example.quadrupole.at) == (2200, 18.6)


def test_init_writes_the_example_of_the_repository(text, example, tmp_path):
    write_example(tmp_path / "study.toml")
    assert (tmp_path / "study.toml").read_text(encoding="utf-8") == text
    assert example_study() == example


def without_comments(text):
    return re.sub(r" *#.*", "", text)


SAVED_FORMS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows-1252": lambda text: (
        without_comments(text).replace(" um", " µm").replace(" deg", "°").encode("cp1252")
    ),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "capitals": lambda text: without_comments(text).upper(),
    "title": lambda text: "Echo study, second try\n\n" + text,
    "curly quotes": lambda text: re.sub(r'"(.*?)"', r"“\1”", text),
    "no quotes": lambda text: text.replace('"', ""),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text).replace(", 5", "; 5"),
    "fenced": lambda text: f"```toml\n{text}```\n",
    "a stray full stop": lambda text: text.replace('"proton"', '"Proton."'),
    "hyphens": lambda text: text.replace("_", "-"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_study_as_people_save_it_reads_like_a_clean_one(form, text, saved, example):
    assert load_study(saved(SAVED_FORMS[form](text))) == example


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"dipole.voltge": 1}, "dipole.voltge is not a known key. Did you mean dipole.voltage?"),
        ({"ring.delay": 1}, "Did you mean echo.delay?"),
        ({"dipol.voltage": 1}, "Did you mean dipole.voltage?"),
        ({"dipole.voltage.x": 1}, "dipole.voltage.x is not a known key"),
        ({"dipole.voltage": "3 m"}, 'dipole.voltage = "3 m" has the wrong unit'),
        ({"dipole.voltage": float("nan")}, "dipole.voltage = NaN is not a finite number"),
        ({"dipole.half_angle": 32.5}, "dipole.half_angle = 32.5 is read as radians"),
        ({"dipole.roll": 45.5}, "dipole.roll = 45.5 is read as 45.5 rad"),
        ({"dipole.roll": 2}, 'dipole.roll = 2 would be read as radians. Write "2 deg"'),
        ({"dipole.roll": "30 Grad"}, "may be a degree or a gon"),
        ({"dipole.pipe_radius": 25}, 'Give its unit, like "25 mm"'),
        ({"beam.kinetic_energy": 2.5}, "beam.kinetic_energy = 2.5 is read as 2.5 eV"),
        ({"beam.particle": "muon"}, 'beam.particle = "muon" is not known. Write "proton"'),
        ({"beam.bunched": "maybe"}, "is neither true nor false"),
        ({"beam.emittance_x": None}, "beam.emittance_x is missing. Add it to [beam]."),
        ({"beam.momentum_spread": 4e-3}, "beam.momentum_spread = 0.004 does not fit the RF bucket"),
        ({"quadrupole": None}, "quadrupole is missing"),
        ({"quadrupole.voltage": None}, "quadrupole.voltage is missing. Give it, or q."),
        ({"quadrupole.voltage": 1, "quadrupole.q": 0.1}, "quadrupole.q contradicts voltage"),
        ({"quadrupole.at": 19.0}, "quadrupole.at"),
        ({"quadrupole.pulse.rise": "1 ns"}, "quadrupole.pulse.flat_top is missing"),
        ({"quadrupole.pulse.flat_top": "-1 ns"}, "quadrupole.pulse.flat_top = -1e-09 s must be"),
        ({"quadrupole.pulse.flat_top": 0.5}, "Check the units of its times"),
        ({"ring.tunes": [5.29]}, "ring.tunes = [5.29] is not a pair"),
        ({"ring.beta": [1, 1]}, 'ring.beta has no meaning for lattice = "iota"'),
        ({"ring.lattice": None}, "ring.lattice is missing"),
        ({"monitor.at": "50 m"}, "monitor.at = 50 m is past the end of the ring"),
        ({"echo.delay": 1250}, "echo.delay = 1250 is past the last turn, 1249"),
        ({"echo.delay": 2.5}, "echo.delay = 2.5 is not a whole number"),
        ({"echo.turns": "1,250"}, "is ambiguous"),
        ({"echo.turns": MAX_TURNS + 1}, "is past the limit of 1,000,000"),
        ({"echo.turns": None, "echo.delay": MAX_TURNS}, "past the limit of 1,000,000"),
        ({"simulation.particles": MAX_PARTICLES + 1}, "is past the limit of 10,000,000"),
        ({"dipole.max_order": 61}, "dipole.max_order = 61"),
        ({"dipole.slices": 201}, "dipole.slices = 201"),
        ({"dipole.train": [1] * 1001}, "is past the limit of 1000 entries"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_wrong_value_is_refused_with_file_key_and_cause(values, message, example):
    with pytest.raises(InputError, match=r"iota_echo\.toml: .*" + re.escape(message)):
        run_echo(example.with_values(values))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("format = 2\n[wakes]\nz = 1", "format = 2 is newer than this version reads (1)"),
        ("[beam\nbunched = true", "line 1, '[beam', is not TOML"),
        (
            "[echo]\ndelay = 1\ndelay = 2",
            "line 3, 'delay = 2', is not TOML: cannot set a key twice",
        ),
        ("[echo]\ndelay = 1\nDelay = 2", "echo.delay is given twice"),
        ("[echo]\ndelay 500", "line 2, 'delay 500', is not TOML"),
        ("[echo]\nturns = 1,250", "Write 1250 or 1.250"),
        ("[ring]\ntunes = [5,29, 5,41]", "put ; between the two"),
        ("[echo]\ndelay = 1.000", "the point may mark thousands"),
        ("echo = 500", "echo = 500 is not a table"),
        ("a = " + "[" * 5000, "nests its lists too deeply"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "is not text"),
        ("#" * (MAX_STUDY_BYTES + 1), "past the limit of 1 MB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_faulty_file_is_refused_with_its_name(content, message, saved):
    with pytest.raises(InputError, match=r"My Study\.toml: .*" + re.escape(message)):
        load_study(saved(content))


def test_a_key_pushes_out_its_rival(example):
    changed = example.with_values({"dipole.kick_sigma": 2})
    assert (changed.dipole.kick_sigma, changed.dipole.voltage) == (2, None)
    assert example.dipole.voltage == 2200


def test_removing_a_key_adds_no_table(example):
    assert example.with_values({"dipole.pulse.delay": None}) == example


def test_numpy_numbers_are_numbers(example):
    tunes = (np.float32(5.25), np.float64(5.5))
    study = example.with_values({"ring.tunes": tunes, "echo.delay": np.int64(9)})
    assert (study.ring.tunes, study.echo.delay) == ((5.25, 5.5), 9)


def test_a_windows_path_that_looks_like_an_escape_is_a_path(saved):
    path = saved(r'ring.files = ["decks\ring.madx"]')
    assert load_study(path).ring.files == (path.parent / "decks" / "ring.madx",)


def test_paths_are_relative_to_the_study_and_follow_it_elsewhere(saved, tmp_path):
    path = saved('[ring]\nfiles = "decks\\My ring.madx"')
    study = load_study(path)
    assert study.ring.files == (path.parent / "decks" / "My ring.madx",)
    moved = tmp_path / "moved.toml"
    moved.write_text(study.to_toml(tmp_path), encoding="utf-8")
    assert "Étude 1/decks/My ring.madx" in moved.read_text(encoding="utf-8")
    assert load_study(moved) == study


def test_a_written_study_reads_back_and_keeps_its_comments(example, saved):
    study = example.with_values(
        {"dipole.voltage": 1234.5, "quadrupole.pulse.flat_top": "2 us", "ring.knobs.K.a": 1}
    )
    text = study.to_toml()
    assert load_study(saved(text)) == study
    assert 'emittance_x = "4.3 um"       # rms, geometric' in text
    assert 'flat_top = "2 us"' in text
    assert study.ring.knobs == {"K.a": 1}
    replaced = study.with_values({"quadrupole.pulse": {"flat_top": 1e-6}})
    assert load_study(saved(replaced.to_toml())) == replaced


def test_a_study_survives_pickling_with_its_source(example):
    copy = pickle.loads(pickle.dumps(example))
    assert (copy, copy.source) == (example, example.source)
