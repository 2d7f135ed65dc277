"""The fit finds a machine that is not the study's, and its errors mean what they say."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.one_turn_map import Machine
from tracking import run_echo
from tracking.measurements.records import Record

MACHINE = {
    "ring.tunes": [5.283, 5.41],
    "ring.detuning": 1300,
    "beam.emittance_x": 4.5e-6,
    "quadrupole.q": 0.063,
    "diffusion.d0": 2e-15,
}
TRUTH = {"tune": 5.283, "detuning": 1300, "emittance": 4.5e-6, "q": 0.063, "diffusion": 2e-15}


def pulls(fit, truth):
    estimates = {name: getattr(fit, name) for name in truth}
    return np.array([(e.value - truth[name]) / e.error for name, e in estimates.items()])


def test_clean_data_give_back_the_machine_and_both_kinds_of_diffusion(
    fit_of, study, runs, measured
):
    results = runs(MACHINE | {"diffusion.d1": 3e-16}, delays=(100, 180))
    fit = fit_of(study, measured(results, noise=0))
    truth = TRUTH | {"d0": 2e-15, "d1": 3e-16, "kick_sigma": 2, "tune_spread": 1300 * 4.5e-6}
    truth["diffusion"] += 3e-16 * fit.diffusion_action / 4.5e-6
    for name, value in truth.items():
        assert getattr(fit, name).value == pytest.approx(value, rel=5e-4, abs=0), name
    for shot, result in zip(fit.shots, results, strict=True):
        assert shot.echo.value == pytest.approx(result.echo.amplitude, abs=1e-4)
        assert (shot.echo_turn, shot.offset) == (result.echo.turn, pytest.approx(1e-3, abs=1e-7))


@pytest.mark.thorough
def test_one_sigma_errors_cover_the_truth_two_times_in_three(fit_of, study, runs, measured):
    results = runs(MACHINE, delays=(60, 130))
    fits = [fit_of(study, measured(results, 2e-5, seed)) for seed in range(32)]
    found = np.array([pulls(fit, TRUTH) for fit in fits])
    # The rms of 32 pulls scatters by 0.125.
    assert np.sqrt(np.mean(found**2, axis=0)) == pytest.approx(np.ones(len(TRUTH)), abs=0.35)
    assert 0.8 < np.sqrt(np.mean(found**2)) < 1.25
    assert np.mean(np.abs(found) < 1) == pytest.approx(0.68, abs=0.12)
    assert np.mean([fit.shots[0].noise for fit in fits]) == pytest.approx(2e-5, rel=0.1)


@pytest.mark.thorough
def test_errors_count_the_noise_of_a_few_random_particles(fit_of, study, runs, measured):
    """That noise lies in the signal's band, where its rms says little of its harm."""
    (record,) = measured(runs(), noise=2e-5)
    shear, found = 2 * math.pi * 4e-6 * 1500, []
    for seed in range(8):
        random = np.random.default_rng(seed)
        z = random.normal(size=(10_000, 2)) @ [1, 1j] - 2j
        positions = []
        for turn in record.turns:
            z = z + 0.06j * z.real * (turn == 100)
            positions.append(z.real.mean() * math.sqrt(1.2 * 4e-6))
            z = z * np.exp(1j * (2 * math.pi * 0.29 + shear * abs(z) ** 2 / 2))
        fit = fit_of(study, [replace(record, positions=random.normal(positions, 2e-5))])
        assert fit.quality.chi2 / fit.quality.dof == pytest.approx(1, abs=0.3)
        found.append(pulls(fit, {"centroid_tune": 5.29 + 4 * 4e-6 * 1500, "tune_spread": 0.006}))
    assert 0.5 < np.sqrt(np.mean(np.square(found))) < 1.6


@pytest.mark.parametrize("key", ["d0", "d1"])
@pytest.mark.thorough
def test_noisy_xsuite_data_give_detuning_and_diffusion_within_the_errors(
    fit_of, study, runs, measured, key
):
    rate = {"d0": 2e-15, "d1": 5e-16}[key]
    values = MACHINE | {"diffusion.d0": 0, f"diffusion.{key}": rate, "simulation.engine": "xsuite"}
    results = runs(values | {"simulation.particles": 4096}, delays=(100, 200))
    fit = fit_of(study, measured(results, 5e-5))
    diffusion = rate * (fit.diffusion_action / 4.5e-6 if key == "d1" else 1)
    truth = {name: TRUTH[name] for name in ("tune", "detuning", "q")}
    assert abs(pulls(fit, truth | {"diffusion": diffusion})).max() < 3
    assert fit.assumed_emittance == 4e-6
    assert fit.detuning.error < 0.1 * 1300
    assert fit.diffusion.error < 0.25 * diffusion


@pytest.mark.parametrize(("tune", "detuning", "kick"), [(5.71, 1300, 2), (5.12, -900, -3)])
def test_the_study_picks_the_half_integer_and_the_data_the_sign(
    fit_of, study, runs, measured, tune, detuning, kick
):
    machine = {"ring.tunes": [tune, 5.41], "ring.detuning": detuning, "dipole.kick_sigma": kick}
    nearby = study.with_values({"ring.tunes": [tune + 0.1, 5.41], "ring.detuning": 2 * detuning})
    fit = fit_of(nearby, measured(runs(machine), 2e-5))
    assert abs(pulls(fit, {"tune": tune, "detuning": detuning})).max() < 3
    assert fit.detuning.error < 0.1 * abs(detuning)


def test_a_bunch_is_fitted_with_its_own_synchrotron_tune_and_momentum_spread(
    fit_of, study, runs, measured
):
    bunch = {"beam.bunched": True, "ring.chromaticity": [-15, 0], "ring.cross_detuning": -1000}
    machine = bunch | {"beam.momentum_spread": 1.2e-3, "ring.synchrotron_tune": 0.04}
    nearby = bunch | {"beam.momentum_spread": 1e-3, "ring.synchrotron_tune": 0.035}
    fit = fit_of(study.with_values(nearby), measured(runs(machine), 2e-5))
    assert abs(pulls(fit, {"tune": 5.29, "detuning": 1500})).max() < 3
    assert abs(pulls(fit, {"synchrotron_tune": 0.04, "chromatic_spread": 0.018})).max() < 3
    assert fit.shots[0].noise < 3e-5


@pytest.mark.thorough
def test_two_kicks_part_the_two_kinds_of_diffusion(fit_of, study, runs, measured):
    def shots(kick, q):
        values = {"dipole.kick_sigma": kick, "quadrupole.q": q, "diffusion.d1": 3e-16}
        records = measured(runs(values, delays=(100, 180)), 2.5e-4, seed=kick)
        return [replace(record, kick_sigma=kick, q=q) for record in records]

    one_kick = fit_of(study, shots(4, 0.03))
    assert one_kick.diffusion.value is not None
    assert one_kick.d0.value is one_kick.d1.value is None
    both = fit_of(study, shots(4, 0.03) + shots(2, 0.07))
    assert abs(pulls(both, {"d0": 0, "d1": 3e-16, "kick_sigma": 4, "q": 0.03})).max() < 3
    assert both.d1.error < 2e-16


@pytest.mark.thorough
def test_a_decay_from_chromaticity_leaves_the_echo_of_a_real_ring_its_number(
    fit_of, hard_kicked, measured
):
    coasting = hard_kicked.with_values({"beam.bunched": False, "dipole.voltage": 1500})
    result = run_echo(coasting.with_values({"simulation.particles": 2**16}))
    echo = fit_of(coasting, measured([result], 1e-5)).shots[0].echo
    assert abs(echo.value - result.echo.amplitude) < 3 * echo.error < 0.05


@pytest.mark.filterwarnings("ignore:.*(other plane's action|slow diffusion)")
@pytest.mark.parametrize(
    "faults",
    [
        pytest.param({"bend": -0.02}, marks=pytest.mark.thorough),
        pytest.param({"halo": (0.1, 4.0)}, marks=pytest.mark.thorough),
        pytest.param({"cross": -1500, "other_d1": 8e-16}, marks=pytest.mark.thorough),
        {
            "bend": -0.01,
            "halo": (0.25, 3.0),
            "jitter": (1e-3, 0.02, 0.01),
            "ripple": ((240, 5e-4), (2000, 3e-4)),
            "compression": 0.05,
        },
    ],
    ids=lambda faults: "-".join(faults),
)
def test_a_machine_that_is_not_ideal_gives_its_diffusion(fit_of, study, faults):
    machine = Machine(tune=0.29, detuning=1000, d1=8e-16, particles=2**16, **faults)
    random, delays, records = np.random.default_rng(1), (90, 130, 170), []
    for delay in delays:
        z = machine.shot(2.4, 8 / delay, delay, random)
        positions = machine.read(z, 1.2, 0.4, random.normal(0, 3e-5, z.size))
        records.append(Record(f"{delay}", np.arange(z.size), positions, delay=delay, q=8 / delay))
    fit = fit_of(study.with_values({"ring.cross_detuning": machine.cross}), records, action=2e-5)
    fading = machine.tune_diffusion(2.4, 8, delays)
    assert abs(pulls(fit, {"detuning": 1000})) < 3.5
    for found in (fit.tune_diffusion, fit.measured.tune_diffusion):
        assert abs(found.value - fading) < 3 * found.error < 0.4 * fading
    assert (fit.diffusion_action, fit.quality.poor) == (2e-5, False)
    assert fit.diffusion_range[0] < 4e-15 < fit.diffusion_range[1]
    assert fit.other_plane_share == pytest.approx(0.32 * bool(machine.cross), abs=0.1)
    if machine.bend:
        assert abs(pulls(fit, {"curvature": 2 * machine.bend * 1000 / 4e-6})) < 3
