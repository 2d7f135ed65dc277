"""Several monitors at once, with their faults, and the fit through the real ring."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.one_turn_map import Machine
from kickers.errors import InputError, PhysicsWarning
from tracking import fit_data, run_echo
from tracking.experiment.monitors import place_of
from tracking.experiment.rings import ring_of
from tracking.measurements.records import Record

pytestmark = pytest.mark.filterwarnings("ignore:.*([Tt]he monitor|are left out)")
MACHINE = Machine(tune=0.29, detuning=1500, d1=5e-16, particles=10_000)
SETTINGS = ((100, 0.08), (140, 0.03), (180, 0.045))


def read(z, beta, phase, random, noise=3e-5):
    return (np.sqrt(beta) * np.exp(1j * phase) * z).real + random.normal(2e-4, noise, z.size)


@pytest.fixture(scope="module")
def files():
    """Two monitors of which the study knows only the first one's β."""
    random, found = np.random.default_rng(3), []
    for delay, q in SETTINGS:
        z = MACHINE.shot(2, q, delay, random)
        found.append(
            [
                Record(
                    f"{delay}",
                    np.arange(z.size),
                    read(z, *optics, random),
                    delay=delay,
                    q=q,
                    monitor=name,
                )
                for name, optics in (("one", (1.2, 0)), ("two", (3, 1.1)))
            ]
        )
    return found


def test_two_monitors_give_their_gains_and_the_particles_of_the_beam(fit_of, study, files):
    fit = fit_of(study, files)
    second = fit.monitors[1]
    assert (second.gain, second.phase) == pytest.approx((np.sqrt(3 / 1.2), 1.1), abs=0.01)
    assert (second.offset, second.noise) == pytest.approx((2e-4, 3e-5), rel=0.25)
    for name, truth in (("tune", 5.29), ("detuning", 1500), ("emittance", 4e-6)):
        assert abs(getattr(fit, name).value - truth) < 3 * getattr(fit, name).error < 0.6 * truth
    assert not fit.quality.poor
    assert fit.quality.chi2 / fit.quality.dof == pytest.approx(1, abs=0.25)
    assert "the gain of one as exact" in fit.notes[-1]


def test_lenses_that_are_not_told_are_found(fit_of, study, files):
    without_strengths = [[replace(record, q=None) for record in records] for records in files]
    with pytest.warns(PhysicsWarning, match="q seem to differ"):
        fit = fit_of(study, without_strengths)
    assert abs(fit.q.value - 0.08) < 3 * fit.q.error < 0.04


@pytest.mark.thorough
def test_repeats_of_a_setting_are_combined(fit_of, study, runs, measured):
    results = runs()
    one, four = (fit_of(study, measured(results * count, 1e-4)) for count in (1, 4))
    assert [shot.repeats for shot in four.shots] == [4] * 4
    assert four.shots[0].combined_echo.error == pytest.approx(one.shots[0].echo.error / 2, rel=0.2)


@pytest.mark.thorough
def test_gaps_and_glitches_in_one_monitor_do_not_reach_the_other(fit_of, study, files):
    def spoilt(record):
        kept, positions = record.turns % 7 > 1, record.positions.copy()
        positions[[10, 201]] = 0.04
        return replace(record, turns=record.turns[kept], positions=positions[kept])

    whole, fit = (fit_of(study, each) for each in (files, [[a, spoilt(b)] for a, b in files]))
    assert fit.detuning.value == pytest.approx(whole.detuning.value, abs=whole.detuning.error)
    assert fit.monitors[1].gain == pytest.approx(whole.monitors[1].gain, abs=0.01)


def test_a_lattice_knows_its_monitors_in_any_spelling(example):
    ring = ring_of(example)
    assert len(ring.monitors) == 21
    for name in ("IBPMA1", "ibpma1_x", "IBPMA1C", "A1", "IBPMA1.H", "ibpma1_x_mm"):
        assert place_of(name, ring, 0) == pytest.approx(0.02), name
    assert place_of("IBPMA1_x", ring, 1) is place_of("BPM1", ring, 0) is None


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:About 2% of the kicked beam")
def test_iota_is_fitted_through_the_ring_with_its_faulty_monitors(
    stripline, example, examples, tmp_path
):
    ring, random = ring_of(example), np.random.default_rng(2)
    optics = {name.upper(): ring.optics_at(s) for name, s in ring.markers if name in ring.monitors}
    gains, noises = np.ones(21), np.full(21, 3e-5)
    gains[[3, 8]], noises[15] = (0, -1), 1e-3
    machine = {"quadrupole.voltage": 300, "diffusion.d0": 6e-15, "simulation.particles": 2**16}
    for delay in (310, 515):
        shot = {"echo.delay": delay, "echo.turns": 2 * delay + 150, "simulation.seed": delay}
        run = run_echo(example.with_values(machine | shot))
        x, px, *_ = np.linalg.solve(ring.optics_at(0).normalising, run.signal.centroid)
        columns = [
            read(gain * (x - 1j * px), at.beta[0], 2 * np.pi * at.phase[0], random, noise)
            for at, gain, noise in zip(optics.values(), gains, noises, strict=True)
        ]
        header = f"# delay = {delay}\n" + ",".join(optics)
        np.savetxt(f"{delay}.csv", np.transpose(columns), delimiter=",", header=header, comments="")

    wrong = ("--set=quadrupole.voltage=270", "--set=simulation.particles=65536")
    done = stripline(
        "fit",
        examples / "iota_echo.toml",
        "310.csv",
        "515.csv",
        "--bpm",
        "all",
        "--refine",
        *wrong,
        "--json",
    )
    found = json.loads(done.stdout)
    faults = {
        index: each["status"]
        for index, each in enumerate(found["monitors"])
        if each["status"] != "good"
    }
    assert faults == {3: "dead", 8: "reversed", 15: "noisy"}
    assert found["monitors"][8]["gain"] == pytest.approx(-1, abs=0.01)
    assert abs(found["q"]["value"] - run.q) < 2 * found["q"]["error"] < 0.1 * abs(run.q)
    assert abs(found["diffusion"]["value"] - 6e-15) < 2 * found["diffusion"]["error"] < 3e-15
    assert (found["refined"], found["engine"], found["quality"]["poor"]) == (True, "fast", False)


@pytest.mark.filterwarnings("ignore:.*(noise and the grid|too few for these tunes)")
@pytest.mark.thorough
def test_a_refined_fit_does_not_take_space_charge_for_diffusion(fit_of, study, measured):
    beam = {"beam.tune_shift": 0.015, "simulation.scattering": False, "ring.tunes": [0.29, 0.41]}
    beam |= {"simulation.engine": "auto", "simulation.particles": 8192, "quadrupole.q": 0.11}
    charged = study.with_values(
        beam | {"simulation.space_charge_cell": 0.6, "simulation.space_charge_kicks": 5}
    )
    runs = [
        run_echo(charged.with_values({"echo.delay": delay, "simulation.seed": delay}))
        for delay in (60, 110)
    ]
    fit = fit_of(charged, measured(runs, 2e-5), refine=True)
    assert abs(fit.diffusion.value) < 2 * fit.diffusion.error
    assert abs(fit.tune_spread.value - 0.006) < 3 * fit.tune_spread.error < 0.001
    assert abs(fit.q.value - 0.11) < 3 * fit.q.error < 0.04
    assert fit.quality.chi2 / fit.quality.dof == pytest.approx(1, abs=0.3)


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
def test_a_refined_fit_needs_no_detuning(fit_of, study, runs, measured):
    flat = {"ring.detuning": 0, "simulation.particles": 2048}
    tracked = study.with_values(flat | {"simulation.engine": "auto"})
    fit = fit_of(tracked, measured(runs(flat, delays=(100, 150)), 3e-5), refine=True)
    assert fit.centroid_tune.value == pytest.approx(5.29, abs=1e-4)
    assert (fit.refined, fit.detuning.value, fit.diffusion.value) == (True, None, None)


@pytest.mark.parametrize("spelling", ["bpm:{}", "bpm::{}", "BPM[{}]"])
def test_monitors_of_one_name_take_their_own_beta(study, tmp_path, spelling):
    (tmp_path / "ring.madx").write_text("""
        qf: quadrupole, l=0.3, k1=0.2; qd: quadrupole, l=0.3, k1=-1.65; bpm: monitor;
        b: sbend, l=1, angle=pi/4; d: drift, l=0.85; o: multipole, knl={0, 0, 0, 1000};
        cell: line=(qf, d, bpm, b, d, qd, d, bpm, b, d); ring: line=(o, 4*cell);
    """)
    values = {"ring": None, "ring.files": [str(tmp_path / "ring.madx")], "dipole": None}
    deck = study.with_values(values | {"quadrupole": None, "echo.delay": None})
    ring, random = ring_of(deck), np.random.default_rng(0)
    optics = [ring.optics_at(s) for name, s in ring.markers if name == "bpm"]
    machine = Machine(tune=ring.optics.tunes[0], detuning=ring.optics.detuning, d1=0)
    z, first = machine.shot(2, 0, 200, random), int("::" not in spelling)
    data = {
        spelling.format(first + n): read(
            z, optics[n].beta[0], math.tau * optics[n].phase[0], random
        )
        for n in (1, 2, 5)
    }
    fit = fit_data(deck, data)
    assert (
        abs(fit.detuning.value - machine.detuning) < 3 * fit.detuning.error < 0.4 * machine.detuning
    )
    assert [each.gain for each in fit.monitors] == pytest.approx([1, 1, 1], abs=0.01)
    with pytest.warns(PhysicsWarning, match="no monitor pickup, which sets the scale"):
        fit_data(deck, {"pickup": read(z, ring.optics_at(0).beta[0], 0, random)})


def test_the_theory_cannot_refine_itself(fit_of, study, files, tmp_path):
    with pytest.raises(InputError, match="leaves --refine nothing to track"):
        fit_of(study, files, refine=True)
    with pytest.raises(InputError, match="must be monitors' names or places"):
        fit_data(study, "shot.csv", bpm=["A1", None])
