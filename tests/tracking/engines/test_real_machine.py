"""Gas, a halo, the further kinds of diffusion, ripple and jitter, in each engine."""

import math
from dataclasses import replace

import numpy as np
import pytest
import tfs
from scipy import constants

from kickers import InputError
from tracking import load_result, run_echo
from tracking.engines.envelope import amplitude_of
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of
from tracking.tracker.effects.gas import GasScattering

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
MU = math.tau * 4e-6 * 150
TORR = 101325 / 760
RIPPLE = {"ring.ripple": [["600 Hz", 3e-4], ["7.2 kHz", 2e-4, "30 deg"]]}


@pytest.fixture(scope="module")
def ring(smooth):
    def study(engine, delay=2000, particles=2**15, **values):
        kicks = {"dipole.kick_sigma": 2, "quadrupole.q": 0.35 / MU / delay, "echo.delay": delay}
        run = {"simulation.engine": engine, "simulation.particles": particles}
        own = {key.replace("__", "."): value for key, value in values.items()}
        return smooth.with_values({"ring.detuning": 150, **kicks, **run, **own})

    return study


@pytest.mark.parametrize(
    ("gas", "torr", "delay", "scatterings", "echo"),
    [
        ("N2", 1e-9, 10_000, 3.74e-6, 0.395),
        ("N2", 1e-8, 10_000, 3.74e-5, 0.247),
        ("N2", 1e-8, 2000, 3.74e-5, 0.399),
        ("H2", 1e-8, 10_000, 1.25e-5, 0.376),
    ],
)
def test_the_gas_fades_the_echo_as_a_separate_simulation_found(
    ring, gas, torr, delay, scatterings, echo
):
    values = dict(gas__pressure=f"{torr} Torr", gas__composition={gas: 1}, ring__aperture="24 mm")
    for engine in ("theory", "fast"):
        run = run_echo(ring(engine, delay, 2**16, **values))
        assert run.gas.scatterings == pytest.approx(scatterings, rel=3e-3)
        assert run.echo.amplitude == pytest.approx(echo, abs=0.01)


def test_the_gas_adds_to_the_emittance_and_takes_particles_as_the_cross_section_says(ring):
    values = dict(gas__pressure="1e-6 Torr", gas__composition="Ar", gas__temperature="77 K")
    study = ring("theory", particles=2**16, ring__aperture="6 mm", **values)
    experiment, estimate = prepare(study), run_echo(study).gas
    # Rutherford's law for 2.5 MeV protons, from θa to the 5 mrad that the aperture takes.
    particle, turns = experiment.ring.particle, experiment.turns
    atoms = 1e-6 * TORR / (constants.k * 77) * 40
    strength = 4 * math.pi * atoms * 18 * 19 * (1.43996e-9 / particle.beta / particle.momentum) ** 2
    screening = 1.97327e-7 / particle.momentum / (0.885 * 5.29177e-11 / 18 ** (1 / 3))
    square = screening**2 * (1.13 + 3.76 * (18 / 137.036 / particle.beta) ** 2)
    loss = strength / (square + 0.005**2)
    growth = 1.2 / 4 * strength * (math.log1p(0.005**2 / square) - 0.005**2 / (square + 0.005**2))
    assert estimate.lifetime == pytest.approx(40 / particle.speed / loss, rel=1e-4)
    assert estimate.emittance_growth == pytest.approx((growth, growth), rel=1e-4)

    (gas,) = (each for each in run_of(experiment).effects if isinstance(each, GasScattering))
    gas = replace(gas, lengths=dict.fromkeys(range(turns // 4), 1))
    actions = np.hstack([gas.steps(turn)[1] for turn in gas.turns]).reshape(2, 2, -1) ** 2
    actions, passages = actions.sum(axis=1) / 2, 2**16 * len(gas.turns)
    is_lost = actions.sum(axis=0) > 1.2 * 0.005**2 / 2
    assert is_lost.sum() / passages == pytest.approx(loss, rel=0.15)
    assert actions[:, ~is_lost].sum(axis=1) / passages == pytest.approx([growth] * 2, rel=0.05)


def test_each_engine_gives_a_particle_the_same_scatterings(ring):
    values = dict(gas__pressure="2e-7 Torr", ring__cross_detuning=200, ring__aperture="9 mm")
    xsuite, compiled, fast = (
        run_echo(ring(engine, 200, 500, **values)) for engine in ("xsuite", "compiled", "fast")
    )
    assert 0 < xsuite.lost == compiled.lost == fast.lost
    assert compiled.envelope == pytest.approx(xsuite.envelope, abs=1e-9)
    assert fast.envelope == pytest.approx(xsuite.envelope, abs=2e-3)


CASES = {
    "halo": dict(beam__halo={"share": 0.25, "factor": 3}),
    "wide halo": dict(beam__halo={"share": 0.1, "factor": 8}, ring__cross_detuning=100),
    "d2": dict(diffusion__d2=1.5e-17),
    "other_d1": dict(diffusion__other_d1=4e-17, ring__cross_detuning=-400),
    "all": dict(
        beam__halo={"share": 0.2, "factor": 4},
        diffusion={"d1": 1e-17, "d2": 4e-18, "other_d1": 2e-17},
        ring__cross_detuning=250,
        gas__pressure="2e-8 Torr",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_tracking_meets_the_theory_within_three_sampling_errors(ring, case):
    theory, plain = (run_echo(ring("theory", **values)) for values in (CASES[case], {}))
    assert np.abs(theory.envelope - plain.envelope).max() > 0.04
    for engine, count in [("fast", 2**17), *[("compiled", 2**13)] * (case == "all")]:
        run = run_echo(ring(engine, particles=count, **CASES[case]))
        gaps = (run.envelope - theory.envelope)[[150, 3900, theory.echo.turn, 4100]]
        assert np.abs(gaps).max() < 3 * run.echo.error


def test_a_beam_with_a_halo_has_the_emittances_that_are_given(ring):
    particles = prepare(ring("fast", beam__halo={"share": "20%", "factor": 5})).particles
    actions = (particles.normalised[::2] ** 2 + particles.normalised[1::2] ** 2) / 2 / 4e-6
    assert actions.mean(axis=1) == pytest.approx([1, 1], rel=2e-3)
    assert np.mean(actions**2, axis=1) == pytest.approx([2 * 5.8 / 1.8**2] * 2, rel=0.02)


@pytest.mark.parametrize("engine", ["xsuite", "compiled", "fast", "theory"])
def test_ripple_turns_a_smooth_rings_signal_and_leaves_its_envelope(ring, engine):
    sizes = dict(delay=500, particles=256 if engine == "xsuite" else 2**14, ring__detuning=600)
    studies = [ring(engine, **sizes, quadrupole__q=0.046, **values) for values in ({}, RIPPLE)]
    still, moved = map(run_echo, studies)
    period, turns = 40 / prepare(studies[0]).ring.particle.speed, np.arange(1251)
    phases = moved.shot.ripple_phases
    assert phases[1] == pytest.approx(math.radians(30))
    tunes = sum(
        amplitude * np.sin(math.tau * frequency * (turns + 0.5) * period + phase)
        for (frequency, amplitude), phase in zip(((600, 3e-4), (7200, 2e-4)), phases, strict=True)
    )
    gained = math.tau * (np.cumsum(tunes) - tunes)
    assert np.abs(gained).max() > 0.3
    before, after = (amplitude_of(prepare(studies[0]), run.signal) for run in (still, moved))
    assert after[:500] == pytest.approx((before * np.exp(1j * gained))[:500], abs=2e-3)
    echo, noise = slice(950, 1050), 4 * still.echo.error + 3e-3
    turned = before * np.exp(1j * (gained - 2 * gained[500]))
    assert after[echo] == pytest.approx(turned[echo], abs=noise)


def test_the_compiled_ripple_is_xsuites_in_a_lattice_with_dispersion(example):
    values = {"echo.delay": 20, "echo.turns": 50, "simulation.particles": 64, "jitter.tune": 2e-3}
    study = example.with_values(values | {"ring.ripple": [["9 kHz", 2e-3]], "monitor.at": 11})
    xsuite, compiled = (
        run_echo(study.with_values({"simulation.engine": engine})).signal.centroid
        for engine in ("xsuite", "compiled")
    )
    assert compiled == pytest.approx(xsuite, abs=1e-7)
    still = study.with_values(
        {"ring.ripple": None, "jitter": None, "simulation.engine": "compiled"}
    )
    assert np.abs(run_echo(still).signal.centroid - compiled).max() > 3e-4


def test_the_seed_draws_a_shot_with_the_jitter_that_is_given(ring, tmp_path):
    widths = dict(tune=3e-4, dipole=0.02, quadrupole=0.05, emittance=0.1)
    runs = [
        run_echo(
            ring(
                "theory",
                100,
                ring__detuning=3000,
                quadrupole__q=0.02,
                jitter=widths,
                simulation__seed=seed,
            )
        )
        for seed in range(100)
    ]
    for name, width in widths.items():
        assert np.std([getattr(run.shot, name) for run in runs]) == pytest.approx(width, rel=0.2)
    run, shot = runs[0], runs[0].shot
    same = dict(
        ring__detuning=3000,
        ring__tunes=[0.3 + shot.tune, 0.41 + shot.tune],
        dipole__kick_sigma=2 * shot.dipole / math.sqrt(shot.emittance),
        quadrupole__q=0.02 * shot.quadrupole,
        beam__emittance_x=4e-6 * shot.emittance,
    )
    expected = run_echo(ring("theory", 100, **same)).signal.centroid
    assert run.signal.centroid == pytest.approx(expected, abs=1e-9)
    run.save(tmp_path / "run")
    assert load_result(tmp_path / "run").shot == shot
    headers = tfs.read(tmp_path / "run" / "centroid.tfs").headers
    assert (headers["KICK_SIGMA"], headers["Q_KICK"]) == pytest.approx((2, 0.02))


@pytest.mark.parametrize(
    ("values", "key", "words"),
    [
        ({"gas.temperature": "300 K"}, "gas.pressure", "missing"),
        ({"gas.pressure": "1 Pa"}, "gas.pressure", "Check its unit"),
        ({"gas.pressure": "1e-9 m"}, "gas.pressure", "not a pressure"),
        ({"gas.composition": {"H2": 0.5}}, "gas.composition", "add up to 0.5"),
        ({"gas.composition": {"air": 1}}, "gas.composition.air", "formula"),
        ({"ring.ripple": [["60 Hz"]]}, "ring.ripple", "line 1"),
        ({"ring.ripple": [[1e-4, "60 Hz"]]}, "ring.ripple", "line 1"),
        ({"ring.ripple": [["1 MHz", 1e-4]]}, "ring.ripple", "revolution"),
        ({"jitter.dipole": 2}, "jitter.dipole", "range"),
        ({"beam.halo.share": 0.1}, "beam.halo.factor", "missing"),
    ],
)
def test_bad_values_are_refused_by_their_key(ring, values, key, words):
    with pytest.raises(InputError, match=words) as refusal:
        run_echo(ring("theory").with_values(values))
    assert refusal.value.key == key


def test_a_gas_reads_alike_however_it_is_typed(ring, stripline, tmp_path):
    plain = ring("theory", gas={"pressure": 1e-7, "composition": {"H2": 0.9, "CO": 0.1}})
    typed = {
        "pressure": "1e-9 mbar",
        "temperature": "19.85 °C",
        "composition": {"h₂": 90, "co": 10},
    }
    assert prepare(ring("theory", gas=typed)).gas.rates == pytest.approx(prepare(plain).gas.rates)
    (tmp_path / "gas.toml").write_text(plain.to_toml())
    words = "--set", "gas.composition.H2=0.5", "--set", "gas.composition.CO=0.5"
    done = stripline("echo", "gas.toml", *words)
    assert "change of charge" in " ".join(done.stdout.split())


@pytest.mark.parametrize("values", [{"gas.pressure": 1e-7}, RIPPLE, {"diffusion.d2": 1e-18}])
def test_madx_refuses_them_by_name(example, values):
    with pytest.raises(InputError, match=r"gas|ripple|diffusion"):
        run_echo(example.with_values(values | {"simulation.engine": "madx"}))
