"""What is advised after a run with no echo must give one."""

import pytest

from tracking import load_result, run_echo

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
CHROMATIC = {
    "beam.bunched": True,
    "beam.momentum_spread": 1e-3,
    "ring.synchrotron_tune": 1 / 400,
    "ring.chromaticity": [-10, 0],
}
CASES = {
    "too weak": {"quadrupole.q": 1e-4},
    "longer than the delay": {"ring.detuning": 20, "echo.delay": 100},
    "diffusion leaves": {"diffusion.d1": 3e-14},
    "chromaticity leaves": CHROMATIC,
}


@pytest.mark.parametrize("cause", CASES)
def test_the_advice_names_the_cause_and_gives_the_echo_that_it_expects(smooth, cause):
    study = smooth.with_values(CASES[cause] | {"simulation.particles": 4096})
    advice = run_echo(study).advice
    assert cause in advice.cause
    again = run_echo(study.with_values(advice.values))
    assert again.advice is None
    assert again.echo.amplitude == pytest.approx(advice.expected, abs=0.06)


@pytest.mark.parametrize("values", [{}, {"diffusion.d1": 3e-14}])
def test_the_detuning_that_is_asked_for_gives_an_echo(smooth, values):
    study = smooth.with_values(values | {"ring.detuning": 0.001, "simulation.particles": 4096})
    advice = run_echo(study).advice
    assert "too little detuning" in advice.cause
    study = study.with_values({"ring.detuning": 1.05 * advice.detuning})
    result = run_echo(study)
    if not result.echo.found:
        result = run_echo(study.with_values(result.advice.values))
    assert result.echo.amplitude > 0.1


def test_the_advice_is_saved_and_reported(smooth, tmp_path):
    result = run_echo(smooth.with_values({"quadrupole.q": 1e-4, "simulation.particles": 1024}))
    result.save(tmp_path / "run")
    assert load_result(tmp_path / "run").advice == result.advice
    assert "The theory expects" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
