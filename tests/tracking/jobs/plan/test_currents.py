"""A plan at a current, on a ring whose beam decoheres within a few turns."""

import pytest

from kickers.errors import InputError
from tracking import plan_echo, run_echo

pytestmark = pytest.mark.filterwarnings("ignore:The noise and the grid")
LIMITS = {"limits.kick_sigma": 2, "limits.shortest_delay": 37, "limits.delay": 37}
CHARGED = {
    "ring.tunes": [0.19, 0.33],
    "ring.detuning": -3000,
    "beam.tune_shift": 0.04,
    "simulation.space_charge_kicks": 13,
    "simulation.space_charge_cell": 0.7,
}


@pytest.fixture(scope="module")
def plan(smooth):
    return plan_echo(smooth.with_values(LIMITS | CHARGED | {"limits.detuning": 3000}))


@pytest.mark.thorough
def test_it_takes_the_sign_of_the_detuning_that_lets_the_beam_decohere(plan):
    assert plan.study.ring.detuning == plan.as_json()["detuning"] > 0
    assert not plan.detunings[-3000].decohered
    assert plan.run.collective.space_charge_tracked
    again = run_echo(plan.study.with_values({"simulation.particles": 2**14})).echo
    assert again.amplitude == pytest.approx(plan.echo.amplitude, abs=3 * again.error)


@pytest.mark.filterwarnings("ignore:Space charge keeps")
@pytest.mark.thorough
def test_it_finds_the_current_above_which_the_beam_does_not_decohere(plan, tmp_path):
    limit = plan.as_json()["coherent_above"]
    assert limit > plan.collective.current
    for share in (0.75, 1.3):
        values = {"beam.current": share * limit, "simulation.particles": 2**13}
        assert run_echo(plan.study.with_values(values)).echo.decohered == (share < 1)
    plan.save(tmp_path / "plan.toml")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "The echo against the current" in page
    assert "the beam no longer decoheres" in page


def test_a_beam_that_never_decoheres_has_no_plan(smooth):
    with pytest.raises(InputError, match="does not decohere"):
        plan_echo(smooth.with_values(LIMITS | CHARGED))


def test_without_a_current_it_chooses_a_detuning_that_suits_the_delay(smooth):
    values = {"limits.detuning": 4000, "ring.detuning": None}
    plan = plan_echo(smooth.with_values(LIMITS | values))
    assert (abs(plan.detuning), plan.binding["detuning"]) == (4000, "limits.detuning")
    assert plan.echo.amplitude == pytest.approx(0.41, abs=0.02)
    assert plan.as_json()["currents"] == []
