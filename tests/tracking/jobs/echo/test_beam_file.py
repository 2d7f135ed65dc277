"""An echo of the user's own particles."""

import json

import numpy as np
import pytest
import xtrack as xt

from kickers import InputError
from kickers.errors import PhysicsWarning
from tests.lattices.samples import LINE
from tracking import export_study, load_result, load_study, run_echo

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
COUNT, TURNS, EMITTANCE, STRETCH, OFFSET = 200, 100, 1e-7, 1.3, 0.5
PLATES = 'pipe_radius = "50 mm", plate_radius = "40 mm", half_angle = "30 deg", length = "0.2 m"'
STUDY = f"""
format = 1
beam = {{ particle = "proton", kinetic_energy = "2.5 MeV", file = "beam.json" }}
ring = {{ files = ["ring.madx"], knobs = {{ k3 = 300, k2f = 0.2 }} }}
dipole = {{ {PLATES}, voltage = "400 V", at = 0.7 }}
quadrupole = {{ {PLATES}, voltage = "300 V", at = 6.7 }}
echo = {{ delay = 40, turns = {TURNS} }}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beam_file")
    (folder / "ring.madx").write_text(LINE)
    (folder / "study.toml").write_text(STUDY)
    (folder / "plain.toml").write_text(STUDY.replace('file = "beam.json"', "emittance_x = 1e-7"))
    export_study(load_study(folder / "plain.toml"), "xsuite", folder / "line.json")
    return folder


@pytest.fixture(scope="module")
def line(folder):
    return xt.load(folder / "line.json")


@pytest.fixture(scope="module")
def beam(folder, line):
    """Its second moments are exact, and it is stretched and off centre in x."""
    draws = np.random.default_rng(2).normal(size=(COUNT, 6))
    x, px, y, py, zeta, delta = np.linalg.qr(draws - draws.mean(0))[0].T * COUNT**0.5
    normalised = EMITTANCE * line.particle_ref.beta0[0] * line.particle_ref.gamma0[0]
    particles = line.build_particles(
        method="4d",
        **dict(x_norm=STRETCH * x + OFFSET, px_norm=px / STRETCH, y_norm=y, py_norm=py),
        **dict(zeta=zeta, delta=1e-4 * delta, nemitt_x=normalised, nemitt_y=2 * normalised),
    )
    particles.to_json(folder / "beam.json")
    return particles


@pytest.fixture(scope="module")
def study(folder, beam):
    return load_study(folder / "study.toml")


@pytest.fixture(scope="module")
def plain(line, beam):
    """x by particle and turn."""
    line.track(beam.copy(), num_turns=TURNS, turn_by_turn_monitor=True)
    return line.record_last_track.x


def with_beam(study, beam, path, **fields):
    xt.json.dump(beam.to_dict() | fields, path)
    return study.with_values({"beam.file": str(path)})


@pytest.mark.parametrize("engine", ["compiled", "xsuite"])
def test_the_centroid_is_that_of_plain_xsuite_on_the_export(study, plain, engine):
    run = run_echo(study.with_values({"simulation.engine": engine}))
    assert np.ptp(plain.mean(0)) > 1e-3
    assert run.signal.centroid[0] == pytest.approx(plain.mean(0), abs=1e-7)


def test_the_output_has_its_emittances_and_mismatch(stripline, folder, study):
    done = stripline("echo", folder / "study.toml", "--json", "-o", "run")
    found = json.loads(done.stdout)["beam"]
    assert found["particles"] == COUNT
    assert found["emittance"] == pytest.approx([EMITTANCE, 2 * EMITTANCE], rel=1e-3)
    assert found["mismatch"] == pytest.approx([(STRETCH**2 + STRETCH**-2) / 2, 1], rel=1e-3)
    assert found["offset"] == pytest.approx([OFFSET, 0], abs=2e-3)
    assert found["momentum_spread"] == pytest.approx(1e-4)
    assert load_result("run").beam == run_echo(study).beam


def test_only_the_compiled_engine_takes_unequal_weights(study, beam, plain, tmp_path):
    weights = np.where(beam.x > 0, 3e8, 1e8)
    study = with_beam(study, beam, tmp_path / "weighted.json", weight=weights)
    run = run_echo(study)
    assert run.engine == "compiled"
    assert run.signal.centroid[0] == pytest.approx(np.average(plain, 0, weights), abs=1e-7)
    for engine in ("xsuite", "madx", "fast", "theory"):
        with pytest.raises(InputError, match=f'"{engine}" cannot run.*beam.file'):
            run_echo(study.with_values({"simulation.engine": engine}))


def test_a_flat_beam_without_momentum_spread_runs(study, beam, tmp_path):
    run = run_echo(with_beam(study, beam, tmp_path / "flat.json", y=0, py=0, delta=0))
    assert (run.beam.emittance[1], run.beam.momentum_spread) == pytest.approx((0, 0), abs=1e-14)
    assert np.isfinite(run.envelope).all()


def test_a_beam_on_a_line_has_no_echo(study, beam, tmp_path):
    with pytest.raises(InputError, match="no emittance in x"):
        run_echo(with_beam(study, beam, tmp_path / "line.json", px=beam.x / 3, delta=0))


def test_a_wild_mismatch_and_a_stated_emittance_give_warnings(study, beam, tmp_path):
    study = with_beam(study, beam, tmp_path / "wild.json", px=beam.px / 1e3, delta=0)
    with pytest.warns(PhysicsWarning) as caught:
        run_echo(study.with_values({"beam.emittance_y": 1e-6}))
    texts = " ".join(str(warning.message) for warning in caught)
    assert "Check its units" in texts
    assert "beam.emittance_y = 1e-06 gives way" in texts
