"""The theory engine against tracking, in all the coordinates and phases that the monitor reads."""

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking import run_echo

PERIOD = 40 / (0.07285411 * 299792458)
SHORT = {"ring.detuning": 1500, "echo.delay": 60, "dipole.kick_sigma": 2, "quadrupole.q": 0.15}
SPREAD = {"beam.momentum_spread": 1e-3, "ring.chromaticity": [-10, 0]}


def theory(study, values=None):
    return run_echo(study.with_values((values or {}) | {"simulation.engine": "theory"}))


def gap(study, values, engine, particles):
    """The largest difference in x and px, as a share of the first amplitude."""
    study = study.with_values(values)
    tracked = run_echo(
        study.with_values({"simulation.engine": engine, "simulation.particles": particles})
    )
    ours, theirs = theory(study).signal.centroid[:2], tracked.signal.centroid[:2]
    return (abs(ours - theirs).max(axis=1) / abs(theirs).max(axis=1)).max()


@pytest.mark.parametrize(
    "values",
    [
        {"dipole.kick_sigma": -2, "quadrupole.q": -0.15, "ring.tunes": [0.73, 0.41]},
        {"quadrupole.train": [0.5, -0.7, 0.3], "ring.detuning": -1500},
        SPREAD | {"ring.cross_detuning": -2000},
        SPREAD | {"beam.bunched": True, "ring.synchrotron_tune": 0.03},
        {"dipole.pulse.flat_top": PERIOD, "quadrupole.pulse.flat_top": 2 * PERIOD},
    ],
)
def test_the_smooth_ring_is_met_on_every_turn(smooth, values):
    assert gap(smooth, SHORT | values, "xsuite", 2**15) < 0.012


@pytest.mark.parametrize("key", ["d0", "d1"])
def test_diffusion_is_met_in_size_and_in_phase(smooth, key):
    """The delay is 2.3 decoherence times. Without its phase, the formula is 0.04 off."""
    rate = {"d0": 3.5e-14, "d1": 9e-15}[key]
    assert gap(smooth, SHORT | {f"diffusion.{key}": rate}, "xsuite", 2**16) < 0.02


@pytest.mark.parametrize("monitor", [0.0, 30.0])
def test_iota_is_met_wherever_the_monitor_stands(example, monitor):
    values = {"dipole.voltage": 1500, "echo.delay": 200, "quadrupole.voltage": 300}
    assert gap(example, values | {"monitor.at": monitor}, "fast", 2**16) < 0.04


@pytest.mark.filterwarnings("ignore:.*would touch")
def test_the_spread_of_synchrotron_tunes_lowers_the_example_to_its_tracked_echo(hard_kicked):
    result = theory(hard_kicked)
    # 16,384 particles in Xsuite give 0.254; with linear synchrotron motion it would be 0.35.
    assert result.echo.amplitude == pytest.approx(0.254, abs=0.015)
    assert (result.echo.error, result.lost) == (0, 0)
    assert "resonances" in result.signal.notes[0]
    assert np.abs(result.signal.centroid[:, 0]).max() < 1e-9


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"dipole.pulse.flat_top": PERIOD / 2}, "mean dipole kick"),
        ({"dipole.train": [1, 0, 0, -1]}, "dipole's train as one kick"),
        (SPREAD | {"quadrupole.train": [0.2] * 4}, "during the quadrupole's train"),
        ({"quadrupole.offset": [2e-3, 0]}, "off-centre quadrupole"),
        ({"diffusion.d1": 1e-13}, "slow diffusion"),
        ({"ring.tunes": [0.3, 0.3], "ring.cross_detuning": 100}, "coupling resonance"),
        ({"ring.aperture": 8e-3}, "loses no particle"),
    ],
)
def test_a_broken_assumption_gives_a_warning(smooth, values, words):
    with pytest.warns(PhysicsWarning) as caught:
        theory(smooth, SHORT | values)
    assert any(words in str(warning.message) for warning in caught)


def test_a_train_past_the_limit_is_refused(smooth):
    with pytest.raises(InputError, match=r'"theory" cannot run this study: .* limit of 200'):
        theory(smooth, {"quadrupole.train": [0.01] * 201})
