"""A bunch in the ring's own bucket, held to plain Xsuite and to MAD-X's one-turn matrix."""

import math
import os

import numpy as np
import pytest
import xtrack as xt
from cpymad.madx import Madx

from kickers import InputError, Particle, PhysicsWarning, electron, proton
from lattices import export_xsuite, load_ring
from lattices.madx.deck import beam_command
from lattices.madx.element import Element
from lattices.madx.session import madx_session
from lattices.madx.tracking import EMPTY_MACRO, pt_of_delta, track
from tracking import describe_ring, run_echo
from tracking.engines.program import program_for
from tracking.experiment.beam import Beam, sample_beam
from tracking.experiment.bunch import bunch_of
from tracking.study.study import parse_study
from tracking.tracker.compiled.packing import packed, state_of
from tracking.tracker.layout import Layout
from tracking.tracker.xsuite import to_xsuite

pytestmark = pytest.mark.filterwarnings("ignore:The tunes", "ignore:Both codes' tunes")

CELL = """
qf: quadrupole, l = 0.3, k1 = 2.6; qd: quadrupole, l = 0.3, k1 = -1.25; d: drift, l = 0.35;
b: sbend, l = 1, angle = pi/8, e1 = pi/16, e2 = pi/16;
cell: line = (qf, d, b, d, qd, d, b, d);
"""
FLAT = """
v2 = 0.002; angle = 0;
qf: quadrupole, l = 0.3, k1 = 0.2; qd: quadrupole, l = 0.3, k1 = -1.65; d: drift, l = 0.85;
b: sbend, l = 1, angle = pi/4; oct: multipole, knl = {0, 0, 0, 300}; cor: hkicker, kick := angle;
c1: rfcavity, volt = 0.004, harmon = 1; c2: rfcavity, volt := v2, harmon = 2, lag = 0.5;
cell: line = (qf, d, b, d, qd, d, b, d);
ring: line = (c1, c2, oct, cor, 4*cell);
"""
STUDY = """
ring = { files = ["ring.madx"] }
dipole = { pipe_radius = 0.05, plate_radius = 0.04, half_angle = 0.8, length = 0.2, kick_sigma = 2 }
quadrupole = { pipe_radius = 0.05, plate_radius = 0.04, half_angle = 0.5, length = 0.2, q = 0.05 }
echo = { delay = 100 }
simulation = { particles = 256 }
[beam]
particle = "proton"
kinetic_energy = "2.5 MeV"
emittance_x = 1e-6
emittance_y = 1e-6
momentum_spread = 1e-3
bunched = true
"""
SEEDS = range(int(os.environ.get("RANDOM_BUCKETS", 8)))


@pytest.fixture
def load(tmp_path):
    def loaded(text, particle, **settings):
        (tmp_path / "ring.madx").write_text(text)
        return load_ring(tmp_path / "ring.madx", particle, **settings)

    return loaded


@pytest.fixture
def study(tmp_path):
    (tmp_path / "ring.madx").write_text(FLAT)
    return parse_study(STUDY, tmp_path / "study.toml")


def drawn_ring(seed):
    """One to three harmonics round the ring, correctors and a skew quadrupole."""
    rng = np.random.default_rng(seed)
    # The electrons lose 35 keV a turn.
    particle, volts = ((electron(1e9), 1.5e5), (proton(5e6), 2e3))[seed % 2]
    main, count = int(rng.integers(2, 12)), 1 + seed % 3
    parts = ["cell"] * 8 + ["cor", "skew"] + [f"c{n}" for n in range(count)]
    text = CELL + f"cor: kicker, hkick = {rng.normal(0, 4e-4)}, vkick = {rng.normal(0, 2e-4)};"
    text += f"skew: multipole, ksl = {{0, {rng.normal(0, 0.03)}}};"
    for n in range(count):
        volt = volts * 1e-6 * (rng.uniform(0.1, 0.5) if n else 1)
        text += f"c{n}: rfcavity, volt = {volt}, harmon = {main * (n + 1)}, lag = {rng.random()};"
    return f"{text} ring: line = ({', '.join(rng.permutation(parts))});", particle, rng


def moments(ring, spread, periods=10):
    """The largest change of the centre, the length and the spread, over their first rms."""
    ring = ring.for_bunch()
    sample = sample_beam(Beam(2e-8, 1e-8, spread, bunched=True), ring.optics, 8192, seed=1)

    code = program_for(Layout(ring, bunched=True), Beam(2e-8, 1e-8, spread, True)).code
    particles = packed(sample.phase_space(ring.optics_at(0.0)), ring.particle.beta)
    stride = math.ceil(periods / bunch_of(ring.optics, spread).tune / 97)
    seen = []
    for _ in range(98):
        p = state_of(particles)
        assert np.isfinite(p.x).all()
        seen.append([(row.mean(), row.std()) for row in (p.zeta, p.delta)])
        code.run(particles, stride)
    seen = np.array(seen)
    assert seen[0, 1, 1] == pytest.approx(spread, rel=0.01)
    return np.abs(seen - seen[0]).max(axis=0) / seen[0, :, 1:]


def modes_in_madx(text, particle, step=1e-4):
    """Sorted tunes and their slopes, from eigenvalues alone."""
    with Madx(stdout=False) as madx:
        cavities = "".join(f"c{n}, volt = 0;" for n in range(3) if f"c{n}:" in text)
        madx.input(f"{beam_command(particle)} {text} {cavities} use, sequence = ring;")
        tunes = []
        for delta in (-step, 0, step):
            table = madx.twiss(rmatrix=True, pt=float(pt_of_delta(np.array(delta), particle.beta)))
            matrix = [[table[f"re{i}{j}"][-1] for j in range(1, 5)] for i in range(1, 5)]
            tunes.append(np.sort(np.abs(np.angle(np.linalg.eigvals(matrix))))[::2] / math.tau)
    return tunes[1], (tunes[2] - tunes[0]) / (2 * step)


def assert_modes_are_those_of_madx(ring, text):
    tunes, slopes = modes_in_madx(text, ring.particle)
    signed = (np.array(ring.optics.tunes) + 0.5) % 1 - 0.5
    order = np.argsort(np.abs(signed))
    assert np.abs(signed)[order] == pytest.approx(tunes, abs=1e-5)
    assert (np.sign(signed) * ring.optics.chromaticity)[order] == pytest.approx(slopes, abs=0.01)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.thorough] * (seed > 1)) for seed in SEEDS]
)
def test_a_bunch_is_stationary_in_any_bucket_and_the_modes_are_those_of_madx(load, seed):
    text, particle, rng = drawn_ring(seed)
    ring = load(text, particle)
    assert_modes_are_those_of_madx(ring, text)
    assert moments(ring, rng.uniform(0.02, 0.3) * ring.optics.rf.height).max() < 0.03


def test_modes_that_are_half_in_each_plane_keep_their_chromaticities(load):
    text = """
    qf: quadrupole, l = 0.3, k1 = 1.201181; qd: quadrupole, l = 0.3, k1 = -1.649169;
    b: sbend, l = 1, angle = pi/8; d: drift, l = 0.85; sol: solenoid, l = 0.4, ks = 0.8;
    short: drift, l = 0.45; cell: line = (qf, d, b, d, qd, d, b, d);
    ring: line = (qf, sol, short, b, d, qd, d, b, d, 7*cell);
    """
    ring = load(text, proton(1e9))
    assert sorted(ring.optics.chromaticity) == pytest.approx([-1.48, -1.32], abs=0.005)
    assert_modes_are_those_of_madx(ring, text)
    assert not any("differ" in warning for warning in ring.warnings)


@pytest.mark.parametrize("v2", [0.002, 0.00201, 0.003])
def test_flat_and_double_buckets_hold_their_bunch(load, v2):
    ring = load(FLAT, proton(2.5e6), knobs={"v2": v2})
    rf = ring.optics.rf
    assert (rf.harmonic, rf.voltage) == (1, pytest.approx(4000))
    # The potential Σ (V/h)(1 − cos hφ) is 2 V₁ high at φ = π, and dips below 0 in a double bucket.
    depth = 2 * 4e3 + (1e6 * v2 - 2e3) ** 2 / (1e6 * v2)
    particle, slip = ring.particle, abs(ring.optics.slip_factor)
    height = math.sqrt(depth / (math.pi * slip * particle.beta**2 * particle.energy))
    assert rf.height == pytest.approx(height, rel=1e-6)
    assert moments(ring, 1e-3).max() < 0.03


def test_every_tracking_engine_runs_a_flat_bucket_and_the_others_refuse(study):
    runs = {
        engine: run_echo(study.with_values({"simulation.engine": engine}))
        for engine in ("auto", "xsuite", "madx")
    }
    assert runs["auto"].engine == "compiled"
    for engine in ("auto", "madx"):
        gap = np.abs(runs[engine].envelope - runs["xsuite"].envelope).max()
        assert gap <= runs[engine].signal.model_error < 1.1 * gap + 0.005
    for engine in ("fast", "theory"):
        with pytest.raises(InputError, match="more than one harmonic"):
            run_echo(study.with_values({"simulation.engine": engine}))


@pytest.mark.parametrize("engine", ["fast", "compiled", "xsuite", "theory"])
def test_a_bunch_starts_on_the_six_dimensional_closed_orbit(study, engine):
    values = {"ring.knobs": {"v2": 0, "angle": 2e-3}, "beam.momentum_spread": 1e-4}
    values |= {"dipole.kick_sigma": 0, "quadrupole.q": 0, "simulation.engine": engine}
    study = study.with_values(values | {"beam.emittance_x": 1e-10, "beam.emittance_y": 1e-10})
    twiss = describe_ring(study).ring.line(bunched=True).twiss()
    assert twiss.delta[0] == pytest.approx(2.8e-4, rel=0.1)
    assert run_echo(study).signal.centroid[0] == pytest.approx(twiss.x[0], abs=3e-6)


def test_a_frequency_trim_moves_the_bunch_and_is_no_element_of_the_turn(load, tmp_path):
    line = load(FLAT, proton(2.5e6), knobs={"v2": 0}).full_line(bunched=True)
    line.append("trim", xt.TimeDelay(shift_zeta=0.05))
    line.to_json(tmp_path / "trimmed.json")
    ring, twiss = load_ring(tmp_path / "trimmed.json", proton(2.5e6)), line.twiss()
    assert ring.unsteady == ()
    assert ring.optics.rf.delta == pytest.approx(twiss.delta[0], rel=1e-5)
    assert ring.for_bunch().optics.tunes == pytest.approx((twiss.qx, twiss.qy), abs=2e-5)
    assert moments(ring, 2e-4).max() < 0.03


def test_the_energy_loss_lowers_the_synchrotron_tune(load, tmp_path):
    text = CELL + "rf: rfcavity, volt = 0.04, harmon = 4, lag = 0.33; ring: line = (rf, 8*cell);"
    particle = Particle(electron(1e9).mass, -1, 1e9 - electron(1e9).mass)
    ring = load(text, particle)
    # MAD-X's EMIT with RADIATE.
    assert ring.optics.rf.synchrotron_tune == pytest.approx(0.001566, rel=2e-3)
    assert ring.line(bunched=True).twiss().qs == pytest.approx(0.001566, rel=2e-3)
    with pytest.warns(PhysicsWarning, match="switch on the loss of 3.474e.04 eV"):
        export_xsuite(ring, [], tmp_path / "ring.json", bunched=True)
    lossless = load(text, particle, radiation=False).optics.rf
    assert lossless.synchrotron_tune == pytest.approx(0.002225, rel=1e-3)
    with pytest.warns(PhysicsWarning, match="cannot restore the 3.474e.04 eV"):
        weak = load(text.replace("0.04", "0.03"), particle)
    with pytest.raises(InputError, match="cannot restore"):
        weak.line(bunched=True)


@pytest.mark.filterwarnings("ignore:The madx engine leaves out")
def test_the_engines_agree_in_a_tilted_bucket(study, tmp_path):
    rest = "rf: rfcavity, volt = 0.07, harmon = 5; o: multipole, knl = {0, 0, 0, 3000};"
    (tmp_path / "ring.madx").write_text(f"{CELL}{rest} ring: line = (rf, o, 8*cell);")
    values = {"beam.particle": "electron", "beam.kinetic_energy": 1e9, "beam.emittance_y": 1e-9}
    values |= {"beam.emittance_x": 4e-7, "beam.momentum_spread": 8e-4, "echo.delay": 200}
    study = study.with_values(values | {"simulation.particles": 4096})
    tracked = run_echo(study.with_values({"simulation.engine": "compiled"}))
    for engine in ("fast", "theory"):
        other = run_echo(study.with_values({"simulation.engine": engine}))
        bound = {"fast": 3 * tracked.echo.error, "theory": other.signal.model_error}[engine]
        assert np.abs(other.envelope - tracked.envelope).max() < bound < 0.15
    ring = describe_ring(study).ring
    start = to_xsuite(
        sample_beam(Beam(1e-12, 1e-12, 8e-4, True), ring.optics, 4, 1).phase_space(
            ring.optics_at(0.0)
        ),
        ring.particle,
    )

    deck = ring.tracked_deck(True).with_thin([Element("m", "marker", 0.0, 0.0, {})])
    rows = [start.x, start.px, start.y, start.py, start.zeta, start.ptau]
    with madx_session() as session:
        session.run(f"{deck.text(ring.particle)} use, sequence = ring; {EMPTY_MACRO}")
        end = track(session, np.array(rows), 100, "m")[1]
    ring.line(bunched=True).track(start, num_turns=100)
    assert end[5] == pytest.approx(start.ptau, abs=1e-5)


def test_rf_can_be_given_to_a_deck_with_none_or_in_place_of_its_own(study, tmp_path):
    given = study.with_values({"ring.rf": {"voltage": "3 kV", "harmonic": 2}})
    with pytest.warns(PhysicsWarning, match="ring.rf replaces .* c1, c2"):
        replaced = describe_ring(given).ring
    (tmp_path / "bare.madx").write_text(FLAT.replace("c1, c2, ", ""))
    bare = study.with_values({"ring.files": "bare.madx"})
    with pytest.raises(InputError, match=r"beam.bunched .* no cavity .* ring.rf"):
        run_echo(bare)
    added = describe_ring(given.with_values({"ring.files": "bare.madx"})).ring
    for ring in (replaced, added):
        assert (ring.optics.rf.voltage, ring.optics.rf.harmonic) == pytest.approx((3000, 2))
        tune = ring.optics.rf.synchrotron_tune
        assert ring.full_line(bunched=True).twiss().qs == pytest.approx(tune, rel=1e-3)
        with ring.madx(bunched=True) as madx:
            madx.input(
                f"track, onepass, onetable; start, t = 0.01; run, turns = {round(0.5 / tune)};"
            )
            madx.input("endtrack;")
            assert madx.table.trackone.t[-1] == pytest.approx(-0.01, rel=0.01)
    with pytest.raises(InputError, match=r"ring.rf.harmonic is missing"):
        describe_ring(bare.with_values({"ring.rf.voltage": 100}))


@pytest.mark.parametrize("volt", ["0.3", "0.3 * beam->charge"])
def test_a_deck_with_no_beam_keeps_its_cavitys_volts(load, volt):
    text = f"{CELL} rf: rfcavity, volt := {volt}, harmon = 36; ring: line = (rf, 8*cell);"
    assert load(text, Particle(183.4e9, 79, 2e12)).optics.rf.voltage == pytest.approx(3e5)


def test_each_coupled_mode_has_its_own_damping_and_emittance(load):
    """Xsuite leaves out the pole faces, and the integrals a cavity's synchro-betatron coupling."""
    rest = "rf: rfcavity, volt = 0.003, harmon = 40; skew: multipole, ksl = {0, 0.05};"
    text = (
        f"{CELL.replace('e1 = pi/16, e2 = pi/16', 'k1 = -0.15')}{rest} ring: line = (rf, skew, "
        "8*cell);"
    )
    ring = load(text, electron(3e8))
    line = ring.full_line(bunched=True)
    line.configure_bend_model(core="bend-kick-bend", num_multipole_kicks=70)
    # Xsuite takes an element's excitation at one of its ends.
    line.cut_at_s(np.arange(0.01, 32, 0.02))
    line.configure_radiation("mean")
    twiss, found = line.twiss(radiation_analysis=True), ring.radiation
    assert found.vertical_emittance > 0.01 * found.emittance
    emittances = twiss.eq_gemitt_x, twiss.eq_gemitt_y
    assert (found.emittance, found.vertical_emittance) == pytest.approx(emittances, rel=0.02)
    assert found.damping == pytest.approx(twiss.damping_constants_turns, rel=0.01)
