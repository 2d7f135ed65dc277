"""Imperfect data are fitted, and what they cannot tell gets no number."""

from dataclasses import replace

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking import fit_data


@pytest.fixture(scope="module")
def record(runs, measured):
    return measured(runs(), noise=3e-5)[0]


def part(record, kept):
    return replace(record, turns=record.turns[kept], positions=record.positions[kept])


def is_near(estimate, truth):
    return abs(estimate.value - truth) < 3 * estimate.error < abs(truth)


def test_missing_turns_and_glitches_do_no_harm(fit_of, study, record):
    positions = record.positions.copy()
    positions[[12, 150]] = 0.004, -0.025
    kept = np.random.default_rng(1).random(positions.size) > 0.2
    kept[[12, 150]], kept[:4], kept[60:90] = True, False, False
    with pytest.warns(PhysicsWarning, match="lie far from .* 1 of x") as caught:
        fit = fit_of(study, [part(replace(record, positions=positions), kept)])
    assert len(caught) == 2
    assert is_near(fit.detuning, 1500)
    assert fit.shots[0].echo.value == pytest.approx(0.365, abs=0.02)


def test_one_delay_gives_no_diffusion(fit_of, study, record):
    fit = fit_of(study, [record])
    assert fit.diffusion.as_json() == {
        "value": None,
        "error": None,
        "reason": "it needs echoes at two or more delays",
    }
    assert fit.assumed_emittance is None


def test_a_small_kick_gives_no_emittance_and_says_that_it_takes_the_studys(
    fit_of, study, runs, measured
):
    fit = fit_of(study, measured(runs({"dipole.kick_sigma": 0.3}), 3e-6))
    assert fit.emittance.value is fit.kick_sigma.value is None
    assert fit.assumed_emittance == 4e-6
    assert "4 µm ± 10%" in fit.notes[0]
    assert is_near(fit.detuning, 1500)
    assert fit.detuning.error == pytest.approx(150, rel=0.2)


def test_positions_without_a_unit_give_only_what_the_shape_holds(fit_of, study, record):
    fit = fit_of(study, [replace(record, positions=7e4 * record.positions, in_metres=False)])
    assert is_near(fit.tune_spread, 0.006)
    assert is_near(fit.kick_sigma, 2)
    assert fit.emittance.value is fit.detuning.value is None
    assert "--unit" in fit.detuning.reason


def test_a_beam_that_does_not_decohere_gives_its_tune_alone(fit_of, study, runs, measured):
    fit = fit_of(study, measured(runs({"ring.detuning": 0, "quadrupole.q": 0}), 3e-5))
    assert fit.centroid_tune.value == pytest.approx(5.29, abs=1e-4)
    assert fit.detuning.value is fit.emittance.value is fit.shots[0].echo.value is None


def test_without_an_echo_the_first_signal_still_counts(fit_of, study, runs, measured, record):
    silent = measured(runs({"quadrupole.q": 0}), 3e-5)[0]
    for data in (silent, part(record, slice(90))):
        fit = fit_of(study, [data])
        assert is_near(fit.detuning, 1500)
        assert fit.shots[0].echo.value is fit.q.value is None


@pytest.mark.filterwarnings("ignore:The fit is poor")
def test_a_wrong_delay_is_noticed(fit_of, study, record):
    with pytest.warns(PhysicsWarning, match="peaks on turn 20.*Check the delay of 60 turns"):
        fit_of(study, [replace(record, delay=60)])


@pytest.mark.parametrize("kick", [0.5, 3, 20, 100])
def test_a_kick_with_no_lens_needs_no_delay_and_no_kickers(study, kick):
    """The data are the closed form of a Gaussian beam's decoherence."""
    turns, emittance, detuning = np.arange(1500), 4e-6, -100 / np.hypot(2, kick)
    p = 1 - 2j * np.pi * detuning * emittance * 4 * turns
    z = np.exp(2j * np.pi * 0.33 * turns + kick**2 / 2 * (1 / p - 1)) / p**2
    noises = np.random.default_rng(0).normal(0, 0.005, (2, turns.size))
    bare = study.with_values({"dipole": None, "quadrupole": None, "echo.delay": None})
    near = bare.with_values({"ring.detuning": 3 * detuning, "ring.beta": [0.1, 0.1]})
    fit = fit_data(near, list(kick * np.sqrt(0.1 * emittance) * (z.imag + noises)))
    assert is_near(fit.detuning, 4 * detuning)
    assert is_near(fit.centroid_tune, 5.33 + 4 * detuning * emittance * (2 + kick**2 / 2))
    assert (fit.shots[0].delay, fit.q.reason, fit.quality.poor) == (
        None,
        "no lens has fired",
        False,
    )
    assert fit.plot().axes


def test_a_misfit_keeps_the_solution_and_widens_the_errors(fit_of, study, runs, measured):
    (exact,) = measured(runs({"ring.detuning": 50, "quadrupole.q": 0, "echo.turns": 1500}), 1e-4)
    exact = replace(exact, delay=None, q=0.0)
    swings = (exact.positions - 1e-3) * (1 - 0.1 * np.cos(exact.turns / 90))
    plain = fit_of(study, [exact])
    with pytest.warns(PhysicsWarning, match="poor.* The likely cause is a beam of another shape"):
        bent = fit_of(study, [replace(exact, positions=swings)])
    assert is_near(bent.detuning, 50)
    assert bent.as_json()["centroid_tune"]["poor"] is True
    assert "A poor fit" in repr(bent)
    assert bent.centroid_tune.error < 5 * plain.centroid_tune.error
    assert np.std(bent.shots[0].positions - bent.shots[0].model) < 1.5e-4
    assert bent.measured.shots[0].decoherence.value == pytest.approx(400, rel=0.2)


def test_a_wrong_unit_or_side_of_the_half_integer_is_noticed(fit_of, study, record):
    with pytest.warns(PhysicsWarning, match="times the study's"):
        fit_of(study, [replace(record, positions=10 * record.positions)])
    with pytest.warns(PhysicsWarning, match="other sign"):
        fit = fit_of(study.with_values({"ring.tunes": [5.71, 5.41]}), [record])
    assert is_near(fit.detuning, -1500)


@pytest.mark.filterwarnings("ignore:.*no delay is given")
def test_a_delay_is_never_guessed_for_several_files(fit_of, study, record, tmp_path):
    assert fit_of(study, [replace(record, delay=None)]).shots[0].delay_source == "study"
    arrays = [record.positions, record.positions + 1e-4]
    with pytest.raises(InputError, match="shot 1: gives no delay"):
        fit_data(study, arrays)
    with pytest.raises(InputError, match="3 times for 2 files"):
        fit_data(study, arrays, delays=[100, 100, 100])
    with pytest.raises(InputError, match="delay = 0 must be"):
        fit_data(study, arrays, delays=[0])
    np.savetxt(tmp_path / "x.csv", record.positions, header="delay = 7\nx")
    with pytest.warns(PhysicsWarning, match="overrides its header's delay of 7"):
        assert fit_data(study, tmp_path / "x.csv", delays=[100]).shots[0].delay == 100


def test_data_that_cannot_be_fitted_are_refused(study, record):
    noise = np.random.default_rng(0).normal(0, 3e-5, record.turns.size)
    late = np.concatenate([1e-3 + noise[:40], record.positions[:-40]])
    for data, options, words in (
        (noise, {}, "no oscillation"),
        (0 * noise, {}, "never change"),
        (late, {"kick_turn": 0}, "starts 4[01] turns after .* --kick-turn"),
        (record.positions, {"kick_turn": 5000}, "4999 turns before"),
        ([record.positions] * 2, {}, "same data"),
        (["shot.csv"] * 51, {}, "1 to 50 data files"),
        (record.positions, {"action": "3 V"}, "action"),
        (record.positions, {"action": -1e-6}, "action"),
    ):
        with pytest.raises(InputError, match=words):
            fit_data(study, data, **options)


def test_a_files_warnings_and_the_monitor_in_a_place_travel_with_the_fit(study, record, tmp_path):
    cells = [f"{x:.7f}" for x in record.positions]
    cells[30] = "9.91E37"
    for name in ("B2", "C3"):
        rows = (f"{turn},0,{cell}" for turn, cell in enumerate(cells))
        (tmp_path / name).write_text("\n".join([f"turn,A1,{name}", *rows]))
    with pytest.warns(PhysicsWarning, match="line 32, turn 30"):
        fit = fit_data(study, tmp_path / "B2", bpm=3)
    assert is_near(fit.detuning, 1500)
    assert "line 32" in fit.warnings[0]
    assert 'The place given with --bpm is that of "B2".' in fit.notes
    with pytest.raises(InputError, match="must share one monitor"):
        fit_data(study, [tmp_path / "B2", tmp_path / "C3"], bpm=3)


@pytest.mark.parametrize("tune", [5.21, 5.29])
def test_every_second_turn_gives_the_tune_in_the_studys_quarter(
    fit_of, study, runs, measured, tune
):
    (record,) = measured(runs({"ring.tunes": [tune, 5.41]}), 3e-5)
    near = study.with_values({"ring.tunes": [tune + 0.01, 5.41]})
    with pytest.warns(PhysicsWarning, match="one turn in 2"):
        fit = fit_of(near, [part(record, slice(None, None, 2))])
    assert is_near(fit.tune, tune)
    assert is_near(fit.detuning, 1500)
