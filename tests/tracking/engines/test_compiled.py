"""Whole runs, against the xsuite engine on the same particles."""

import numpy as np
import pytest

from kickers import proton
from lattices import load_ring
from tests.lattices.random_rings import random_deck
from tests.lattices.samples import LINE
from tracking import run_echo
from tracking.engines import program
from tracking.engines.interface import RefusalError
from tracking.experiment.beam import Beam
from tracking.tracker.compiled import building
from tracking.tracker.compiled.packing import coordinates_of, packed
from tracking.tracker.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")

SHORT = {"simulation.particles": 203, "echo.delay": 50, "echo.turns": 125}
PULSE = {"rise": "100 ns", "flat_top": "1.8 us", "fall": "100 ns"}
CASES = {
    "iota": {},
    "iota, diffusing": {
        "diffusion.d0": 1e-14,
        "diffusion.d1": 1e-14,
        "monitor.at": 12.3,
        "dipole.voltage": 5e3,
    },
    "iota, on clock time": {
        "beam.bunched": False,
        "beam.momentum_spread": 3e-3,
        "dipole.pulse": PULSE,
        "quadrupole.pulse": PULSE,
        "monitor.at": 25,
    },
    "smooth": {"ring.aperture": "12 mm", "ring.cross_detuning": 200},
    "smooth, bunched": {
        "beam.bunched": True,
        "beam.momentum_spread": 1e-3,
        "ring.synchrotron_tune": 0.01,
        "ring.chromaticity": [3, 1],
        "quadrupole.train": [1, -1],
    },
}


def run_in(engine, study, **values):
    values = {f"simulation.{key}": value for key, value in values.items()}
    return run_echo(study.with_values(values | {"simulation.engine": engine}), snapshots=True)


@pytest.mark.parametrize("case", CASES)
def test_the_signal_is_xsuites(case, example, smooth):
    study = (example if "iota" in case else smooth).with_values(SHORT | CASES[case])
    ours, theirs = run_in("compiled", study), run_in("xsuite", study)
    gap = np.abs(ours.envelope - theirs.envelope).max()
    # Xsuite only samples a pulse.
    assert gap < (2e-4 if "clock" in case else max(ours.signal.model_error, 1e-11))
    assert ours.signal.model_error < 1e-3
    assert np.array_equal(ours.signal.alive, theirs.signal.alive)
    assert ours.lost == pytest.approx(theirs.lost)
    assert list(ours.signal.snapshots) == list(theirs.signal.snapshots)
    for turn, points in theirs.signal.snapshots.items():
        assert ours.signal.snapshots[turn] == pytest.approx(points, abs=0.01)


def test_the_cores_change_no_digit(example):
    study = example.with_values(SHORT | {"simulation.particles": 3000})
    one, three = (run_in("compiled", study, cores=cores).signal.centroid for cores in (1, 3))
    assert np.array_equal(one, three)


def test_a_linear_ring_keeps_its_actions_for_100_000_turns(tmp_path):
    (tmp_path / "fodo.madx").write_text("""
        qf: quadrupole, l = 0.3, k1 = 1.2; qd: quadrupole, l = 0.3, k1 = -1.1; d: drift, l = 1.4;
        cell: line = (qf, d, qd, d); ring: line = (7 * cell);
    """)
    ring = load_ring(tmp_path / "fodo.madx", proton(1e8))
    code = program.checked_program(Layout(ring), Beam(1e-6, 1e-6, 0.0, False)).code
    normalised = 1e-3 * np.random.default_rng(0).standard_normal((4, 16))
    normalising = ring.optics_at(0.0).normalising
    particles = packed(np.vstack([normalising @ normalised, np.zeros((2, 16))]), ring.particle.beta)
    code.run(particles, 100_000)
    after = np.linalg.solve(normalising, coordinates_of(particles)[:4])
    actions = [(rows.reshape(2, 2, -1) ** 2).sum(axis=1) for rows in (normalised, after)]
    assert actions[1] == pytest.approx(actions[0], rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", [0, 2, 4, 12])
def test_a_random_ring_with_errors_passes_the_check(seed, tmp_path):
    (tmp_path / "ring.madx").write_text(random_deck(seed))
    ring = load_ring(tmp_path / "ring.madx", proton(300e6))
    assert program.checked_program(Layout(ring), Beam(1e-6, 1e-6, 1e-3, False)).difference < 1e-5


def test_a_wrong_map_is_caught_by_the_probes(tmp_path, monkeypatch):
    (tmp_path / "ring.madx").write_text(LINE)
    ring = load_ring(tmp_path / "ring.madx", proton(300e6))
    monkeypatch.setattr(building, "lumped", lambda steps, *_: steps[:3] + steps[4:])
    with pytest.raises(RefusalError, match="σ from Xsuite's after a turn"):
        program.checked_program(Layout(ring), Beam(1e-6, 1e-6, 0.0, False))


def test_the_code_serves_any_voltage_and_is_rebuilt_if_damaged_or_foreign(
    smooth, tmp_path, monkeypatch
):
    monkeypatch.setenv("STRIPLINE_CACHE", str(tmp_path))
    built, build = [], program.checked_program
    monkeypatch.setattr(program, "checked_program", lambda *given: built.append(1) or build(*given))

    def echo(**values):
        program._kept_program.cache_clear()
        return run_in("compiled", smooth.with_values(SHORT | values)).envelope

    first = echo()
    echo(**{"quadrupole.q": 0.3, "echo.delay": 40, "dipole.train": [1, 1]})
    assert len(built) == 1
    (file,) = tmp_path.glob("tracker-*")
    file.write_bytes(file.read_bytes()[::-1])
    assert np.array_equal(echo(), first)
    assert len(built) == 2
    monkeypatch.setattr(program, "processor", lambda: ("another", ""))
    echo()
    assert len(built) == 3
