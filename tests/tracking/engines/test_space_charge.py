"""Echoes with space charge, against a separate particle-in-cell code, Laslett and xfields."""

import math

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking import load_result, load_study, run_echo, run_scan
from tracking.experiment.prepare import prepare

EMITTANCE = 4e-6
BUNCHED = {"beam.bunched": True, "beam.momentum_spread": 1e-3, "ring.synchrotron_tune": 0.02}
unkicked_g_factor = pytest.mark.filterwarnings("ignore:.* is that of the unkicked beam")
noisy = pytest.mark.filterwarnings("ignore:.*The noise and the grid")


def charged(smooth, spread, shift, kick, q, delay, particles, values=None):
    given = {
        "ring.tunes": [0.29, 0.41],
        "ring.detuning": spread / EMITTANCE,
        "beam.tune_shift": shift,
        "dipole.kick_sigma": kick,
        "quadrupole.q": q,
        "echo.delay": delay,
        "simulation.particles": particles,
        "simulation.cores": 1,
    }
    return smooth.with_values(given | (values or {}))


@pytest.fixture(scope="module")
def brief(smooth):
    return charged(smooth, 0.008, 0.02, 2, 0.15, 30, 2048)


@pytest.mark.thorough
def test_a_shift_of_five_spreads_raises_the_echo_and_brings_it_early(smooth):
    result = run_echo(charged(smooth, 0.002, 0.01, 2, 0.1, 200, 2**15))
    assert (result.engine, result.collective.space_charge_tracked) == ("compiled", True)
    assert result.echo.amplitude == pytest.approx(0.463, abs=0.01)
    assert result.echo.turn == pytest.approx(386, abs=2)
    assert result.echo.before == pytest.approx(0.067, abs=0.01)
    assert 0 < result.signal.model_error < 0.02


@noisy
@pytest.mark.thorough
def test_a_beam_that_does_not_decohere_has_no_echo(smooth, tmp_path):
    with pytest.warns(PhysicsWarning, match="keeps the beam from decohering"):
        result = run_echo(charged(smooth, -0.002, 0.005, 2, -0.1, 200, 2**13))
    echo = result.echo
    assert (echo.found, echo.decohered, echo.amplitude, echo.turn) == (False, False, 0, None)
    assert (echo.peak, echo.before) == pytest.approx((0.630, 0.636), abs=0.01)
    assert "does not decohere" in repr(result)
    result.save(tmp_path)
    assert load_result(tmp_path).as_json() == result.as_json()
    assert "Gaussian beam before the kick" in (tmp_path / "report.html").read_text(encoding="utf-8")


@noisy
@unkicked_g_factor
@pytest.mark.filterwarnings("ignore:The images")
@pytest.mark.thorough
def test_a_first_signal_that_comes_back_by_itself_is_no_echo(examples):
    values = {"ring.detuning": -1000, "dipole.voltage": 1500, "quadrupole.voltage": 167}
    values |= {
        "simulation.particles": 2**14,
        "simulation.space_charge_kicks": 23,
        "echo.delay": 105,
    }
    with pytest.warns(PhysicsWarning, match="keeps the beam from decohering"):
        echo = run_echo(load_study(examples / "iota_intense.toml", values)).echo
    assert echo.peak > 2 * echo.before
    assert (echo.found, echo.decohered) == (False, False)


@noisy
@pytest.mark.parametrize("engine", ["compiled", "xsuite"])
@pytest.mark.parametrize("pipe", [None, 0.016])
def test_only_the_images_move_the_centroids_tune(smooth, engine, pipe):
    values = {"ring.aperture": pipe, "simulation.engine": engine, "echo.turns": 16}
    values |= {"simulation.space_charge_cell": 0.8, "simulation.space_charge_kicks": 13}
    with pytest.warns(PhysicsWarning, match="The run ends|decohering"):
        x, px, _, _ = run_echo(charged(smooth, 0, 0.02, 1, 0, 15, 2048, values)).signal.centroid
    phases = np.unwrap(np.angle((x - 1.2j * px) * np.exp(-2j * np.pi * 0.29 * np.arange(16))))
    # The image of a rod at x pulls with x/b², where the beam's own charge pushes with x/2σ².
    laslett = -0.02 * 2 * 1.2 * EMITTANCE / pipe**2 if pipe else 0
    assert np.polyfit(range(16), phases, 1)[0] / math.tau == pytest.approx(laslett, abs=1.5e-5)


@noisy
@unkicked_g_factor
@pytest.mark.parametrize(
    "bunching",
    [{}, BUNCHED | {"simulation.space_charge_slices": 5, "beam.particle": "4He2+"}],
)
@pytest.mark.thorough
def test_xfields_gives_the_same_signal(brief, bunching):
    values = {"simulation.space_charge_cell": 0.6, "simulation.space_charge_kicks": 13}
    study = brief.with_values(values | bunching | {"echo.delay": 16, "quadrupole.q": 0.25})
    ours, theirs, without = (
        run_echo(study.with_values(change)).envelope
        for change in (
            {},
            {"simulation.engine": "xsuite"},
            {"beam.tune_shift": 0} | dict.fromkeys(values),
        )
    )
    assert np.abs(ours - theirs).max() < 0.1 * np.abs(ours - without).max()


@pytest.mark.thorough
def test_a_noise_that_takes_the_echo_is_in_the_error_and_in_a_warning(smooth):
    values = {"simulation.space_charge_kicks": 13, "echo.turns": 1230}
    study = charged(smooth, 0.006, 0.015, 3, 0.01, 600, 1024, values)
    with pytest.warns(PhysicsWarning, match="The noise and the grid"):
        result = run_echo(study)
    # Half a million particles give 0.187.
    assert result.echo.peak < 0.12
    assert result.echo.peak + result.signal.model_error > 0.187
    assert prepare(study.with_values({"simulation.particles": None})).particle_count == 2**18


@noisy
def test_the_cores_change_nothing(brief):
    study = brief.with_values({"simulation.particles": 8200, "echo.delay": 10})
    one, two = (run_echo(study.with_values({"simulation.cores": n})) for n in (1, 2))
    assert np.array_equal(one.signal.centroid, two.signal.centroid)


@noisy
def test_the_keys_switch_it_and_the_other_engines_warn(brief):
    faint = brief.with_values({"beam.tune_shift": 1e-5})
    assert run_echo(faint).engine == "fast"
    assert run_echo(faint.with_values({"simulation.space_charge": True})).engine == "compiled"
    for change in ({"simulation.space_charge": False}, {"simulation.engine": "fast"}):
        with pytest.warns(PhysicsWarning, match="Neither is in the tracked echo"):
            assert run_echo(brief.with_values(change)).engine == "fast"
    with pytest.warns(PhysicsWarning, match="space_charge has no effect in the fast engine"):
        run_echo(faint.with_values({"simulation.space_charge": True, "simulation.engine": "fast"}))
    with pytest.warns(PhysicsWarning, match="space_charge_cell has no effect"):
        run_echo(faint.with_values({"simulation.space_charge_cell": 0.3}))
    with pytest.warns(PhysicsWarning, match="kicks = 3 is too few"):
        run_echo(brief.with_values({"simulation.space_charge_kicks": 3}))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"beam.tune_shift": None, "simulation.scattering": True}, "scattering needs beam.current"),
        ({"beam.tune_shift": 0.1, "beam.current": 1e-3}, "tune_shift contradicts current"),
        ({"simulation.space_charge_slices": 8}, "no meaning for a coasting beam"),
        (BUNCHED | {"beam.momentum_spread": 0}, "momentum_spread = 0 gives a bunch of no length"),
        ({"dipole.kick_sigma": 10, "simulation.space_charge_cell": 0.1}, "past the limit of 256"),
    ],
)
def test_what_cannot_be_tracked_is_refused_by_its_key(brief, values, words):
    with pytest.raises(InputError, match=words):
        run_echo(brief.with_values(values))


@noisy
def test_a_scan_tracks_the_points_whose_current_matters(brief):
    result = run_scan(brief, {"beam.tune_shift": [0, 0.02]}).as_json()
    assert result["engine"] == ["fast", "compiled"]
    assert result["peak"][1] == run_echo(brief).echo.peak
