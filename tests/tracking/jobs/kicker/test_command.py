import json
import math
import re
import subprocess
import sys

import pytest
import tfs
from typer.testing import CliRunner

from tracking.cli import app

ONE_KICKER = """
[beam]
particle = "proton"
kinetic_energy = "2.5 MeV"

[quadrupole]
pipe_radius = "25 mm"
plate_radius = "20 mm"
half_angle = "30 deg"
length = "0.2 m"
voltage = "1 kV"
"""


@pytest.fixture
def stripline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(ONE_KICKER)
    return lambda command, *options: CliRunner().invoke(app, [command, "study.toml", *options])


def test_kicker_needs_only_a_particle_and_one_kicker_and_loads_nothing_heavy(stripline):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "tracking.cli",
        "kicker",
        "study.toml",
        "--json",
    ]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    data = json.loads(run.stdout)
    assert set(data) == {"quadrupole", "warnings"}
    assert data["quadrupole"]["k_q"] == pytest.approx(-0.253164, rel=1e-5)
    loaded = set(re.findall(r"\| +(\S+)$", run.stderr, re.MULTILINE))
    assert "numpy" in loaded
    assert not loaded & {"xtrack", "cpymad", "matplotlib", "pint", "pandas", "scipy.optimize"}


def test_kicker_prints_the_kick_the_modes_and_the_reflections_at_a_given_load(stripline):
    text = stripline("kicker", "--load", "61.37524 ohm").stdout
    assert "K_q = −0.253164 /m at 1 kV" in text
    assert re.search(r"sum +61\.375 Ω +0% +X0 = 0\.871971, X4 = 0\.222299, X8 = −0\.13836", text)


def test_kicker_prints_real_plates_with_their_ends(stripline):
    changes = (
        "thickness=1mm",
        "edge=round",
        "ends=true",
        "plate_offsets=[[0,1mm],[0,0],[0,0],[0,0]]",
    )
    run = stripline("kicker", *(f"--set=quadrupole.{change}" for change in changes))
    for words in ("MV/m", "an estimate of", "mm longer", "Ω 0–pipe"):
        assert words in run.stdout
    assert run.stderr == ""


def test_a_plot_is_written_and_never_replaced_unasked(stripline, tmp_path):
    assert stripline("kicker", "--plot", "kicker.png").exit_code == 0
    assert (tmp_path / "kicker.png").read_bytes().startswith(b"\x89PNG")
    again = stripline("kicker", "--plot", "kicker.png")
    assert again.exit_code == 2
    assert "--force" in again.stderr


def test_the_angle_that_match_prints_gives_the_impedance_in_kicker(stripline):
    wish = ("--kicker", "quadrupole", "--mode", "geometric", "--impedance", "50")
    angle = json.loads(stripline("match", *wish, "--json").stdout)["half_angle"]
    assert angle / math.pi == pytest.approx(0.1812, abs=5e-5)
    setting = stripline("match", *wish).stdout.split(" makes")[0]
    data = json.loads(stripline("kicker", "--set", setting, "--json").stdout)
    assert data["quadrupole"]["geometric_impedance"] == pytest.approx(50, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("match --kicker quadrupole --mode sum --impedance 50", "runs from 53.52 to 719.4 Ω"),
        ("match --kicker quadrupole --mode odd", "--mode = 'odd' must be one of"),
        ("match --kicker quadrupole --impedance nan", "--impedance = 'nan' is not an impedance"),
        ("match --kicker sextupole", "--kicker = 'sextupole' must be one of"),
        ("match --kicker dipole", "study.toml: dipole is missing"),
        ("kicker --load 0", "--load = 0 Ω must be from"),
        (
            "kicker --set quadrupole.half_angle=50deg",
            "study.toml: quadrupole.half_angle = 0.872665",
        ),
        ("kicker --set quadrupole.voltage=none", "quadrupole.voltage is missing"),
    ],
)
def test_bad_input_exits_with_status_2_and_one_message(stripline, arguments, words):
    run = stripline(*arguments.split())
    assert (run.exit_code, run.stdout) == (2, "")
    assert words in run.stderr


def test_a_frequency_adds_the_response_and_its_table_holds_the_same(stripline, tmp_path):
    run = stripline("kicker", "--frequency", "20 MHz", "-o", "r.tfs", "--plot", "r.png", "--json")
    table = tfs.read(tmp_path / "r.tfs").set_index("FREQUENCY")
    response, row = json.loads(run.stdout)["quadrupole"]["response"], table.loc[2e7]
    assert row["QUADRUPOLE_SHUNT"] == pytest.approx(response["shunt_impedance"])
    assert row["QUADRUPOLE_ZX_IM"] == pytest.approx(response["horizontal_impedance"]["imag"])
    assert "holds to 1% up to 39 MHz" in stripline("kicker", "--frequency", "1e6").stdout
    assert (
        "--frequency = '3 m' has the wrong unit" in stripline("kicker", "--frequency", "3 m").stderr
    )


def test_an_outline_and_a_pipe_are_read_with_their_units(stripline):
    bar = "[[15mm,-8mm],[18mm,-8mm],[18mm,8mm],[15mm,8mm]]"
    free = ["--set=quadrupole.shape=outline", f"--set=quadrupole.outline={bar}"]
    box = "--set=quadrupole.pipe=[[3cm,-2cm],[3cm,2cm],[-3cm,2cm],[-3cm,-2cm]]"
    run = stripline("kicker", *free, box, "--plot", "free.png", "--json")
    assert json.loads(run.stdout)["quadrupole"]["plate_radius"] == pytest.approx(0.015)
    bare = stripline("kicker", *free, "--set=quadrupole.outline=[[0.015,0],[18,0],[0.018,0.01]]")
    assert "quadrupole.outline corner 2 = [18, 0] is read as 18 m" in bare.stderr
    run = stripline("match", *free, "--kicker", "quadrupole", "--impedance", "40", "--json")
    found = json.loads(run.stdout)
    assert found["impedances"]["quadrupole"] == pytest.approx(40)
    assert found["outline"][0] == pytest.approx([0.015 + found["shift"], -0.008])
