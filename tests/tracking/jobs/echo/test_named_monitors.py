"""Many BPMs in one pass."""

import json

import numpy as np
import pytest

from kickers import InputError, proton
from lattices import load_ring
from tracking import load_result, run_echo
from tracking.experiment.monitors import named_monitors, place_of

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
SHORT = {"simulation.particles": 200, "echo.delay": 20, "echo.turns": 60}
PULSE = {"beam.bunched": False, "dipole.pulse": {"flat_top": "1.8 us"}}


@pytest.mark.parametrize("values", [{}, PULSE])
def test_each_reads_what_it_would_alone_and_as_in_xsuite(example, values):
    study = example.with_values(SHORT | values | {"monitor.names": "all"})
    run = run_echo(study)
    ours, theirs = (
        run.signal.monitors,
        run_echo(study.with_values({"simulation.engine": "xsuite"})).signal.monitors,
    )
    assert (run.engine, dict(ours.sizes)) == ("compiled", {"monitor": 21, "turn": 60})
    assert np.array_equal(ours.alive, theirs.alive)
    for name in ("x", "py", "sigma_x", "sigma_y"):
        assert ours[name].values == pytest.approx(theirs[name].values, abs=3e-6)
    one = {"monitor.names": None, "monitor.at": float(ours.s[7]), "simulation.engine": "compiled"}
    assert ours.x[7].values == pytest.approx(
        run_echo(study.with_values(one)).signal.centroid[0], abs=1e-7
    )


@pytest.mark.thorough
def test_they_are_saved_and_fit_reads_them(stripline, examples):
    study, values = (
        examples / "iota_echo.toml",
        ("monitor.names=all", "monitor.noise=50 um", "dipole.voltage=1.5 kV"),
    )
    words = [word for value in values for word in ("--set", value)]
    assert stripline("echo", study, *words, "-o", "run").exit_code == 0
    saved = load_result("run").signal.monitors
    assert saved.sigma_y.sel(monitor="ibpma1").mean() > 1e-3
    fit = json.loads(stripline("fit", study, "run/monitors.tfs", "--bpm", "all", "--json").stdout)
    assert [each["status"] for each in fit["monitors"]] == ["good"] * 21
    assert fit["detuning"]["value"] == pytest.approx(150, rel=0.1)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"monitor.names": ["ibpma1", "nowhere"]}, 'monitor.names = "nowhere" finds no monitor'),
        ({"monitor.names": "all", "simulation.engine": "theory"}, "monitor.names asks for more"),
        ({"monitor.names": "all", "echo.turns": 200_000}, "past the limit"),
    ],
)
def test_what_cannot_be_read_is_refused(example, values, words):
    with pytest.raises(InputError, match=words):
        run_echo(example.with_values(values))


def test_monitors_that_share_a_name_are_numbered_as_each_code_does(tmp_path):
    (tmp_path / "ring.madx").write_text("""
        qf: quadrupole, l = 0.3, k1 = 1.2; qd: quadrupole, l = 0.3, k1 = -1.1; d: drift, l = 1.4;
        bpm: monitor; ring: line = (7 * (qf, bpm, d, qd, d));
    """)
    ring = load_ring(tmp_path / "ring.madx", proton(1e8))
    for name in ("bpm:2", "BPM[2]", "bpm::1", "bpm.2"):
        assert place_of(name, ring, 0) == pytest.approx(3.7)
    assert [place_of(name, ring, 0) for name in ("bpm", "bpm:0", "bpm:8")] == [None] * 3
    assert list(named_monitors(ring, ["all"], 0, "")) == [f"bpm:{n}" for n in range(1, 8)]
