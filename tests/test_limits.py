"""Each stated limit, just past its edge, in a process with little memory and time to spend."""

import json
import resource
import subprocess
import sys

MEMORY, SECONDS = 3 * 2**30, 60
SIZES = {"big.toml": 10**6, "big.madx": 10**8, "big.json": 5 * 10**8, "big.csv": 5 * 10**7}
IOTA, SMOOTH = "iota_echo.toml", "smooth_echo.toml"
OWN_RING = ["--set=ring.tunes=none", "--set=ring.detuning=none"]
PAST_THE_EDGE = {
    "particles": (["echo", IOTA, "--set=simulation.particles=10000001"], "10,000,000"),
    "turns": (["echo", IOTA, "--set=echo.turns=1000001"], "1,000,000"),
    "harmonics": (["echo", IOTA, "--set=dipole.max_order=61"], "60"),
    "terms": (
        ["kicker", IOTA, "--set=dipole.method=projection", "--set=dipole.terms=2001"],
        "2000",
    ),
    "slices": (["echo", SMOOTH, "--set=dipole.slices=201"], "200"),
    "train": (["echo", IOTA, f"--set=dipole.train={[1] * 1001}"], "1000"),
    "points": (
        ["scan", IOTA, "--vary=dipole.voltage=1:2:11", "--vary=echo.delay=1:9:9091"],
        "100,000",
    ),
    "study": (["echo", "big.toml"], "1 MB"),
    "deck": (["ring", IOTA, "--set=ring.files=big.madx", *OWN_RING], "100 MB"),
    "line": (["ring", IOTA, "--set=ring.files=big.json", *OWN_RING], "500 MB"),
    "waveform": (["echo", SMOOTH, "--set=dipole.pulse.file=big.csv"], "50 MB"),
    "data": (["fit", SMOOTH, "big.csv"], "50 MB"),
    "shots": (["fit", SMOOTH, *["big.csv"] * 51], "50 data files"),
}
RUN_EACH = """
import json, sys
from typer.testing import CliRunner
from tracking.cli import app
runs = {name: CliRunner().invoke(app, words) for name, words in json.load(sys.stdin).items()}
print(json.dumps({name: [run.exit_code, run.stderr] for name, run in runs.items()}))
"""


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))


def test_each_limit_is_refused_at_once_and_named(examples, tmp_path):
    for name in (IOTA, SMOOTH):
        (tmp_path / name).write_bytes((examples / name).read_bytes())
    for name, size in SIZES.items():
        # The files are sparse, so they take no room.
        with (tmp_path / name).open("wb") as file:
            file.truncate(size + 1)
    commands = json.dumps({name: words for name, (words, _) in PAST_THE_EDGE.items()})
    output = subprocess.check_output(
        [sys.executable, "-c", RUN_EACH], input=commands, text=True, cwd=tmp_path, preexec_fn=cap
    )
    wrong = {
        name: (status, message)
        for name, (status, message) in json.loads(output).items()
        if status != 2 or PAST_THE_EDGE[name][1] not in message.replace("2,000", "2000")
    }
    assert wrong == {}
    assert {path.name for path in tmp_path.iterdir()} == {*SIZES, IOTA, SMOOTH}
