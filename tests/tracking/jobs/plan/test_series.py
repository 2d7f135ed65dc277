import numpy as np
import pytest

from kickers.errors import InputError
from tests.promises.test_surface import assert_promised, key_paths
from tracking import fit_data, plan_echo, run_echo


@pytest.mark.thorough
def test_the_series_gives_the_error_that_it_expects_and_beats_its_shortest_delays(smooth):
    values = {"ring.detuning": 1500, "diffusion.d0": 2e-15, "monitor.noise": 1e-4}
    plan = plan_echo(
        smooth.with_values(values | {"limits.kick_sigma": 2.5, "limits.delay": 250}), shots=4
    )
    random = np.random.default_rng(0)

    def fitted(settings):
        runs = [
            run_echo(setting.applied_to(plan.study).with_values({"simulation.engine": "theory"}))
            for setting in settings
        ]
        data = [random.normal(run.signal.centroid[0], 1e-4) for run in runs]
        told = {"delays": [each.delay for each in settings], "q": [run.q for run in runs]}
        return fit_data(plan.study, data, **told)

    fit = fitted([step.setting for step in plan.series.steps for _ in range(step.shots)])
    found, fading = fit.diffusion, fit.measured.tune_diffusion
    assert [step.shots for step in plan.series.steps] == [2, 2]
    assert abs(fading.value - 2e-15 * 1500**2) < 3 * fading.error < 0.5 * fading.value
    assert sum(step["shots"] for step in plan.as_json()["series"]["steps"]) == 4
    assert_promised(list(key_paths(plan.series.as_json(), "plan.series")), "series_keys.txt")
    assert found.error == pytest.approx(plan.series.error, rel=0.2)
    assert plan.series.error < plan.series.refined_error < 1.5 * plan.series.error
    assert abs(found.value - 2e-15) < 3 * found.error
    assert (
        fitted([trial.setting for trial in plan.delays[:2]] * 2).diffusion.error > 1.5 * found.error
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(shots=1), "from 2 to 50"),
        (dict(bpm="all"), "Give their number"),
        (dict(shots=3, bpm="all"), "finds no monitor"),
    ],
)
def test_a_series_that_cannot_be_is_refused(smooth, options, words):
    with pytest.raises(InputError, match=words):
        plan_echo(smooth, **options)
