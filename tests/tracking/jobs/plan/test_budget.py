"""The budget of a plan against tracking, and the rehearsal of its series."""

import math

import numpy as np
import pytest

from tracking import fit_data, load_study, plan_echo, run_echo
from tracking.analysis.fading import Fadings
from tracking.engines.theory.parameters import model_of
from tracking.experiment.prepare import prepare
from tracking.jobs.plan.guess import Guess

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")

MACHINE = {
    "ring.detuning": 1500,
    "ring.ripple": [["3 kHz", 3e-4]],
    "diffusion.d1": 1.5e-16,
    "gas.pressure": "1e-8 Torr",
    "jitter": {"tune": 5e-4, "dipole": 0.02, "quadrupole": 0.03, "emittance": 0.03},
    "monitor.noise": "40 um",
    "limits": {"kick_sigma": 2.5, "shortest_delay": 200, "delay": 310},
    "echo.delay": None,
}


@pytest.fixture(scope="module")
def plan(smooth):
    return plan_echo(smooth.with_values(MACHINE), shots=4)


def test_each_loss_is_what_the_echo_gains_without_its_cause(plan):
    study = plan.study.with_values({"jitter": None, "simulation.engine": "theory"})
    whole, fading = run_echo(study).echo.amplitude, plan.budget.fading
    assert list(fading) == ["gas", "scattering", "radiation", "bucket", "resonances", "diffusion"]
    for cause in ("gas", "diffusion"):
        without = run_echo(study.with_values({cause: None})).echo.amplitude
        assert fading[cause].loss == pytest.approx(1 - whole / without, rel=0.15)
        delay, rest = fading[cause].seen_at, {"gas": "diffusion", "diffusion": "gas"}[cause]
        lens = {"quadrupole.q": plan.run.q * plan.setting.delay / delay, "echo.delay": delay}
        later = study.with_values(lens | {"echo.turns": None, rest: None})
        faded, plain = (
            run_echo(s).echo.amplitude for s in (later, later.with_values({cause: None}))
        )
        assert 1 - faded / plain == pytest.approx(plan.budget.threshold, rel=0.15)
    assert [(each.loss, each.seen_at) for each in list(fading.values())[1:5]] == [(0, None)] * 4


@pytest.mark.parametrize(
    ("cause", "values"),
    [
        ("scattering", {"beam.current": "0.7 mA", "simulation.space_charge": False}),
        ("bucket", {"beam.bunched": True, "ring.synchrotron_tune": 0.00465}),
    ],
)
def test_the_theorys_fading_is_that_of_tracking(smooth, cause, values):
    ring = {"ring.chromaticity": [-3, -3], "beam.momentum_spread": 1e-3, "ring.detuning": 300}
    kicks = {"dipole.kick_sigma": 2, "quadrupole.q": 0.022, "echo.delay": 2100, "echo.turns": 4300}
    plain = smooth.with_values(ring | kicks | {"simulation.particles": 2**14})
    experiment = prepare(study := plain.with_values(values))
    fadings = Fadings(experiment, model_of(experiment))
    expected = Guess(study).refocused(2100) if cause == "bucket" else fadings.factor(cause, 2100)
    assert 0.3 < expected < 0.85
    faded, whole = (run_echo(each).envelope[4200] for each in (study, plain))
    assert faded / whole == pytest.approx(expected, abs=0.06)


@pytest.mark.thorough
def test_the_shots_are_written_and_can_be_rehearsed_and_read(plan, stripline, tmp_path):
    plan.save("p.toml")
    found = plan.as_json()
    parts = found["budget"]["series"]
    assert min(parts.values()) > 0
    assert parts["error"] == pytest.approx(
        math.hypot(parts["noise"], parts["jitter"], parts["ripple"])
    )
    shots = [load_study(f"p_shot{number}.toml") for number in (1, 2, 3, 4)]
    assert len({shot.simulation.seed for shot in shots}) == 4
    assert sorted(shot.echo.delay for shot in shots) == [200, 200, 310, 310]
    for number, shot in enumerate(shots):
        run_echo(shot.with_values({"simulation.engine": "theory"})).save(tmp_path / str(number))
    files = [f"{number}/centroid.tfs" for number in range(4)]
    fit = fit_data(load_study("p.toml"), files, action=found["series"]["action"], refine=None)
    assert "gas is taken as known" in " ".join(fit.notes)
    assert abs(fit.diffusion.value - found["series"]["diffusion"]) < 3 * parts["error"]
    for name in ("p.toml", "p.html"):
        (tmp_path / name).unlink()
    done = stripline("plan", "p_shot1.toml", "--shots", 4, "-o", "p.toml")
    assert (done.exit_code, "p_shot1.toml" in done.stderr) == (2, True)


@pytest.mark.thorough
def test_a_fit_that_knows_the_gas_finds_no_diffusion_in_it(smooth):
    thick = {"gas.pressure": "2e-7 Torr", "diffusion": None, "jitter": None, "ring.ripple": None}
    study = smooth.with_values(MACHINE | thick | {"dipole.kick_sigma": 2, "echo.delay": 200})
    settings = dict(delays=[200, 400, 800], q=[0.046, 0.023, 0.0115])
    records = []
    for delay, q in zip(*settings.values(), strict=True):
        values = {"echo.delay": delay, "quadrupole.q": q, "simulation.particles": 2**17}
        x = run_echo(study.with_values(values)).signal.centroid[0]
        records.append(x + np.random.default_rng(delay).normal(0, 2e-5, x.size))
    known, blind = (
        fit_data(each, records, refine=None, **settings).tune_diffusion
        for each in (study, study.with_values({"gas": None}))
    )
    assert abs(known.value) < 3 * known.error < blind.value / 2
