"""Plans where the fast engine refuses, where time is short, and where the ring is at fault."""

import pytest

from kickers import InputError
from tracking import load_study, plan_echo, run_echo
from tracking.engines.fast import engine as fast
from tracking.engines.interface import RefusalError
from tracking.jobs.plan import run as planning
from tracking.jobs.plan import trials
from tracking.jobs.plan.search import Given
from tracking.runtime.progress import silent

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
BRIEF = {"limits.kick_sigma": 3, "limits.shortest_delay": 200, "limits.delay": 200}


@pytest.mark.thorough
def test_iota_at_its_design_tunes_gets_a_plan_that_tracking_confirms(example):
    study = example.with_values({"ring.tunes": [5.3, 5.3], "limits.delay": 320})
    plan = plan_echo(study)
    with pytest.raises(InputError, match="cannot run this study"):
        run_echo(plan.study.with_values({"simulation.engine": "fast"}))
    again = run_echo(plan.study.with_values({"simulation.seed": 7})).echo
    assert again.found
    assert again.amplitude == pytest.approx(plan.echo.amplitude, abs=4 * again.error)


def test_the_expected_time_comes_before_any_trial(smooth):
    stages = []

    def stop_at_the_first_stage(stage, done, total):
        stages.append(stage)
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        plan_echo(smooth.with_values(BRIEF), progress=stop_at_the_first_stage)
    assert stages[-1].startswith("Expected time: about")
    assert not hasattr(stop.value, "study")


def test_ctrl_c_keeps_the_best_so_far(stripline, examples, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(planning, "fresh_particles", interrupt)
    settings = [f"--set={key}={value}" for key, value in BRIEF.items()]
    done = stripline("plan", examples / "smooth_echo.toml", "-o", "best.toml", *settings)
    assert done.exit_code == 130
    assert "best.toml" in done.stderr
    assert run_echo(load_study(tmp_path / "best.toml")).echo.amplitude > 0.4


def test_weak_detuning_is_named_with_the_detuning_that_is_needed(smooth):
    with pytest.raises(InputError, match=r"ring.detuning is too small.* = ±[\d.]+ or more"):
        plan_echo(smooth.with_values({"ring.detuning": 1e-4}))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lens_keeps_the_sign_that_is_given(smooth, sign):
    study = smooth.with_values(BRIEF | {"quadrupole.voltage": 100.0 * sign})
    plan = planning.plan_for(study, Given(keeps_sign=True), silent)
    assert sign * plan.setting.quadrupole_voltage > 0


# A Gaussian beam of 2.19 mm loses about 3% on this pipe, in x and y together.
TIGHT = {"ring.aperture": "7.3 mm", "limits.shortest_delay": 300, "limits.delay": 300}


def test_what_the_unkicked_beam_loses_is_added_to_the_default_limit(smooth):
    idle = {"dipole.voltage": 1e-3, "quadrupole.voltage": 0, "simulation.particles": 16384}
    own = run_echo(smooth.with_values(TIGHT | idle)).lost
    assert own > 0.02
    plan = plan_echo(smooth.with_values(TIGHT))
    assert plan.limits.losses == plan.study.limits.losses == pytest.approx(own + 0.02, abs=0.004)
    assert any("with no kick" in warning for warning in plan.warnings)
    assert plan.echo.found


def test_a_limit_that_the_unkicked_beam_passes_is_named_at_a_kick_that_could_be_seen(smooth):
    with pytest.raises(InputError, match=r"limits.losses = 0.01 cannot be kept: a kick of 0\.[12]"):
        plan_echo(smooth.with_values(TIGHT | {"limits.losses": 0.01}))


@pytest.mark.thorough
def test_the_nonlinear_magnet_gets_a_plan_that_tracking_confirms(example):
    magnet = {"ring.nonlinear_magnet.t": 0.22, "ring.tunes": None, "ring.detuning": None}
    small = {"beam.emittance_x": "1 um", "beam.emittance_y": "1 um", "limits.delay": 110}
    plan = plan_echo(example.with_values(magnet | small))
    again = run_echo(plan.study.with_values({"simulation.seed": 7})).echo
    assert again.found
    assert again.amplitude == pytest.approx(plan.echo.amplitude, abs=4 * again.error)


def test_long_delays_that_only_slow_tracking_could_try_are_left_with_a_warning(smooth, monkeypatch):
    follow = fast.run

    def refuse_long_delays(experiment, progress):
        if experiment.delay > 500:
            raise RefusalError("fast", "it is too long")
        return follow(experiment, progress)

    monkeypatch.setattr(fast, "run", refuse_long_delays)
    monkeypatch.setattr(trials, "_LONGEST_TRIAL", 0)
    plan = plan_echo(smooth.with_values({"limits.kick_sigma": 3, "limits.delay": 900}))
    assert plan.setting.delay <= plan.tolerances["delay"].high <= 500
    assert any("as it is too long" in warning for warning in plan.warnings)
