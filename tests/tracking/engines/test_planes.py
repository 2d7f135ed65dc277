"""A vertical echo is the mirror image of a horizontal one."""

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking import fit_data, load_result, plan_echo, run_echo

# Nothing here is the same in both planes.
RING = {
    "ring.tunes": [0.29, 0.41],
    "ring.beta": [1.2, 2.5],
    "ring.chromaticity": [-0.4, 3.0],
    "ring.synchrotron_tune": 0.01,
    "ring.cross_detuning": 150,
    "beam.momentum_spread": 1e-3,
    "beam.bunched": True,
    "dipole.kick_sigma": 2,
    "dipole.max_order": 5,
    "quadrupole.q": 0.08,
    "echo.delay": 100,
    "diffusion.d1": 2e-16,
    "simulation.particles": 8192,
}


def mirrored(smooth, values):
    """The study in x, and in y."""
    across = RING | {
        "beam.emittance_y": 1e-6,
        "ring.detuning": 1500,
        "ring.vertical_detuning": -400,
    }
    up = {key: value[::-1] if isinstance(value, list) else value for key, value in RING.items()}
    up |= {"beam.emittance_x": 1e-6, "ring.detuning": -400, "ring.vertical_detuning": 1500}
    return smooth.with_values(across | values), smooth.with_values(
        up | values | {"echo.plane": "y"}
    )


def test_the_theory_gives_the_mirror_image(smooth):
    across, up = map(run_echo, mirrored(smooth, {"simulation.engine": "theory"}))
    assert (across.plane, up.plane) == ("x", "y")
    assert (up.kick_sigma, up.q) == pytest.approx((2, 0.08))
    assert up.quadrupole.voltage == pytest.approx(-across.quadrupole.voltage)
    assert up.signal.centroid[2:] == pytest.approx(across.signal.centroid[:2], abs=2e-5)


@pytest.mark.filterwarnings("ignore:The noise", "ignore:The longitudinal")
@pytest.mark.parametrize(
    "values",
    [
        *({"simulation.engine": engine} for engine in ("fast", "compiled", "xsuite")),
        pytest.param(
            {
                "beam.current": "2 uA",
                "simulation.space_charge_kicks": 13,
                "simulation.scattering": True,
            },
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_tracking_gives_the_mirror_image(smooth, values):
    across, up = (run_echo(study, snapshots=True) for study in mirrored(smooth, values))
    assert across.echo.amplitude > 0.25
    assert np.abs(up.envelope - across.envelope).max() < 4.5 * np.sqrt(2) * up.echo.error
    assert up.signal.snapshots[1].mean(axis=1) == pytest.approx(
        across.signal.snapshots[1].mean(axis=1), abs=0.01
    )
    if up.collective:
        for name in ("tune_spread", "negligible_current"):
            assert getattr(up.collective, name) == pytest.approx(getattr(across.collective, name))
        # xfields' Coulomb logarithm takes the horizontal temperature, so it has no mirror image.
        assert up.collective.scattering_d1 == pytest.approx(
            across.collective.scattering_d1, rel=0.2
        )


@pytest.mark.filterwarnings("ignore:.* of the beam is lost", "ignore:About")
@pytest.mark.thorough
def test_the_engines_agree_on_a_vertical_echo_in_iota(example):
    values = {"dipole.roll": "90 deg", "ring.detuning": None, "ring.vertical_detuning": 400}
    values |= {"dipole.kick_sigma": 2.5, "quadrupole.q": 0.15, "echo.delay": 205, "echo.turns": 450}

    def run(engine, particles):
        simulation = {"simulation.engine": engine, "simulation.particles": particles}
        return run_echo(example.with_values(values | simulation))

    assert np.abs(run("compiled", 256).envelope - run("xsuite", 256).envelope).max() < 1e-3
    fast, compiled = run("fast", 2**14), run("compiled", 2**14)
    assert (fast.plane, fast.echo.found) == ("y", True)
    assert np.abs(fast.envelope - compiled.envelope).max() < fast.signal.model_error < 0.01


def test_the_dipole_is_turned_only_while_the_plane_asks_for_it(smooth, tmp_path):
    across, up = mirrored(smooth, {"simulation.engine": "theory"})
    assert (across.dipole.roll, up.dipole.roll) == (0, np.pi / 2)
    assert up.with_values({"echo.plane": None}).dipole.roll == 0
    with pytest.raises(InputError, match=r"dipole\.roll lets the dipole kick only in x"):
        run_echo(up.with_values({"dipole.roll": 0}))
    with pytest.warns(PhysicsWarning, match="kicks more in x than in y"):
        slanted = run_echo(up.with_values({"dipole.roll": "30 deg", "simulation.engine": "fast"}))
    assert [line.get_label() for line in slanted.plot().axes[0].lines[:2]] == ["y", "x"]
    (result := run_echo(up)).save(tmp_path)
    assert load_result(tmp_path).as_json() == result.as_json()
    assert run_echo(load_result(tmp_path).study).echo == result.echo


def test_plan_and_fit_follow_the_plane(smooth, tmp_path):
    limits = {"limits.kick_sigma": 2, "limits.shortest_delay": 100, "limits.delay": 100}
    limits |= {"diffusion.d1": 0, "beam.bunched": False, "beam.momentum_spread": 0}
    study = mirrored(smooth, limits | {"limits.detuning": 1500, "monitor.noise": 2e-5})[1]
    plan = plan_echo(study)
    assert (plan.study.ring.vertical_detuning, plan.study.ring.detuning) == (plan.detuning, -400)
    assert plan.detuning in plan.detunings
    assert plan.promise.size == pytest.approx(
        plan.echo.amplitude * 2 * np.sqrt(1.2 * 4e-6), rel=0.01
    )
    plan.run.save(tmp_path)
    fit = fit_data(plan.study, tmp_path / "centroid.tfs")
    assert fit.tune.value == pytest.approx(0.29, abs=3 * fit.tune.error + 1e-4)
    assert fit.detuning.value == pytest.approx(plan.detuning, rel=0.1)
