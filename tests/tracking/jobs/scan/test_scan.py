import json

import numpy as np
import pytest
import xarray as xr

from kickers.errors import InputError, PhysicsWarning
from tracking import load_scan, run_echo, run_scan
from tracking.engines.theory.height import echo_height
from tracking.jobs.echo.run import run_experiment
from tracking.jobs.scan import point
from tracking.jobs.scan.picture import scan_figure

SHEAR = 2 * np.pi * 4e-6 * 500


def test_each_point_is_the_echo_of_its_own_study(quick):
    axes = {"quadrupole.q": [0.1, 0.0, 0.05], "ring.detuning": [600, 500]}
    dataset = run_scan(quick, axes).dataset
    assert dataset.amplitude.dims == tuple(axes)
    for q in axes["quadrupole.q"]:
        for detuning in axes["ring.detuning"]:
            values = {"quadrupole.q": q, "ring.detuning": detuning}
            alone, found = run_echo(quick.with_values(values)), dataset.sel(values)
            assert found.amplitude == alone.echo.amplitude
            assert found.engine == alone.engine == "fast"
            assert bool(found.amplitude > 0) == (q > 0)


def test_a_scan_of_the_lens_traces_the_closed_form(quick):
    study = quick.with_values({"echo.delay": 1000, "simulation.particles": 32768})
    result = run_scan(study, {"quadrupole.q": "0.005:0.02:4"})
    heights = [echo_height(3, q * SHEAR * 1000) for q in result.axes[0].values]
    assert result.dataset.amplitude.values == pytest.approx(heights, abs=0.012)
    assert result.as_json()["best"]["values"] == {"quadrupole.q": 0.02}


def test_a_failed_point_has_its_reason_and_the_rest_go_on(quick, tmp_path):
    axes = {"dipole.plate_radius": "40 mm,60 mm,35 mm", "dipole.shape": "arc"}
    with pytest.warns(PhysicsWarning, match="plate_radius = 60 mm.*failed"):
        result = run_scan(quick, axes, tmp_path / "scan")
    figures = json.loads(json.dumps(result.as_json(), allow_nan=False))
    assert figures["axes"] == {"dipole.plate_radius": [0.04, 0.06, 0.035], "dipole.shape": ["arc"]}
    assert figures["amplitude"][1] == figures["engine"][1] == [None]
    assert figures["amplitude"][0][0] == pytest.approx(figures["amplitude"][2][0], abs=1e-4)
    (failure,) = figures["failures"]
    assert failure["values"]["dipole.plate_radius"] == 0.06
    assert failure["reason"].startswith("dipole.plate_radius")
    assert load_scan(tmp_path / "scan").as_json() == figures


def test_an_error_that_nobody_foresaw_fails_only_its_point(quick, monkeypatch):
    def run_or_crash(study, *others):
        return run_experiment(study, *others) if study.quadrupole.q < 0.15 else 1 / 0

    monkeypatch.setattr(point, "run_experiment", run_or_crash)
    with pytest.warns(PhysicsWarning, match="and likewise at 1 more of the 3 points"):
        result = run_scan(quick, {"quadrupole.q": [0.2, 0.1, 0.3]})
    assert result.failures == dict.fromkeys((0, 2), "ZeroDivisionError: division by zero")
    assert result.best == 1


def test_a_scan_whose_points_all_fail_is_an_error_and_leaves_nothing(quick, tmp_path):
    study = quick.with_values({"beam.emittance_y": None})
    with pytest.raises(InputError, match=r"Every point failed.*beam.emittance_y is missing"):
        run_scan(study, {"quadrupole.q": [0.1, 0.2]}, tmp_path / "scan")
    assert not list(tmp_path.iterdir())


def test_points_that_the_fast_engine_refuses_are_announced_and_tracked_last(quick):
    study, told = quick.with_values({"ring.aperture": "10 mm", "simulation.particles": 512}), []
    with pytest.warns(PhysicsWarning, match="lost"):
        result = run_scan(study, {"dipole.kick_sigma": [5, 1]}, progress=lambda *a: told.append(a))
    assert result.as_json()["engine"] == ["compiled", "fast"]
    assert [steps for _, *steps in told] == [[0, 2], [1, 2], [2, 2], [0, 1], [1, 1]]
    assert "the fast engine refused" in told[3][0]
    with pytest.warns(PhysicsWarning, match="cannot run this study"):
        run_scan(study.with_values({"simulation.engine": "fast"}), {"dipole.kick_sigma": [5, 1]})


def test_the_file_is_labelled_for_plain_xarray(quick, tmp_path):
    axes = {"dipole.voltage": "5 kV:6 kV:2", "ring.tunes": "[0.3,0.41]", "dipole.ends": "no"}
    result = run_scan(quick, axes, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir())[-2:] == ["scan.nc", "scan.png"]
    dataset = xr.load_dataset(tmp_path / "scan.nc")
    assert dataset["dipole.voltage"].units == "V"
    assert dataset.format == 1
    where = {"dipole.voltage": 6000, "ring.tunes": "[0.3, 0.41]", "dipole.ends": "false"}
    assert dataset.amplitude.sel(where) == result.dataset.amplitude[1, 0, 0] > 0.3
    assert load_scan(tmp_path / "scan.nc").study == quick.resolved()


def test_a_run_is_not_taken_for_a_scan(quick, tmp_path):
    from tracking.jobs.echo.result_file import write_result

    write_result(run_echo(quick), tmp_path / "result.nc")
    with pytest.raises(InputError, match="not the result of a scan"):
        load_scan(tmp_path / "result.nc")


def test_the_picture_suits_the_number_of_axes(quick):
    study = quick.with_values({"simulation.particles": 256})
    axes = {"quadrupole.q": "0.05:0.15:5", "dipole.kick_sigma": "2:4:4", "echo.delay": "200,210"}

    def picture(count):
        result = run_scan(study, dict(list(axes.items())[:count]))
        return result.dataset.amplitude.values, scan_figure(result).axes

    amplitude, (curve,) = picture(1)
    assert list(curve.lines[0].get_ydata()) == list(amplitude)
    amplitude, (heat_map, _) = picture(2)
    assert (heat_map.collections[0].get_array() == amplitude.T).all()
    amplitude, (heat_map, _, curves) = picture(3)
    *_, kick, delay = np.unravel_index(amplitude.argmax(), amplitude.shape)
    assert (heat_map.collections[0].get_array() == amplitude[..., delay].T).all()
    assert list(curves.containers[1][0].get_ydata()) == list(amplitude[:, kick, 1])


def test_the_command_prints_json_and_finds_its_own_folder_again(stripline, quick_file):
    command = ("scan", quick_file, "--vary", "quadrupole.q=0.05:0.1:2", "--vary", "echo.delay=200")
    first = stripline(*command, "--json")
    figures = json.loads(first.stdout)
    assert figures["axes"] == {"quadrupole.q": [0.05, 0.1], "echo.delay": [200]}
    assert np.shape(figures["amplitude"]) == (2, 1)
    assert "Scanning: 2 of 2" in first.stderr
    again = stripline(*command)
    assert "Scanning" not in again.stderr
    assert f"Highest echo: {figures['best']['amplitude']:.3f}" in again.stdout
    assert figures["output"] in again.stdout
    other = stripline(*command, "--set", "simulation.seed=2", "-o", figures["output"])
    assert other.exit_code == 2
    assert "another scan" in other.stderr


@pytest.mark.parametrize("vary", [["quadrupole.q"], ["=1,2"], ["echo.delay=1", "echo.delay=2"]])
def test_the_command_refuses_a_bad_vary_and_writes_nothing(stripline, quick_file, vary):
    result = stripline("scan", quick_file, *(f"--vary={option}" for option in vary))
    assert result.exit_code == 2
    assert "--vary" in result.stderr
    assert list(quick_file.parent.iterdir()) == [quick_file]
