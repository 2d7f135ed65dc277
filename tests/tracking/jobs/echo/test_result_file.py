import json
import resource
import signal

import numpy as np
import pytest
import xarray as xr

from kickers import InputError
from tracking import load_result, run_echo


@pytest.fixture(scope="module")
def result(smooth):
    values = {"simulation.particles": 2048, "echo.delay": 300, "echo.turns": 1900}
    return run_echo(smooth.with_values(values | {"quadrupole.q": 0.04}), snapshots=True)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results") / "Données d'écho"
    result.save(folder)
    return folder


def test_a_saved_result_opens_whole(result, folder):
    opened = load_result(folder)
    assert opened.as_json() == result.as_json()
    assert len(opened.later_echoes) == 2
    assert opened.study == result.study
    assert np.array_equal(opened.envelope, result.envelope)
    assert np.array_equal(opened.signal.centroid, result.signal.centroid)
    assert list(opened.signal.snapshots) == [1, 300, 450, 600]
    assert np.array_equal(opened.signal.snapshots[600], result.signal.snapshots[600])


def test_the_study_in_a_result_gives_that_result_again(result, folder):
    assert run_echo(load_result(folder).study).echo.amplitude == pytest.approx(
        result.echo.amplitude, abs=1e-4
    )


def test_the_file_stands_alone_in_xarray(result, folder):
    dataset = xr.load_dataset(folder / "result.nc")
    assert dataset.attrs["format"] == 1
    assert "xtrack" in json.loads(dataset.attrs["versions"])
    assert dataset.envelope.sel(turn=result.echo.turn) == dataset.attrs["echo_amplitude"]
    assert dataset.x.attrs["units"] == "m"


def test_a_newer_format_is_named(folder, tmp_path):
    xr.load_dataset(folder / "result.nc").assign_attrs(format=2).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(InputError, match=r"new\.nc: format = 2 is newer .* Upgrade"):
        load_result(tmp_path / "new.nc")


def test_a_damaged_file_is_named(folder, tmp_path):
    (tmp_path / "cut.nc").write_bytes((folder / "result.nc").read_bytes()[:5000])
    with pytest.raises(InputError, match=r"cut\.nc: is damaged"):
        load_result(tmp_path / "cut.nc")


@pytest.mark.parametrize("room", [1000, 250_000])
def test_a_full_disk_leaves_the_earlier_run_and_nothing_else(result, folder, room):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        for target in (folder, folder.parent / "new"):
            with pytest.raises(InputError, match="cannot be written"):
                result.save(target, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert list(folder.parent.iterdir()) == [folder]
