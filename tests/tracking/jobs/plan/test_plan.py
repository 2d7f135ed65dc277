import json
import math
from dataclasses import replace

import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking import load_study, plan_echo, run_echo
from tracking.engines.theory.height import best_strength, echo_height
from tracking.jobs.plan.picture import plan_figure

SHEAR = 2 * math.pi * 4e-6 * 500
BEAM_SIZE = math.sqrt(4e-6 * 1.2)
BUNCHED = {
    "beam.bunched": True,
    "beam.momentum_spread": 1e-3,
    "ring.synchrotron_tune": 1 / 130,
    "ring.chromaticity": [-6, 0],
}


def at_one_delay(study, values, delay=400):
    return study.with_values({"limits.shortest_delay": delay, "limits.delay": delay} | values)


def theory(study, values=None):
    return run_echo(study.with_values({"simulation.engine": "theory"} | (values or {}))).echo


@pytest.fixture(scope="module")
def plan(smooth):
    limits = {"limits.kick_sigma": 3, "limits.shortest_delay": 700, "limits.delay": 800}
    return plan_echo(smooth.with_values(limits))


def test_an_ideal_ring_gets_the_textbook_optimum_at_its_longest_delay(plan):
    assert plan.run.kick_sigma == pytest.approx(3, rel=0.005)
    assert plan.setting.delay == 800
    assert abs(plan.run.q) * SHEAR * 800 == pytest.approx(best_strength(3), rel=0.07)
    assert plan.echo.amplitude == pytest.approx(0.4522, abs=0.008)
    assert plan.promise.size == pytest.approx(0.4522 * 3 * BEAM_SIZE, rel=0.02)
    assert plan.reach.signal_to_noise == pytest.approx(plan.promise.size / 1e-4)
    assert plan.binding == {
        "dipole_voltage": "limits.kick_sigma",
        "quadrupole_voltage": None,
        "delay": "limits.delay",
    }


def test_at_the_ends_of_a_tolerance_the_echo_has_lost_a_tenth(plan):
    strength = abs(plan.run.q) * SHEAR * 800
    for name in ("quadrupole_voltage", "delay"):
        tolerance, planned = plan.tolerances[name], getattr(plan.setting, name)
        assert tolerance.low < planned < tolerance.high
        for end in (tolerance.low, tolerance.high):
            left = echo_height(3, strength * end / planned) / echo_height(3, strength)
            assert left == pytest.approx(0.9, abs=0.04)
    kick = 3 * plan.tolerances["dipole_voltage"].low / plan.setting.dipole_voltage
    left = kick * echo_height(kick, strength) / (3 * echo_height(3, strength))
    assert left == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("kind", ["d0", "d1"])
def test_the_range_of_diffusion_runs_from_a_small_fall_to_a_small_rest(plan, kind):
    study = plan.study.with_values({"simulation.engine": "fast", "simulation.particles": 2**17})
    low, high = getattr(plan.reach, kind)
    clean, slightly, nearly_all = (
        run_echo(study.with_values({f"diffusion.{kind}": rate})).envelope[1600]
        for rate in (0, low, high)
    )
    assert slightly / clean == pytest.approx(0.95, abs=0.02)
    assert nearly_all / clean == pytest.approx(0.05, abs=0.02)


def test_the_error_of_one_shot_is_that_of_a_fit_to_noisy_positions(plan):
    positions = plan.run.signal.centroid[0, 1200:]
    relative = 1e-4 / math.sqrt(positions @ positions)
    assert plan.reach.size_error / plan.promise.size == pytest.approx(relative, rel=0.02)


def test_the_picture_marks_the_plan_and_its_tolerances(plan):
    *_, quadrupole, _, _ = plan_figure(plan).axes
    band, tolerance = quadrupole.patches[-1], plan.tolerances["quadrupole_voltage"]
    assert band.get_x() == tolerance.low
    assert quadrupole.lines[-1].get_xdata()[0] == plan.setting.quadrupole_voltage


@pytest.mark.thorough
def test_a_bunch_gets_whole_synchrotron_periods_and_xsuite_keeps_the_promise(smooth):
    plan = plan_echo(smooth.with_values(BUNCHED | {"limits.kick_sigma": 3, "limits.delay": 400}))
    assert [trial.setting.delay for trial in plan.delays[-2:]] == [260, 390]
    assert plan.synchrotron_periods == pytest.approx(round(plan.synchrotron_periods))
    tolerance = plan.tolerances["delay"]
    assert tolerance.high - tolerance.low < 50
    assert plan.run.engine == "compiled"
    tracked = run_echo(plan.study.with_values({"simulation.engine": "xsuite"}))
    assert tracked.echo.amplitude == pytest.approx(plan.echo.amplitude, abs=0.015)


def test_the_pulsers_limits_hold_with_the_signs_of_the_study(smooth):
    limits = {"limits.dipole_voltage": "4.321 kV", "limits.quadrupole_voltage": 234.5}
    plan = plan_echo(at_one_delay(smooth, limits | {"dipole.voltage": -1}))
    assert plan.setting.dipole_voltage == -4321
    assert abs(plan.setting.quadrupole_voltage) == 234.5
    assert list(plan.binding.values())[:2] == list(limits)


def test_an_aperture_holds_the_kick_where_it_takes_the_allowed_share(smooth):
    plan = plan_echo(at_one_delay(smooth, {"ring.aperture": "13 mm", "limits.losses": "1%"}))
    assert plan.binding["dipole_voltage"] == "limits.losses"
    assert plan.promise.lost <= 0.01
    tracked = run_echo(plan.study.with_values({"simulation.engine": "xsuite"}))
    assert 0.006 < tracked.lost < 0.012
    assert plan.tolerances["dipole_voltage"].high < 1.1 * plan.setting.dipole_voltage


@pytest.mark.thorough
def test_diffusion_shortens_the_delay(smooth):
    values = {"limits.kick_sigma": 3, "limits.delay": 310, "limits.shortest_delay": 250}
    plan = plan_echo(smooth.with_values(values | {"diffusion.d0": 3e-15}))
    assert plan.setting.delay == 250
    assert plan.binding["delay"] == "limits.shortest_delay"


def test_a_train_needs_only_its_share_of_the_voltage(smooth):
    train = [math.cos(4 * math.pi * 0.3 * turn) for turn in range(5)]
    plan = plan_echo(at_one_delay(smooth, {"limits.kick_sigma": 3, "quadrupole.train": train}))
    assert abs(plan.run.q) * 2.5 * SHEAR * 400 == pytest.approx(best_strength(3), rel=0.15)


@pytest.mark.thorough
def test_a_soft_kick_is_planned_on_more_particles_and_warns_of_the_noise(smooth):
    values = {"limits.kick_sigma": 0.5, "monitor.noise": "2 mm", "simulation.particles": 100}
    with pytest.warns(PhysicsWarning, match=r"Average \d+ shots"):
        plan = plan_echo(at_one_delay(smooth, values, delay=300))
    assert plan.echo.error < 0.004
    assert plan.echo.amplitude == pytest.approx(theory(plan.study).amplitude, abs=0.01)
    assert plan.reach == replace(plan.reach, d0=None, d1=None)
    shown = run_echo(plan.study).echo
    assert 0.005 < shown.error <= 0.01
    assert shown.amplitude == pytest.approx(plan.echo.amplitude, abs=0.03)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"ring.detuning": 0}, "ring.detuning is too small"),
        ({"quadrupole.max_order": 1}, "quadrupole"),
        ({"quadrupole.train": [0.0]}, "quadrupole has no effect in the echo's plane"),
        ({"dipole.roll": "90 deg"}, "ring.vertical_detuning is too small"),
        ({"dipole": None}, "dipole is missing"),
        ({"limits.shortest_delay": 401}, "past the longest delay"),
        ({"limits.quadrupole_voltage": "1 mV", "limits.kick_sigma": 2}, "no echo shows"),
        ({"ring.aperture": "9 mm", "limits.losses": 0.001}, "limits.losses = 0.001 cannot be"),
        ({"ring.aperture": "4 mm"}, "limits.losses = 0.02 cannot be kept"),
    ],
)
def test_a_study_with_no_plan_says_why(smooth, values, words):
    with pytest.raises(InputError, match=words):
        plan_echo(at_one_delay(smooth, values))


@pytest.mark.thorough
def test_the_examples_plan_beats_the_example_and_spares_the_pipe(example):
    without = {"simulation.space_charge": False, "simulation.scattering": False}
    without |= {"simulation.longitudinal_space_charge": False}
    with pytest.warns(PhysicsWarning, match="space.charge"):
        plan = plan_echo(
            example.with_values(without | {"limits.delay": 420, "beam.current": "1 mA"})
        )
    assert plan.echo.amplitude > 0.254 + 0.1
    assert plan.promise.lost < plan.promise.pipe_lost <= 0.02
    assert plan.synchrotron_periods == pytest.approx(round(plan.synchrotron_periods), abs=0.15)
    assert plan.collective.negligible_current == plan.negligible_current < 1e-6


def test_the_command_writes_a_study_that_echo_runs_as_it_is(stripline, smooth, tmp_path):
    bare = {"dipole.kick_sigma": None, "quadrupole.q": None, "echo": None, "limits.kick_sigma": 3}
    (tmp_path / "bare.toml").write_text(at_one_delay(smooth, bare, 200).to_toml(), encoding="utf-8")
    figures = json.loads(stripline("plan", "bare.toml", "--json").stdout)
    assert figures["output"] == "bare_plan.toml"
    planned = load_study("bare_plan.toml")
    assert planned.dipole.voltage == figures["dipole_voltage"]
    assert planned.quadrupole.voltage == figures["quadrupole_voltage"]
    assert planned.echo.delay == figures["delay"] == 200
    assert run_echo(planned).echo.amplitude == pytest.approx(
        figures["echo"]["amplitude"], abs=0.015
    )

    written = (tmp_path / "bare_plan.toml").read_text(encoding="utf-8")
    refused = stripline("plan", "bare.toml", "-o", "bare_plan.toml")
    assert (refused.exit_code, "exists already" in refused.stderr) == (2, True)
    told = stripline("plan", "bare.toml", "--set", "monitor.noise=0").stdout
    assert "limits.kick_sigma = 3" in told
    assert "Wrote bare_plan-2.toml" in told
    assert (tmp_path / "bare_plan.toml").read_text(encoding="utf-8") == written
