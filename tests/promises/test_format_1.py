"""Files of format 1, as the first release wrote them. Every later release must open them whole."""

from pathlib import Path

import numpy as np
import pytest

from tracking import fit_data, load_result, load_scan, load_study, run_echo

SAMPLES = Path(__file__).parent / "format_1"


def test_a_plain_study_gives_its_echo():
    study = load_study(SAMPLES / "smooth.toml")
    echo = run_echo(study.with_values({"simulation.engine": "theory"})).echo
    assert (echo.amplitude, echo.turn) == (pytest.approx(0.450566, abs=1e-4), 1999)


def test_a_study_with_every_kind_of_value_opens_whole():
    study = load_study(SAMPLES / "every_key.toml")
    assert (study.beam.mass, study.beam.charge, study.beam.current) == (1875.6e6, 1, 2e-6)
    assert study.ring.files == (SAMPLES / "ring.seq", SAMPLES / "optics.str")
    assert (study.ring.knobs, study.ring.tune_knobs) == ({"ksd": 0.2}, ("kf", "kd"))
    assert (study.dipole.shape, study.dipole.width, study.dipole.kick_sigma) == ("flat", 0.02, 2)
    assert study.dipole.plate_offsets == ((0, 5e-4), (0, 0))
    assert (study.dipole.pulse.flat_top, study.dipole.pulse.delay) == (1.8e-6, -1e-8)
    assert (study.quadrupole.train, study.quadrupole.terms) == ((1, -1), 100)
    assert study.quadrupole.pulse.file == SAMPLES / "scope.csv"
    assert (study.diffusion.d1, study.monitor.noise, study.limits.losses) == (2e-16, 5e-5, 0.01)


def test_a_result_opens_whole_and_saves_again(tmp_path):
    result = load_result(SAMPLES / "result.nc")
    assert (result.engine, result.kick_sigma, result.q) == (
        "xsuite",
        pytest.approx(3),
        pytest.approx(0.15),
    )
    assert (
        result.envelope[result.echo.turn] == result.echo.amplitude == pytest.approx(0.45, abs=0.1)
    )
    assert (result.echo.peak, result.echo.peak_turn) == (result.echo.amplitude, result.echo.turn)
    assert [echo.order for echo in result.later_echoes] == [2]
    assert result.signal.centroid.shape == (4, 560)
    assert np.array_equal(result.signal.alive, [512] * 560)
    assert result.signal.snapshots[260].shape == (2, 512)
    assert result.collective.current == 1e-9
    assert result.study.echo.delay == 130
    result.save(tmp_path)
    assert load_result(tmp_path).as_json() == result.as_json()


def test_a_scan_opens_whole():
    scan = load_scan(SAMPLES / "scan.nc")
    figures = scan.as_json()
    assert figures["axes"] == {"quadrupole.q": [0.01, 0.02], "dipole.plate_radius": [0.04, 0.06]}
    assert figures["amplitude"][1] == [pytest.approx(0.45, abs=0.02), None]
    assert figures["peak"] == figures["amplitude"]
    assert "plate_radius" in figures["failures"][0]["reason"]
    assert scan.study.echo.delay == 1000


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
def test_a_centroid_table_is_still_fitted():
    fit = fit_data(load_result(SAMPLES / "result.nc").study, [SAMPLES / "centroid.tfs"])
    assert fit.tune_spread.value == pytest.approx(500 * 4e-6, rel=0.1)
