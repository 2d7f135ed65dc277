import json
from pathlib import Path

import pytest

from tracking.analysis.estimate import Estimate, worded

MACHINE = ("ring.detuning=1500", "dipole.kick_sigma=2", "quadrupole.q=0.06")


def settings(*assignments):
    return [word for assignment in assignments for word in ("--set", assignment)]


def test_fit_reads_what_echo_writes(stripline, examples):
    study = examples / "smooth_echo.toml"
    shot = settings(
        *MACHINE, "simulation.engine=theory", "monitor.noise=3e-5", "diffusion.d0=2e-15"
    )
    for delay in (100, 180):
        stripline("echo", study, *shot, *settings(f"echo.delay={delay}"), "-o", f"${delay}$")
    done = stripline(
        "fit", study, "$100$/centroid.tfs", "$180$/centroid.tfs", "-o", "fit", "--json"
    )
    found = json.loads(done.stdout)
    for name, truth in (("detuning", 1500), ("emittance", 4e-6), ("diffusion", 2e-15)):
        assert abs(found[name]["value"] - truth) < 3 * found[name]["error"] < 0.4 * truth
    assert [(s["delay"], s["delay_source"]) for s in found["shots"]] == [
        (100, "header"),
        (180, "header"),
    ]
    assert json.loads(Path("fit/fit.json").read_text())["detuning"] == found["detuning"]
    assert Path("fit/fit.png").read_bytes().startswith(b"\x89PNG")

    again = stripline("fit", study, "$100$/centroid.tfs", "-o", "fit")
    assert (again.exit_code, "exists already" in again.stderr) == (2, True)
    assert abs(found["bias"]["detuning"]["value"]) < 3 * found["bias"]["detuning"]["error"]
    words = stripline("fit", study, "$100$/centroid.tfs").stdout
    assert "not determined: it needs echoes at two or more delays" in words
    assert "delay 100 from its header" in words


def test_a_missing_file_is_one_message(stripline, examples):
    done = stripline("fit", examples / "smooth_echo.toml", "nothing.csv")
    assert (done.exit_code, done.stderr) == (2, "error: nothing.csv: this path does not exist.\n")


@pytest.mark.parametrize("flag", ["--bunch", "--unit", "--kick-turn"])
def test_a_second_value_of_an_option_is_refused(stripline, examples, flag):
    done = stripline("fit", examples / "smooth_echo.toml", "shot.csv", flag, 2, flag, 3)
    assert (done.exit_code, f"{flag} is given as 2 and 3" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("estimate", "unit", "text"),
    [
        (Estimate(156.754, 9.43), ("/m",), "156.8 ± 9.4 /m"),
        (Estimate(4.31e-6, 2.2e-7), ("µm", 1e-6), "4.31 ± 0.22 µm"),
        (Estimate(-3.15e-15, 6.3e-16), (), "(−3.15 ± 0.63)e−15"),
        (Estimate(reason="why"), (), "not determined: why"),
    ],
)
def test_an_estimate_is_worded_to_its_errors_second_digit(estimate, unit, text):
    assert worded(estimate, *unit) == text
