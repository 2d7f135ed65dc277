"""The command on a machine that is short of something, in real processes with real limits."""

import os
import resource
import signal
import subprocess
import sys
import threading
from importlib.metadata import version

import psutil
import pytest

from tracking import run_echo
from tracking.runtime.host import explained

STRIPLINE = ("-m", "tracking.cli")
WATCHED = "import os, time; from tracking.cli.limits import run_watched; run_watched(lambda: {})"
ROOMY = {resource.RLIMIT_AS: 8 * 2**30, resource.RLIMIT_CORE: 0}

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


@pytest.fixture
def start(pytestconfig, tmp_path):
    def started(*words, limits=None, **streams):
        def limit():
            for kind, size in (limits or {}).items():
                resource.setrlimit(kind, (size, size))

        return subprocess.Popen(
            [sys.executable, *words],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)},
            preexec_fn=limit,
            text=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
        )

    return started


def one_error(process):
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 2
    assert line.startswith("error: ")
    return line


def test_the_version_comes_without_a_heavy_import(start):
    output, imports = start("-X", "importtime", *STRIPLINE, "--version").communicate()
    assert output == f"stripline {version('stripline-echo')}\n"
    assert "typer" in imports
    assert "numpy" not in imports


@pytest.mark.parametrize(
    ("megabytes", "cause"), [(200, "too low to start"), (800, "simulation.particles")]
)
def test_lack_of_memory_gives_one_message(start, examples, tmp_path, megabytes, cause):
    words = ("echo", examples / "smooth_echo.toml", "--set", "simulation.particles=10000000")
    message = one_error(start(*STRIPLINE, *words, limits={resource.RLIMIT_AS: megabytes * 2**20}))
    assert "Memory ran out" in message
    assert cause in message
    assert not list(tmp_path.iterdir())


def test_a_thread_that_cannot_start_is_the_machines_fault():
    before = threading.stack_size(2**60)
    try:
        with pytest.raises(RuntimeError) as raised:
            threading.Thread().start()
    finally:
        threading.stack_size(before)
    assert "simulation.cores" in explained(raised.value)
    assert explained(RuntimeError("a fault of the program")) is None


@pytest.mark.parametrize("crash", ["os.abort()", "os._exit(1)"])
def test_a_library_that_crashes_under_a_limit_gives_one_message(start, crash):
    assert "limit of 8,590 MB" in one_error(start("-c", WATCHED.format(crash), limits=ROOMY))


def test_a_watched_run_keeps_its_own_status(start):
    process = start("-c", WATCHED.format("exit(7)"), limits=ROOMY)
    assert process.communicate() == ("", "")
    assert process.returncode == 7


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_watched_run_ends_with_its_watcher(start, number):
    script = WATCHED.format("print(time.sleep(0.1), flush=True) or time.sleep(600)")
    process = start("-c", script, limits=ROOMY)
    process.stdout.readline()
    assert len(psutil.Process(process.pid).children()) == 1
    process.send_signal(number)
    # The pipes close only when both have ended.
    errors = process.communicate(timeout=30)[1]
    assert ("KeyboardInterrupt" in errors) == (number == signal.SIGTERM)


@pytest.mark.parametrize("word", ["--help", "init"])
def test_a_full_standard_output_gives_one_message(start, word):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        assert "standard output" in one_error(start(*STRIPLINE, word, stdout=full))


def test_a_closed_pipe_gives_one_message(start):
    reading, writing = os.pipe()
    os.close(reading)
    process = start(*STRIPLINE, "--version", stdout=writing)
    os.close(writing)
    assert "Broken pipe" in one_error(process)


def test_a_full_log_does_not_stop_the_work(start):
    script = "from tracking.output.streams import *; print_remark('note'); print_answer('answer')"
    with open("/dev/full", "w") as full:  # noqa: PTH123
        process = start("-c", script, stderr=full)
    assert process.communicate()[0] == "answer\n"
    assert process.returncode == 0


def test_no_bytecode_is_left_cut_short(start, tmp_path):
    (tmp_path / "long.py").write_text(f"TEXT = {'x' * 9000!r}")
    script = (
        "import resource; from tracking.cli.limits import spare_the_bytecode; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); spare_the_bytecode(); import long"
    )
    assert start("-c", script).communicate() == ("", "")
    assert start("-c", "import long; print(len(long.TEXT))").communicate()[0] == "9000\n"


def test_an_encoding_without_the_minus_sign_keeps_the_sign(start, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    text = ascii("−263 V, 3 σ, 50 Ω")
    script = f"from tracking.output.streams import *; print_answer({text})"
    assert start("-c", script).communicate()[0] == "-263 V, 3 sigma, 50 Ohm\n"


def test_the_code_runs_on_a_processor_without_sse41(start):
    script = """
import types, numpy as np, llvmlite.binding as llvm
llvm.get_host_cpu_name = lambda: "x86-64"
llvm.get_host_cpu_features = lambda: types.SimpleNamespace(flatten=lambda: "+sse2")
from tracking.tracker.compiled.code import compiled
from tracking.tracker.compiled.maps.timing import cavity
from tracking.tracker.compiled.state import Step
from tracking.tracker.compiled.packing import packed
particles = packed(np.array([[0, 0, 0, 0, 7.25, 0.0]]).T, 1.0)
compiled([Step(cavity, (1e-3, 1.0, 0.0, 1.0))]).run(particles, 1)
print(particles[0, 6, 0])
"""
    assert float(start("-c", script).communicate()[0]) == pytest.approx(-1e-3)


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ({}, "simulation.particles, echo.turns and simulation.cores"),
        ({"beam.tune_shift": 0.01}, "simulation.space_charge_cell, simulation.space_charge_kicks"),
    ],
)
def test_a_lack_of_memory_names_the_keys_of_the_step(smooth, values, keys):
    def exhausted(*_):
        raise MemoryError

    with pytest.raises(MemoryError) as raised:
        run_echo(smooth.with_values(values | {"simulation.engine": "compiled"}), progress=exhausted)
    assert f"grows with {keys}" in explained(raised.value)
