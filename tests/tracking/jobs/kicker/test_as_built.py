"""A study's circuits and drawings, through the commands and the engines."""

import json
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import skrf

from kickers import PhysicsWarning, Stripline, proton
from kickers.network import s_parameters
from lattices.loading import IOTA_CIRCUMFERENCE
from tests.kickers.samples import DIPOLE, FLAT, QUADRUPOLE, ROUND, THICK
from tests.promises.test_surface import assert_promised, key_paths
from tracking import describe_kickers, load_study, plan_echo, run_echo
from tracking.experiment.kicks import stripline_of
from tracking.experiment.prepare import prepare
from tracking.jobs.design.dxf import dxf_text
from tracking.jobs.design.loads import other_loads

PROTON = proton(2.5e6)
PERIOD = IOTA_CIRCUMFERENCE / PROTON.speed
PULSE = {"rise": "20 ns", "flat_top": "600 ns", "fall": "20 ns"}
BAR = [(0.015, -0.008), (0.018, -0.005), (0.018, 0.005), (0.015, 0.008)]
BOX = [(0.03, -0.025), (0.03, 0.025), (-0.03, 0.025), (-0.03, -0.025)]


@pytest.fixture
def study(examples, tmp_path):
    return shutil.copy(examples / "iota_echo.toml", tmp_path / "study.toml")


def write_drawing(kicker, path):
    summary = SimpleNamespace(role="dipole")
    path.write_text(dxf_text(SimpleNamespace(stripline=kicker, summary=summary, impedance=50)))
    return path


def test_kicker_gives_the_stray_kick_without_loading_the_ring(study, example):
    circuit = f"{{load = 'Open', source = '25 ohm', cable_delay = {PERIOD / 2}}}"
    options = [f"--set=dipole.circuit={circuit}", "--set=dipole.pulse.flat_top=600 ns", "--json"]
    command = [sys.executable, "-X", "importtime", "-m", "tracking.cli", "kicker", study, *options]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    dipole, quadrupole = (json.loads(run.stdout)[role] for role in ("dipole", "quadrupole"))
    assert "xtrack" not in run.stderr
    assert prepare(example).ring.optics.revolution_time == pytest.approx(PERIOD, rel=1e-9)
    assert_promised(list(key_paths(dipole["circuit"], "circuit")), "circuit_keys.txt")
    found, gain = dipole["circuit"], 2 / (1 + PROTON.beta)
    assert (found["flat_top"], found["settled"]) == pytest.approx((gain, 0.75 * gain))
    assert (found["stray_kick"], found["stray_turn"]) == pytest.approx((-1 / 3, 1), rel=1e-5)
    assert found["stray_kick_anywhere"] == pytest.approx(-1 / 3, rel=3e-3)
    assert dipole["kick_angle"] == pytest.approx(
        gain * DIPOLE.kick(dipole["voltage"], PROTON).angle
    )
    z = QUADRUPOLE.impedance("quadrupole")
    assert quadrupole["circuit"] is None
    assert quadrupole["plain_loads"] == pytest.approx(
        (1 + PROTON.beta * z / 50) / (1 + PROTON.beta)
    )


def test_the_plot_marks_the_turns_and_shows_the_reflectometer(example):
    circuit = {"load": 62, "source": 20, "cable_delay": PERIOD / 2}
    wired = example.with_values({"dipole.circuit": circuit, "dipole.pulse": PULSE})
    summary = describe_kickers(wired)
    padded = describe_kickers(wired.with_values({"dipole.train": [1, 0, 0]}))
    assert (padded.dipole.circuit.stray.turn, summary.dipole.circuit.stray.turn) == (1, 1)
    titles = {axes.get_title("left"): axes for axes in summary.plot().axes}
    turns = next(line for line in titles["The kick against time"].lines if line.get_marker() == "o")
    top, after = summary.dipole.circuit.flat_top, 12 / 112 * -30 / 70
    assert turns.get_xdata()[:2] == pytest.approx([0, 1e9 * PERIOD])
    assert turns.get_ydata()[:2] == pytest.approx([top, top * after], rel=1e-4)
    odd = titles["Reflectometer, 62 Ω loads"].patches[0].get_data().values
    assert odd[[0, 1, -1]] == pytest.approx([50, DIPOLE.impedance("odd"), 62], rel=1e-3)


def test_touchstone_files_are_picked_by_their_ports(stripline, study, tmp_path):
    for name, kicker in (("d.s4p", DIPOLE), ("q.S8P", QUADRUPOLE)):
        assert stripline("kicker", study, "-o", name).exit_code == 0
        network = skrf.Network(tmp_path / name)
        assert (network.z0 == 50).all()
        assert network.s == pytest.approx(s_parameters(kicker.circuit, 0.2, network.f), abs=1e-12)
        assert network.port_names[kicker.plates] == "plate 0 far end"
        assert np.ptp(np.diff(network.f)) == network.f[0] == 0
    assert ".s4p for its dipole or .s8p" in stripline("kicker", study, "-o", "x.s2p").stderr
    assert "exists already" in stripline("kicker", study, "-o", "d.s4p").stderr


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("load=opne", "dipole.circuit.load = .* is no load"),
        ("cable_delay=20", "dipole.circuit.cable_delay = 20 is read as 20 s"),
        ("source=5 V", "dipole.circuit.source .* wrong unit"),
        ("source=0", "study.toml: dipole.circuit.source leaves the wave ringing"),
    ],
)
def test_a_wrong_circuit_is_named(stripline, study, setting, words):
    base = "--set=dipole.circuit={load='short', cable_delay=1e-8}"
    done = stripline("kicker", study, base, f"--set=dipole.circuit.{setting}")
    assert done.exit_code == 2
    assert re.search(words, done.stderr), done.stderr


def test_every_engine_adds_the_after_pulses_with_their_phases(smooth):
    period = prepare(smooth).ring.optics.revolution_time
    circuit = {"load": "open", "source": 25, "cable_delay": period / 2}
    values = {"beam.bunched": True, "ring.synchrotron_tune": 0.05, "beam.momentum_spread": 1e-4}
    values |= {"simulation.particles": 512, "echo.delay": 150, "dipole.kick_sigma": 3}
    values |= {"dipole.plate_offsets": [[1e-3, 0], [0, 0]]}
    plain = smooth.with_values(values)
    wired = plain.with_values({"dipole.circuit": circuit, "dipole.pulse": PULSE})
    train = plain.with_values({"dipole.train": [(-1 / 3) ** k for k in range(13)]})
    for engine in ("theory", "fast", "compiled", "xsuite"):
        with warnings.catch_warnings(action="ignore", category=PhysicsWarning):
            found, expected = (
                run_echo(each.with_values({"simulation.engine": engine})) for each in (wired, train)
            )
        assert found.first_amplitude == pytest.approx(expected.first_amplitude, rel=2e-3)
        assert found.envelope == pytest.approx(expected.envelope, abs=0.004), engine


def test_without_a_pulse_and_in_madx_an_echo_takes_the_flat_top_and_warns(smooth, example):
    circuit = {"dipole.circuit": {"load": 62, "source": 20, "cable_delay": 2e-8}}
    with pytest.warns(PhysicsWarning, match=r"after-pulse of 4\.6%"):
        run_echo(smooth.with_values(circuit | {"simulation.engine": "theory"}))
    pulse = {"dipole.pulse.flat_top": 2 * PERIOD, "simulation.engine": "madx"}
    with pytest.warns(PhysicsWarning, match="cannot follow dipole.pulse"):
        dipole = prepare(example.with_values(circuit | pulse)).dipole
    settled = 70 / 82 * (62 + PROTON.beta * DIPOLE.impedance("odd")) / 50 / (1 + PROTON.beta)
    assert (dipole.pulse, dipole.train) == (None, (1, 1))
    assert dipole.kick.angle == pytest.approx(
        settled * DIPOLE.kick(dipole.kick.voltage, PROTON).angle
    )


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
def test_a_plan_needs_less_voltage_with_open_ends(smooth):
    study = smooth.with_values({"limits": {"delay": 200, "shortest_delay": 200, "kick_sigma": 2}})
    ends = {f"{role}.circuit.load": "open" for role in ("dipole", "quadrupole")}
    plain, wired = (plan_echo(each).setting for each in (study, study.with_values(ends)))
    assert plain.dipole_voltage / wired.dipole_voltage == pytest.approx(1.864, rel=0.01)
    assert plain.quadrupole_voltage / wired.quadrupole_voltage == pytest.approx(1.864, rel=0.05)


def test_what_other_ends_gain_and_cost(example):
    summary, beta = describe_kickers(example).dipole, PROTON.beta
    found, voltage = other_loads(summary, None), summary.kick.voltage
    assert found["open"].gain == pytest.approx(2 / (1 + beta))
    assert found["short"].gain == pytest.approx(
        2 * beta / (1 + beta) * DIPOLE.impedance("odd") / 50
    )
    assert found["open"].pulser_voltage == pytest.approx(voltage * (1 + beta), rel=1e-6)
    assert found["short"].pulser_current == pytest.approx(2 * found["short"].voltage / 50)


@pytest.mark.parametrize(
    "kicker",
    [
        DIPOLE,
        FLAT,
        replace(ROUND, plates=4, half_angle=0.4),
        replace(QUADRUPOLE, ends=True),
        replace(THICK, ends=True),
        replace(DIPOLE, plate_offsets=[(1e-3, 1e-3), (0, 0)]),
        replace(FLAT, pipe_radius=None, pipe=BOX),
        Stripline.quadrupole(shape="outline", outline=BAR, pipe=BOX, length=0.2),
    ],
)
def test_the_drawings_of_a_design_read_back(kicker, tmp_path):
    path = write_drawing(kicker, tmp_path / "k.dxf")
    read = Stripline(kicker.plates, None, None, 0.2, ends=kicker.ends, drawing=path)
    assert read.circuit.capacitance == pytest.approx(kicker.circuit.capacitance, rel=1e-6, abs=0)
    ours, theirs = (complex(*k.kick(1, PROTON).deflection(5e-3, 3e-3)) for k in (read, kicker))
    assert ours == pytest.approx(theirs, rel=1e-6, abs=0)


def test_a_study_takes_a_drawing_in_place_of_its_sizes(stripline, study, tmp_path):
    write_drawing(ROUND, tmp_path / "section.dxf")
    drawn = load_study(study, {"dipole.thickness": 1e-3}).with_values(
        {"dipole.drawing": "section.dxf"}
    )
    (tmp_path / "other").mkdir()
    (tmp_path / "other/drawn.toml").write_text(text := drawn.resolved().to_toml(tmp_path / "other"))
    assert 'drawing = "../section.dxf"' in text
    done = stripline("kicker", "other/drawn.toml", "--json", "--plot", "drawn.png")
    assert json.loads(done.stdout)["dipole"]["peak_field"] == pytest.approx(
        ROUND.peak_field(drawn.dipole.voltage), rel=1e-4
    )
    upright = stripline_of(drawn.with_values({"echo.plane": "y"}), "dipole").kick(1, PROTON)
    assert upright.ksl[0] == pytest.approx(ROUND.kick(1, PROTON).angle)
    unrolled = drawn.with_values({"echo.plane": "y", "dipole.roll": 0})
    assert stripline_of(unrolled, "dipole").roll == 0
    assert stripline_of(drawn.with_values({"echo.plane": "y"}).resolved(), "dipole").roll > 1
    done = stripline("match", "other/drawn.toml", "--kicker", "dipole")
    assert "plates inwards by" in done.stdout
    moved = re.search(r"plate_offsets = \[.*\]", done.stdout, re.DOTALL)[0]
    done = stripline("kicker", "other/drawn.toml", f"--set=dipole.{moved}", "--json")
    assert json.loads(done.stdout)["dipole"]["modes"]["odd"]["impedance"] == pytest.approx(50)
    done = stripline("kicker", study, "--set=quadrupole.drawing=section.dxf")
    assert re.search(r"study.toml: quadrupole.drawing = .* has 2 closed curves", done.stderr)
