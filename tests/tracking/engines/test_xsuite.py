import tracemalloc

import numpy as np
import pytest

from kickers import InputError, PhysicsWarning
from tracking import run_echo
from tracking.experiment.prepare import prepare


@pytest.fixture
def tracked(smooth):
    values = {"simulation.engine": "xsuite", "simulation.particles": 512, "echo.delay": 40}
    return smooth.with_values(values)


def turn_by_hand(experiment, aperture=np.inf):
    """The smooth ring's model in numpy: the mean x on each turn, and the particles left."""
    x, px, y, py = experiment.particles.normalised
    z, w = x - 1j * px, y - 1j * py
    alive, means = np.ones(z.size, dtype=bool), []
    for turn in range(experiment.turns):
        alive &= 1.2 * (z.real**2 + w.real**2) <= aperture**2
        if turn == 0:
            z = z - 1j * experiment.kick_sigma * np.sqrt(4e-6)
        if turn == experiment.delay:
            z, w = z + 1j * experiment.q * z.real, w - 1j * experiment.q * w.real
        means.append(np.sqrt(1.2) * z.real[alive].mean())
        z = z * np.exp(2j * np.pi * (0.3 + 500 * np.abs(z) ** 2 / 2))
        w = w * np.exp(2j * np.pi * 0.41)
    return np.array(means), alive.sum()


def test_row_n_is_what_the_monitor_reads_on_turn_n(tracked):
    expected, _ = turn_by_hand(prepare(tracked))
    assert run_echo(tracked).signal.centroid[0] == pytest.approx(expected, abs=1e-12)


def test_lost_particles_leave_the_centroid_and_are_reported(tracked):
    narrow = tracked.with_values({"dipole.plate_radius": "9 mm"})
    expected, left = turn_by_hand(prepare(narrow), aperture=9e-3)
    with pytest.warns(PhysicsWarning, match="of the beam is lost"):
        result = run_echo(narrow)
    assert result.signal.centroid[0] == pytest.approx(expected, abs=1e-12)
    assert result.signal.alive[-1] == left < 450
    assert result.lost == pytest.approx(1 - left / 512)


@pytest.mark.parametrize("engine", ["auto", "xsuite", "theory"])
def test_a_beam_that_is_all_lost_is_an_error_with_its_cause(tracked, engine):
    with pytest.raises(InputError, match=r"whole beam.* dipole's plates.* swings the beam by"):
        run_echo(tracked.with_values({"dipole.kick_sigma": 40, "simulation.engine": engine}))


def test_the_result_does_not_depend_on_the_cores(tracked):
    diffusing = tracked.with_values({"diffusion.d0": 1e-14, "diffusion.d1": 1e-14})
    one, three = (run_echo(diffusing.with_values({"simulation.cores": n})) for n in (1, 3))
    assert one.signal.centroid == pytest.approx(three.signal.centroid, abs=1e-14)
    assert one.envelope != pytest.approx(run_echo(tracked).envelope, abs=1e-3)


def test_a_slipping_coasting_beam_keeps_its_count_and_is_kicked_once(tracked):
    values = {"beam.momentum_spread": 0.03, "ring.detuning": 0, "quadrupole.q": 0}
    result = run_echo(tracked.with_values(values))
    assert (result.signal.alive == 512).all()
    assert result.envelope == pytest.approx(1, abs=2e-3)


def test_memory_does_not_grow_with_particles_times_turns(tracked):
    study = tracked.with_values({"simulation.particles": 4096, "echo.delay": 800})
    run_echo(tracked)
    tracemalloc.start()
    run_echo(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096 * 2000 * 8 / 4


def test_progress_runs_to_its_end(tracked):
    calls = []
    run_echo(tracked, progress=lambda *call: calls.append(call))
    assert len(calls) > 1
    assert calls[-1] == ("Tracking in Xsuite", 101, 101)
