import pytest

from kickers import PhysicsWarning
from tracking import run_echo
from tracking.analysis.pipe import pipe_losses
from tracking.experiment.prepare import prepare


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        ({"dipole.roll": "90 deg", "dipole.voltage": 1000}, "needs ring.vertical_detuning"),
        ({"dipole.pulse.flat_top": "200 ns"}, "gives the beam 0.33 σ of its full 3 σ"),
        ({"quadrupole.pulse.flat_top": "200 ns"}, "gives the beam 1[01]% of its q"),
        ({"quadrupole.pulse": {"flat_top": "1.83 us", "delay": "110 us"}}, "fires on turn 260"),
        ({"dipole.train": [0] * 120 + [1]}, "fires on turn 120, not on turn 0"),
        ({"quadrupole.max_order": 3, "quadrupole.plate_radius": "25 mm"}, "to 0.1% only out to"),
    ],
)
def test_a_set_up_that_would_mislead_is_warned_of(smooth, values, warning):
    with pytest.warns(PhysicsWarning, match=warning):
        run_echo(smooth.with_values({"echo.delay": 200, "simulation.particles": 256} | values))


@pytest.mark.filterwarnings("ignore:.* of the beam is lost")
@pytest.mark.parametrize(("dipole", "quadrupole"), [(3000, 0), (2200, 450)])
def test_the_estimate_for_the_pipe_is_what_that_aperture_takes(hard_kicked, dipole, quadrupole):
    study = hard_kicked.with_values({"dipole.voltage": dipole, "quadrupole.voltage": quadrupole})
    values = {"ring.aperture": "25 mm", "simulation.particles": 8192, "simulation.engine": "fast"}
    lost = run_echo(study.with_values(values)).lost
    assert pipe_losses(prepare(study)) == pytest.approx(lost, rel=0.2)
    flipped = study.with_values({"quadrupole.voltage": -quadrupole})
    assert pipe_losses(prepare(flipped)) == pipe_losses(prepare(study))


def test_a_waveforms_warning_comes_with_every_run_that_uses_it(smooth, tmp_path):
    trace = tmp_path / "cut.csv"
    trace.write_text("time (ns),v\n0,0\n10,1\n1830,1\n", encoding="utf-8")
    study = smooth.with_values({"quadrupole.pulse.file": trace, "simulation.particles": 256})
    for delay in (100, 200):
        with pytest.warns(PhysicsWarning, match="the trace ends at 100% of its peak"):
            run_echo(study.with_values({"echo.delay": delay}))
