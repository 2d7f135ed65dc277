"""Files whose names are not Unicode, such as "café" in Latin-1."""

import os
import sys

import pytest
import xarray as xr

from kickers.errors import InputError, PhysicsWarning
from lattices.files.atomic import write_text
from tracking import load_result, load_scan, load_study, run_echo, run_scan
from tracking.jobs.echo.result_file import write_result

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs names of any bytes")


@pytest.fixture
def study(smooth, tmp_path):
    folder = tmp_path / os.fsdecode(b"caf\xe9 %41")
    folder.mkdir()
    (folder / "study.toml").write_text(smooth.to_toml(), encoding="utf-8")
    (folder / "pulse.csv").write_text("Time (ns),Voltage (V)\n-100,0\n0,1\n1800,1\n1900,0\n")
    values = {"dipole.pulse.file": "pulse.csv", "simulation.particles": 2048, "simulation.cores": 1}
    return load_study(folder / "study.toml", values)


def test_a_result_names_its_files_exactly(study):
    result, path = run_echo(study), study.source.with_name("result.nc")
    write_result(result, path)
    loaded = load_result(path)
    assert loaded.echo == result.echo
    assert loaded.study.dipole.pulse.file == study.source.with_name("pulse.csv")
    assert "caf%E9 %2541" in xr.load_dataset(path, engine="h5netcdf").study


def test_a_scan_names_its_files_exactly(study, tmp_path):
    with pytest.warns(PhysicsWarning, match="does not exist"):
        result = run_scan(study, {"dipole.pulse.file": "pulse.csv,no.csv"}, tmp_path / "scan")
    assert str(study.source.with_name("no.csv")) in result.failures[1]
    assert load_scan(tmp_path / "scan").as_json() == result.as_json()


def test_a_study_that_could_not_find_its_file_again_is_not_written(study, tmp_path):
    with pytest.raises(InputError, match=r"pulse\.csv.*not valid Unicode"):
        write_text(tmp_path / "new.toml", study.to_toml(tmp_path))
    assert not (tmp_path / "new.toml").exists()
