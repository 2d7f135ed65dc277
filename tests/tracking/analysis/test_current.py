import json
import math

import numpy as np
import pytest
from scipy import constants

from kickers.errors import PhysicsWarning
from tracking import run_echo
from tracking.analysis.current import collective_estimate
from tracking.experiment.intensity.relevance import chromatic_memory
from tracking.experiment.prepare import prepare

PROTON_RADIUS = 1.534698e-18
GAMMA = 1 + 2.5 / 938.272089
BETA = math.sqrt(1 - GAMMA**-2)
PERIOD = 40 / (BETA * constants.c)
IN_A_MILLIAMPERE = 1e-3 * PERIOD / constants.e
BUNCHED = {"beam.bunched": True, "ring.synchrotron_tune": 0.01}
BARE = {"simulation.longitudinal_space_charge": False}


def estimate(study, values):
    given = {"beam.current": "1 mA", "beam.momentum_spread": 1e-3} | values
    return collective_estimate(prepare(study.with_values(given)))


def test_a_round_coasting_beam_has_lasletts_tune_shift(smooth):
    found = estimate(smooth, {})
    laslett = -PROTON_RADIUS * IN_A_MILLIAMPERE / (4 * math.pi * 4e-6 * BETA**2 * GAMMA**3)
    assert found.tune_shift == pytest.approx((laslett, laslett), rel=1e-5)
    assert found.tune_spread == pytest.approx(4e-6 * 500)


def test_the_tune_shift_follows_the_peak_density_the_shape_and_the_ion(smooth):
    plain = estimate(smooth, {}).tune_shift[0]
    length = 1e-3 / GAMMA**2 * 40 / (2 * math.pi * 0.01)
    peak = 40 / (math.sqrt(2 * math.pi) * length)
    assert estimate(smooth, BUNCHED | BARE).tune_shift[0] == pytest.approx(plain * peak, rel=2e-3)
    flat = estimate(smooth, {"beam.emittance_y": "1 um"}).tune_shift
    assert flat == pytest.approx((plain * 4 / 3, plain * 8 / 3))
    ion = {"beam.mass": 4 * 938.272089e6, "beam.charge": -2, "beam.kinetic_energy": "10 MeV"}
    assert estimate(smooth, ion).tune_shift[0] == pytest.approx(plain / 2, rel=1e-6)


def collision_rate():
    """Spitzer's rate (4√π/3) n r² c⁴ ln Λ / v³ in the rest frame of the coasting beam, in 1/s."""
    size, speed = math.sqrt(4e-6 * 1.2), BETA * GAMMA * math.sqrt(4e-6 / 1.2)
    density = IN_A_MILLIAMPERE / (4 * math.pi * size**2 * 40 * GAMMA)
    # From the beam's size, which is below the Debye length, to the closest approach.
    logarithm = math.log(size * speed**2 / PROTON_RADIUS)
    rate = 4 * math.sqrt(math.pi) / 3 * density * PROTON_RADIUS**2 * constants.c / speed**3
    return rate * logarithm / GAMMA


def test_a_beam_in_equilibrium_does_not_grow_and_yet_diffuses_at_spitzers_rate(smooth):
    spread = 1.001 * GAMMA * math.sqrt(4e-6 / 1.2)
    found = estimate(smooth, {"beam.momentum_spread": spread})
    assert found.scattering_d1 / (4e-6**2 * PERIOD) == pytest.approx(collision_rate(), rel=0.005)
    assert np.abs(found.growth_rates).max() < 0.003 * collision_rate()


def test_an_ion_at_the_same_speed_scatters_with_its_charge_cubed_over_its_mass_squared(smooth):
    # The same distance of closest approach, and so the same logarithm: Z²/A is the proton's.
    ion = {"beam.mass": 9 * 938.272089e6, "beam.charge": -3, "beam.gamma": GAMMA}
    ions, protons = (estimate(smooth, values).growth_rates for values in (ion, {}))
    assert ions == pytest.approx(np.multiply(protons, 3**3 / 9**2), rel=1e-4)


@pytest.mark.parametrize(("bunching", "heat_capacity"), [({}, 1), (BUNCHED, 2)])
def test_scattering_moves_heat_to_the_cold_plane_and_conserves_it(smooth, bunching, heat_capacity):
    x, y, momentum = estimate(smooth, bunching).growth_rates
    assert momentum > 0 > x
    transverse = 2 * (x + y) * 4e-6 / 1.2
    assert heat_capacity * momentum * (1e-3 / GAMMA) ** 2 == pytest.approx(-transverse, rel=1e-6)


def test_the_loss_of_echo_is_that_of_the_same_diffusion_in_the_theory(smooth):
    study = smooth.with_values({"simulation.engine": "theory"})
    found = estimate(study, {"beam.current": "10 mA"})
    clean = run_echo(study).echo.amplitude
    blurred = run_echo(study.with_values({"diffusion.d1": found.scattering_d1})).echo.amplitude
    assert 0.03 < found.scattering_loss < 0.9
    assert found.scattering_loss == pytest.approx(1 - blurred / clean, rel=0.15)


@pytest.mark.parametrize("tune", [0, 0.0013, 0.01])
def test_the_chromatic_memory_is_the_phase_variance_of_random_steps(tune):
    random, delay = np.random.default_rng(1), 300
    swing, phase = np.zeros(4000, dtype=complex), 0.0
    for turn in range(2 * delay):
        swing = swing * np.exp(2j * np.pi * tune) + random.normal(size=swing.size)
        phase = phase + (swing.real if turn >= delay else -swing.real)
    assert chromatic_memory(delay, tune) == pytest.approx(phase.var(), rel=0.07)
    assert chromatic_memory(delay, 0) == pytest.approx(2 * delay**3 / 3, rel=1e-4)


@pytest.mark.parametrize("delay", [1000, 30_000])
def test_at_the_negligible_current_one_effect_just_reaches_its_bound(smooth, delay):
    values = {"echo.delay": delay}
    safe = estimate(smooth, values).negligible_current
    found = estimate(smooth, values | {"beam.current": safe})
    shares = (-found.tune_shift[0] / found.tune_spread / 0.1, found.scattering_loss / 0.01)
    assert shares[delay > 1000] == pytest.approx(1, rel=0.01)
    assert shares[delay == 1000] < 1


def test_an_echo_warns_only_of_a_current_that_matters(smooth):
    study = smooth.with_values({"simulation.engine": "theory"})
    assert collective_estimate(prepare(study)) is None
    for current in (0, "1 uA"):
        assert not run_echo(study.with_values({"beam.current": current})).warnings
    words = r"At 1 mA, space charge .* Neither is in the tracked echo.* below 3.\d+ µA"
    with pytest.warns(PhysicsWarning, match=words):
        run_echo(study.with_values({"beam.current": "1 mA"}))


@pytest.mark.parametrize("bunching", [{}, BUNCHED])
def test_a_beam_without_momentum_spread_has_finite_figures(smooth, bunching):
    found = estimate(smooth, bunching | {"beam.momentum_spread": 0, "simulation.engine": "fast"})
    assert json.loads(json.dumps(found.as_json(), allow_nan=False))["negligible_current"] > 0


def test_the_smooth_ring_scatters_alike_at_any_tune(smooth):
    assert estimate(smooth, {"ring.tunes": [0.5, 1]}) == estimate(smooth, {})


def test_iotas_diffusion_less_its_friction_is_its_growth(example):
    from tracking.experiment.collective.bunches import bunch_length
    from tracking.experiment.collective.scattering import _kinetic_kick, scattering_in

    experiment = prepare(example.with_values(BARE | {"beam.current": "0.9 mA"}))
    found = collective_estimate(experiment)
    # The kick is shared, and holds the coefficients of the last current that it was given.
    ring, beam = experiment.ring, experiment.beam
    scattering_in(ring, beam, 0.9e-3, beam, bunch_length(ring, beam))
    kick, _ = _kinetic_kick(ring, beam)
    diffusion = np.array(kick.diffusion_coefficients.as_tuple())
    net = diffusion - kick.friction_coefficients.as_tuple()
    assert net == pytest.approx(found.growth_rates, abs=0.05 * diffusion.max())
    # Four bunches of 0.6 m, and a round beam of the mean emittance.
    peak = 40 / (4 * math.sqrt(2 * math.pi) * 0.6)
    laslett = -PROTON_RADIUS * 0.9 * IN_A_MILLIAMPERE / (4 * math.pi * 3.6e-6 * BETA**2) * peak
    assert np.mean(found.tune_shift) == pytest.approx(laslett, rel=0.1)
