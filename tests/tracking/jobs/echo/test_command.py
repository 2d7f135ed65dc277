import json
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import tfs
from cpymad.madx import Madx

from tracking import load_result, load_study


@pytest.fixture
def small(examples):
    """The words that run a quick echo."""
    return "echo", examples / "smooth_echo.toml", "--set", "simulation.particles=2048"


def test_init_then_echo_gives_the_echo_measured_on_iota(stripline, tmp_path):
    voltages = ("--set", "dipole.voltage=3 kV", "--set", "quadrupole.voltage=100 V")
    assert stripline("init", *voltages).exit_code == 0
    done = stripline("echo", "study.toml", "--json")
    figures = json.loads(done.stdout)
    assert figures["engine"] == "fast"
    assert figures["kick_sigma"] == pytest.approx(2.69, abs=0.005)
    assert figures["q"] == pytest.approx(-0.0743, abs=0.0001)
    # Tracking with other particles, and with no plates to lose them on, gave 0.254 ± 0.005.
    assert figures["echo"]["amplitude"] == pytest.approx(0.254, abs=2 * figures["echo"]["error"])
    assert figures["echo"]["turn"] == pytest.approx(1004, abs=4)
    assert all(f"warning: {text}" in done.stderr for text in figures["warnings"])
    written = {path.name for path in (tmp_path / "study_run").iterdir()}
    assert written == {"result.nc", "centroid.tfs", "echo.png", "report.html"}


def test_the_example_has_no_warning_and_the_figures_of_the_readme(stripline, examples):
    figures = json.loads(stripline("echo", examples / "iota_echo.toml", "--json").stdout)
    echo, readme = figures["echo"], (examples.parent / "README.md").read_text(encoding="utf-8")
    assert (figures["warnings"], echo["error"] < 0.007) == ([], True)
    amplitude, error, turn = re.search(r"\*\*(\S+) ± (\S+)\*\*.*?turn (\d+)", readme, re.S).groups()
    assert (echo["amplitude"], echo["error"]) == pytest.approx(
        (float(amplitude), float(error)), abs=0.001
    )
    assert echo["turn"] == pytest.approx(int(turn), abs=2)


def test_at_zero_volts_it_says_that_there_is_no_echo(stripline, examples):
    done = stripline("echo", examples / "iota_echo.toml", "--set", "quadrupole.voltage=0 V")
    assert done.exit_code == 0
    assert done.stdout.startswith("No echo")


def test_a_kicker_without_a_place_gets_the_best_slot(stripline, examples):
    settings = (
        "--set",
        "dipole.at=none",
        "--set",
        "dipole.kick_sigma=2",
        "--set",
        "simulation.engine=fast",
    )
    done = stripline("echo", examples / "iota_echo.toml", *settings)
    assert "(the best free slot): a kick of 2 σ" in done.stdout


def test_init_takes_settings_and_keeps_an_earlier_file(stripline, tmp_path):
    assert stripline("init", "my.toml", "--set", "ring.tunes=[5.28, 5.4]").exit_code == 0
    again = stripline("init", "my.toml")
    assert (again.exit_code, again.stdout) == (2, "")
    assert "exists already" in again.stderr
    assert load_study(tmp_path / "my.toml").ring.tunes == (5.28, 5.4)


def test_an_earlier_run_is_replaced_only_when_asked(stripline, small, tmp_path):
    stripline(*small)
    first = (tmp_path / "smooth_echo_run" / "result.nc").read_bytes()
    other = (*small, "--set", "quadrupole.q=0.01")
    assert json.loads(stripline(*other, "--json").stdout)["output"] == "smooth_echo_run-2"
    assert stripline(*other, "-o", "smooth_echo_run").exit_code == 2
    assert (tmp_path / "smooth_echo_run" / "result.nc").read_bytes() == first
    assert stripline(*other, "-o", "smooth_echo_run", "--force").exit_code == 0
    assert load_result(tmp_path / "smooth_echo_run").q == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "dipole.voltage=3 mv"], 'dipole.voltage = "3 mv" is ambiguous'),
        (["--set", "dipole.voltage"], "needs the form table.key=value"),
        (["--set", "beam.bunched=true"], "smooth_echo.toml: beam.bunched = true needs RF"),
        (["-o", "/dev/null/run"], "is a file, where a folder is needed"),
    ],
)
def test_bad_input_gives_one_line_and_status_two(stripline, small, words, message, tmp_path):
    done = stripline(*small, *words, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_madx_reads_the_centroid_table(stripline, small, tmp_path):
    stripline(*small, "-o", "run")
    centroid = load_result(tmp_path / "run").signal.centroid
    with Madx(stdout=False) as madx:
        madx.command.readtable(file=str(tmp_path / "run" / "centroid.tfs"), table="signal")
        assert madx.table.signal.x == pytest.approx(centroid[0], rel=1e-12, abs=0)


def test_the_monitors_noise_is_in_the_measured_positions_only(stripline, small, tmp_path):
    stripline(*small, "-o", "run", "--set", "monitor.noise=50 um")
    table = tfs.read(tmp_path / "run" / "centroid.tfs")
    centroid = load_result(tmp_path / "run").signal.centroid
    assert list(table.columns) == ["TURN", "X", "PX", "Y", "PY", "ALIVE"]
    assert np.std(table["X"] - centroid[0]) == pytest.approx(50e-6, rel=0.05)
    assert table["PX"].to_numpy() == pytest.approx(centroid[1], rel=1e-12, abs=0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the threads from /proc")
def test_ctrl_c_stops_the_tracking_and_leaves_nothing(small, tmp_path):
    settings = ["simulation.engine=xsuite", "simulation.cores=4", "echo.delay=300000"]
    words = [*small, *(word for setting in settings for word in ("--set", setting))]
    command = [sys.executable, "-m", "tracking.cli", *words]
    # A suite that runs in the background ignores SIGINT, and so would its child.
    hearing = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=hearing
    ) as process:
        while process.poll() is None and len(os.listdir(f"/proc/{process.pid}/task")) < 4:  # noqa: PTH208
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip() == "interrupted"
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


def test_help_loads_no_numerical_package():
    code = "import sys, tracking.cli; print({'numpy', 'pydantic', 'xtrack'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
