import warnings

import numpy as np
import pytest
import xtrack as xt

from kickers import InputError, PhysicsWarning
from tests.lattices.samples import LINE
from tracking import run_echo
from tracking.engines import madx, xsuite
from tracking.engines.interface import RefusalError
from tracking.experiment.prepare import prepare
from tracking.runtime.progress import silent
from tracking.study.study import parse_study

PLATES = 'pipe_radius = "25 mm"\nplate_radius = "20 mm"\nhalf_angle = "30 deg"\nlength = "0.2 m"'
STUDY = f"""
[beam]
particle = "proton"
kinetic_energy = "2.5 MeV"
emittance_x = "4 um"
emittance_y = "3 um"
[ring]
files = ["ring.madx"]
[dipole]
{PLATES}
voltage = "1 kV"
at = 0.7
[quadrupole]
{PLATES}
voltage = "200 V"
at = 6.7
train = [1, -1, 0.5]
[echo]
delay = 6
turns = 16
[monitor]
at = 2.5
[simulation]
particles = 128
cores = 2
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("madx_engine")
    (folder / "ring.madx").write_text(LINE + "voltage = 500; k3 = 20;")
    return parse_study(STUDY, folder / "study.toml")


def test_both_codes_read_the_same_signal_and_lose_the_same_particles(study, monkeypatch):
    # Two processes, and blocks that end in the middle of the train.
    monkeypatch.setattr(madx, "_LEAST_SHARE", 64)
    monkeypatch.setattr(madx, "_BLOCK", 2)
    experiment = prepare(study.with_values({"beam.bunched": True}), snapshots=True)
    ours, theirs = madx.run(experiment, silent), xsuite.run(experiment, silent)
    assert 0 < ours.lost == theirs.lost < 0.2
    assert ours.alive.tolist() == theirs.alive.tolist()
    assert np.abs(ours.centroid - theirs.centroid).max() < 0.01 * np.abs(theirs.centroid).max()
    assert ours.snapshots.keys() == theirs.snapshots.keys() != set()
    for turn, snapshot in theirs.snapshots.items():
        assert ours.snapshots[turn] == pytest.approx(snapshot, abs=0.1)


def test_a_slipping_coasting_beam_is_kicked_once_and_keeps_its_count(study, monkeypatch):
    # Several batches a block, and a second process half way.
    monkeypatch.setattr(madx, "_BATCH", 50)
    monkeypatch.setattr(madx, "_BLOCK", 2)
    monkeypatch.setattr(madx, "_STARTS_PER_PROCESS", 128 * 4)
    small = {"beam.emittance_x": 1e-10, "beam.emittance_y": 1e-10, "beam.momentum_spread": 1e-3}
    experiment = prepare(study.with_values(small | {"beam.bunched": False}))
    assert np.ptp(experiment.particles.zeta) > 23
    ours, theirs = madx.run(experiment, silent), xsuite.run(experiment, silent)
    assert ours.alive.tolist() == theirs.alive.tolist() == [128] * 16
    assert np.abs(ours.centroid - theirs.centroid).max() < 0.01 * np.abs(theirs.centroid).max()


def test_both_codes_read_a_monitor_inside_a_quadrupole(study):
    experiment = prepare(study.with_values({"monitor.at": 6.1, "ring.aperture": "22 mm"}))
    ours, theirs = madx.run(experiment, silent), xsuite.run(experiment, silent)
    assert ours.alive.tolist() == theirs.alive.tolist()
    assert np.abs(ours.centroid - theirs.centroid).max() < 0.01 * np.abs(theirs.centroid).max()


def test_a_detuning_that_track_gets_wrong_is_warned_of(study, tmp_path):
    (tmp_path / "bent.madx").write_text(LINE + "b, k2 = 5;")
    values = {"ring.files": [str(tmp_path / "bent.madx")], "echo.delay": 250, "echo.turns": 252}
    with pytest.warns(PhysicsWarning, match="detuning of -268 /m, where the ring has -289"):
        madx.run(prepare(study.with_values(values | {"simulation.particles": 16})), silent)


def test_only_xsuite_follows_an_element_that_fires_late(study, tmp_path):
    line = prepare(study).ring.full_line()
    pinger = xt.Exciter(
        knl=[-2e-3], samples=np.ones(2), sampling_frequency=1e6, frev=1e6, start_turn=12
    )
    line.insert("pinger", pinger, at=0.4, with_progress=False)
    line.to_json(tmp_path / "line.json")
    late = study.with_values({"ring.files": [str(tmp_path / "line.json")], "dipole.voltage": 0})
    with warnings.catch_warnings(action="ignore", category=PhysicsWarning):
        result = run_echo(late)
        for engine in ("fast", "theory", "madx"):
            with pytest.raises(InputError, match="Exciter pinger"):
                run_echo(late.with_values({"simulation.engine": engine}))
    assert result.engine == "xsuite"
    assert result.envelope[:10].max() < 0.1 < 1 < result.envelope[13]


def test_the_drifts_are_paraxial_as_in_xsuite(study):
    from lattices.madx.deck import Element
    from lattices.madx.paraxial import with_paraxial_drifts
    from lattices.madx.session import madx_session
    from lattices.madx.tracking import track

    ring = prepare(study).ring
    deck = with_paraxial_drifts(ring.deck().with_thin([Element("m", "marker", 1.15, 0.0, {})]))
    with madx_session() as session:
        session.run(deck.text(ring.particle) + "use, sequence = ring; tr$macro(n): macro = {};")
        readings, _ = track(session, np.array([[0, 0.02, 0, 0, 0, 0]]).T, 1, "m")
    line = ring.line()
    particles = line.build_particles(px=0.02, mode="set")
    line.track(particles, ele_stop="b")
    # An exact drift would give 3 µm more.
    assert readings[0, 0, 0] == pytest.approx(particles.x[0], abs=1e-12)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"dipole.pulse.flat_top": "1 us"}, "pulse"),
        ({"diffusion.d0": 1e-15}, "diffusion"),
        ({"monitor.at": 1.5}, "inside the sbend b"),
        ({"quadrupole.max_order": 22}, "max_order"),
        (
            {
                "ring.lattice": "smooth",
                "ring.circumference": 40,
                "ring.beta": [1, 1],
                "ring.tunes": [0.3, 0.41],
            },
            "smooth ring",
        ),
    ],
)
def test_what_madx_cannot_do_is_refused_by_name(study, values, words):
    with pytest.raises(RefusalError, match=words):
        madx.run(prepare(study.with_values(values)), silent)
