"""Each reading of a study asks the disk again, as a new process would."""

import subprocess
import sys

import pytest

from kickers import PhysicsWarning
from tests.lattices.samples import LINE
from tracking.experiment import rings
from tracking.study.study import parse_study

STUDY = """
[beam]
particle = "proton"
kinetic_energy = "2.5 MeV"
[ring]
files = ["ring.madx"]
"""
SLOW = {"xtrack", "xobjects", "xpart", "xfields", "xsuite", "cpymad"}


@pytest.fixture
def ring(tmp_path, monkeypatch):
    monkeypatch.setenv("STRIPLINE_CACHE", str(tmp_path / "cache"))
    (tmp_path / "ring.madx").write_text(LINE + 'call, file = "optics.str";')
    (tmp_path / "optics.str").write_text("kf = 0.2;")
    return lambda values=None: rings.ring_of(parse_study(STUDY, tmp_path / "study.toml", values))


def stored(tmp_path):
    return {path: path.stat().st_ino for path in tmp_path.glob("cache/ring-*")}


def test_an_edited_called_file_gives_a_new_ring(ring, tmp_path):
    before = ring()
    (tmp_path / "optics.str").write_text("kf = 0.201;")
    assert ring().optics.tunes[0] > before.optics.tunes[0] + 1e-4
    assert len(stored(tmp_path)) == 2


def test_a_damaged_file_is_rebuilt(ring, tmp_path):
    before = ring()
    (path,) = stored(tmp_path)
    path.write_bytes(damaged := path.read_bytes().replace(b"Quadrupole", b"Quadrupolf"))
    assert ring().stripped_json == before.stripped_json
    assert path.read_bytes() != damaged


def test_a_kept_ring_repeats_its_warnings(ring, tmp_path):
    (tmp_path / "optics.str").write_text("kf := 0.2 + forgotten;")
    files = []
    for _ in range(2):
        with pytest.warns(PhysicsWarning, match="never sets forgotten"):
            ring()
        files.append(stored(tmp_path))
    assert files[0] == files[1] != {}


def test_a_ring_whose_file_changes_as_it_is_built_is_not_kept(ring, tmp_path, monkeypatch):
    build = rings.load_ring

    def edited_first(**settings):
        (tmp_path / "optics.str").write_text("kf = 0.201;")
        return build(**settings)

    monkeypatch.setattr(rings, "load_ring", edited_first)
    ring()
    assert not stored(tmp_path)


def test_a_deck_that_runs_a_program_is_not_kept(ring, tmp_path):
    (tmp_path / "optics.str").write_text('system, "true";')
    ring()
    assert not stored(tmp_path)


def test_a_repeated_echo_loads_neither_tracking_code_and_gives_the_same(
    examples, stripline, tmp_path
):
    words = ["echo", str(examples / "iota_echo.toml"), "-o"]
    assert stripline(*words, "first").exit_code == 0
    script = (
        "import atexit, sys; from tracking.cli import main;"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )

    def slow_imports():
        command = [sys.executable, "-c", script, *words, "again", "--force"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return SLOW & set(done.stdout.split())

    # This process may have had in memory what the disk lacks, and then a second try is needed.
    assert not (slow_imports() and slow_imports())
    for name in ("centroid.tfs", "report.html"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "first" / name).read_bytes()
