"""Each engine's `model_error` against a better engine, and physics outside its range."""

import numpy as np
import pytest

from kickers.errors import InputError, PhysicsWarning
from tracking import run_echo

COLD = {
    "beam.particle": "238U92+",
    "beam.kinetic_energy": "10 keV/u",
    "beam.emittance_x": "10 nm",
    "beam.emittance_y": "10 nm",
    "beam.momentum_spread": 1e-5,
    "ring.detuning": 8e5,
    "echo.delay": 300,
    "quadrupole.q": 0.02,
    "simulation.particles": 256,
    "simulation.space_charge": False,
}


def runs(study, *engines):
    return [run_echo(study.with_values({"simulation.engine": engine})) for engine in engines]


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_theorys_error_bounds_its_envelope(smooth, seed):
    random = np.random.default_rng(seed)
    values = {
        "dipole.kick_sigma": random.uniform(1, 4),
        "dipole.max_order": int(random.choice([1, 9])),
        "quadrupole.q": random.uniform(0.02, 0.2),
        "quadrupole.max_order": int(random.choice([2, 10])),
        "quadrupole.train": [1.0] * int(random.integers(1, 3)),
        "ring.chromaticity": [random.uniform(-3, 3), 0],
        "ring.cross_detuning": random.uniform(-300, 300),
        "beam.momentum_spread": 1e-3,
        "diffusion.d1": random.choice([0, 3e-15]),
        "echo.delay": 300,
        "simulation.particles": 2**17,
    }
    theory, tracked = runs(smooth.with_values(values), "theory", "fast")
    gap = np.abs(theory.envelope - tracked.envelope).max()
    assert gap < theory.signal.model_error + 3 * tracked.echo.error
    assert theory.signal.model_error < 0.1


@pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")
@pytest.mark.thorough
def test_in_a_lattice_each_engines_error_bounds_its_distance_from_xsuite(example):
    values = {"beam.bunched": False, "echo.delay": 60, "simulation.particles": 256}
    theirs, *others = runs(example.with_values(values), "xsuite", "compiled", "fast", "madx")
    for run in others:
        gap = np.abs(run.envelope - theirs.envelope).max()
        assert 0 < gap < run.signal.model_error < 0.15, run.engine


@pytest.mark.parametrize("current", [1e-14, 1e-11])
def test_a_beam_too_cold_for_the_theory_of_scattering_is_told_so(smooth, current):
    study = smooth.with_values(COLD | {"beam.current": current})
    with pytest.warns(PhysicsWarning) as caught:
        assert run_echo(study).collective.scattering_d1 == 0
    assert any("Coulomb logarithm" in str(each.message) for each in caught)
    with pytest.raises(InputError, match=r"beam\.current.* too cold"):
        run_echo(study.with_values({"simulation.scattering": True}))


def test_a_bunch_of_no_length_cannot_scatter(smooth):
    values = {"beam.bunched": True, "ring.synchrotron_tune": 0.01, "beam.current": "10 uA"}
    effects = {"simulation.space_charge": False, "simulation.scattering": True}
    with pytest.raises(InputError, match="momentum_spread = 0 gives a bunch of no length"):
        run_echo(smooth.with_values(values | effects))
