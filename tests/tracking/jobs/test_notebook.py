"""Each result as a notebook shows it."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tracking


@pytest.fixture(scope="module")
def study(smooth):
    return smooth.with_values({"echo.delay": 200, "quadrupole.q": 0.1, "simulation.cores": 1})


def fit(study, folder):
    run = tracking.run_echo(study.with_values({"simulation.engine": "theory"}))
    np.savetxt(folder / "x.csv", run.signal.centroid[0], header="x (m)", comments="")
    return tracking.fit_data(study, folder / "x.csv")


def plan(study, _):
    limits = {"limits.kick_sigma": 3, "limits.shortest_delay": 200, "limits.delay": 200}
    return tracking.plan_echo(study.with_values(limits))


JOBS = {
    "<MeasureResult: Tune 0.3": lambda study, folder: fit(study, folder).measured,
    "<EchoResult: Echo of 0.": lambda study, _: tracking.run_echo(study),
    "<ScanResult: Highest echo": lambda s, _: tracking.run_scan(s, {"quadrupole.q": [0.05, 0.1]}),
    "<PlanResult: ": plan,
    "<FitResult: Detuning": fit,
    "<KickersSummary: The dipole kicker gives": lambda study, _: tracking.describe_kickers(study),
    "<Match: dipole.half_angle = ": lambda study, _: tracking.match_kicker(study, "dipole"),
    "<RingSummary: smooth, tunes": lambda study, _: tracking.describe_ring(study),
}


@pytest.mark.parametrize("start", JOBS)
def test_a_result_shows_its_answer_in_a_line_and_draws_itself(start, study, tmp_path):
    result = JOBS[start](study, tmp_path)
    assert repr(result).startswith(start)
    assert len(repr(result)) < 160
    figure = result.plot()
    assert isinstance(figure, Figure)
    # This is how a notebook asks for a picture where pyplot has not been set up.
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_line_counts_the_warnings(study):
    with pytest.warns(UserWarning, match="The run ends") as caught:
        result = tracking.run_echo(study.with_values({"echo.turns": 300}))
    assert repr(result).endswith("(1 warning)>")
    assert caught[0].filename == __file__
