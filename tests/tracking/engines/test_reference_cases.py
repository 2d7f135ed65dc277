"""The engines with particles against quadrature of the smooth ring's model, and each other."""

import math

import pytest

from tests.tracking.engines.theory.test_signal import REFERENCE_CASES
from tracking import run_echo

# Tune, detuning, delay, a, q, pulses, which echo; its height, turn and width.
CASES = {
    4: (0.3, 500, 1000, 1, 0.047, 1, 1, 0.388126, 1995, 157.01),
    5: (0.3, 500, 1000, 3, 0.02, 1, 1, 0.450566, 1999, 73.12),
    6: (0.3, 500, 1000, 5, 0.01, 1, 1, 0.502697, 2000, 42.81),
    7: (0.3, 500, 1000, 3, 0.01, 1, 2, 0.204977, 4000, 82.39),
    8: (0.3, 500, 200, 0.94, 0.32, 1, 1, 0.389092, 360, 197.94),
    9: (0.27, -750, 800, 2, -0.025, 1, 1, 0.414867, 1599, 69.16),
    10: (0.3, 500, 1000, 1, 0.047, 2, 1, 0.357153, 2000, 135.72),
}
EMITTANCE = 4e-6
PERIOD = 40 / (0.07285411 * 299792458)


def run(study, engine, particles, values=None):
    settings = {"simulation.engine": engine, "simulation.particles": particles}
    return run_echo(study.with_values(settings | (values or {})))


def run_case(smooth, case, engine, particles, plane="x"):
    tune, detuning, delay, a, q, pulses, order = case[:7]
    values = {
        "ring.tunes": [tune, 0.41],
        "ring.detuning": detuning,
        "echo.delay": delay,
        "echo.turns": 2 * order * delay + 200,
        "dipole.kick_sigma": a,
        "quadrupole.q": q,
        "quadrupole.train": [1] * pulses,
    }
    if plane == "y":
        values |= {"ring.tunes": [0.41, tune], "ring.detuning": 0, "beam.emittance_x": 1e-6}
        values |= {"ring.vertical_detuning": detuning, "echo.plane": "y"}
    result = run(smooth, engine, particles, values)
    return (result.echo, *result.later_echoes)[order - 1]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("plane", ["x", "y"])
def test_fast_meets_the_reference_case(smooth, case, plane):
    height, turn, width = CASES[case][7:]
    echo = run_case(smooth, CASES[case], "fast", 2**20, plane)
    assert echo.amplitude == pytest.approx(height, abs=0.003)
    assert echo.turn == pytest.approx(turn, abs=2)
    assert echo.fwhm == pytest.approx(width, rel=0.01)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("engine", "plane"), [("compiled", "x"), ("compiled", "y"), ("xsuite", "x")]
)
def test_tracking_meets_the_reference_case_within_its_error(smooth, engine, plane, case):
    echo = run_case(smooth, CASES[case], engine, 2**13, plane)
    assert echo.amplitude == pytest.approx(CASES[case][7], abs=3 * echo.error)
    assert echo.error < 0.015


@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_the_theory_meets_all_ten_cases_vertically(smooth, case):
    echo = run_case(smooth, case, "theory", 1, "y")
    assert (echo.peak, echo.peak_turn) == (pytest.approx(case[7], abs=2e-5), case[8])


# The diffusion table has μ = 0.1 and τ = 200, and gives k = (2/3) d μ² τ³.
@pytest.mark.parametrize(
    ("key", "strength", "order", "k", "height"),
    [("d0", 0.25, 1, 1, 0.166), ("d1", 0.25, 1, 0.15, 0.183), ("d1", 0.13, 2, 0.01, 0.065)],
)
@pytest.mark.parametrize(
    ("engine", "particles"),
    [("fast", 2**17), pytest.param("xsuite", 2**14, marks=pytest.mark.thorough)],
)
def test_diffusion_weakens_the_echo_as_in_the_table(
    smooth, engine, particles, key, strength, order, k, height
):
    values = diffusing(key, k, strength) | {"echo.turns": 400 * order + 30}
    result = run(smooth, engine, particles, values)
    assert result.envelope[400 * order] == pytest.approx(height, abs=3 * result.echo.error)


@pytest.mark.parametrize(
    ("key", "k", "height"),
    [("d0", 0.5, 0.233), ("d0", 1.5, 0.086), ("d1", 0.25, 0.238), ("d1", 1, 0.074)],
)
def test_diffusion_weakens_the_echo_of_a_small_kick_as_in_the_table(smooth, key, k, height):
    # The table is for a kick that tends to 0. At 0.3 σ the formula's height is up to 0.004 lower.
    values = diffusing(key, k, 0.7) | {"dipole.kick_sigma": 0.3, "echo.turns": 420}
    result = run(smooth, "fast", 2**19, values)
    assert result.envelope[400] == pytest.approx(height, abs=3 * result.echo.error)


def diffusing(key, k, strength):
    return {
        "ring.detuning": 0.1 / (2 * math.pi * EMITTANCE),
        "echo.delay": 200,
        "quadrupole.q": strength / 20,
        f"diffusion.{key}": 1.5 * k / (0.1**2 * 200**3) * EMITTANCE**2,
    }


@pytest.mark.parametrize(("delay", "height"), [(1000, 0.4118), (1050, 0.1133)])
def test_a_bunch_wants_a_whole_number_of_synchrotron_periods(smooth, delay, height):
    values = {
        "beam.bunched": True,
        "beam.momentum_spread": 1e-3,
        "ring.chromaticity": [4, 0],
        "ring.synchrotron_tune": 0.005,
        "ring.detuning": 50 / (2 * math.pi * EMITTANCE * delay),
        "dipole.kick_sigma": 2,
        "quadrupole.q": 0.4 / 50,
        "echo.delay": delay,
    }
    result = run(smooth, "fast", 2**17, values)
    assert result.envelope[2 * delay] == pytest.approx(height, abs=3 * result.echo.error)


def pulsed(turns=1):
    return {"dipole.pulse.flat_top": PERIOD, "quadrupole.pulse.flat_top": turns * PERIOD}


@pytest.mark.parametrize(("tune", "factor"), [(0.1, 0.889), (0.3, 0.326)])
@pytest.mark.parametrize(("engine", "particles"), [("fast", 2**15), ("xsuite", 2**14)])
@pytest.mark.thorough
def test_a_slipping_beam_loses_the_square_of_a_cosine(smooth, engine, particles, tune, factor):
    values = {"ring.tunes": [tune, 0.41], "beam.momentum_spread": 4e-3, "echo.delay": 500}
    values |= {"dipole.kick_sigma": 2, "ring.detuning": 1000, "quadrupole.q": 0.03}
    by_count = run(smooth, "fast", particles, values).envelope[1000]
    by_clock = run(smooth, engine, particles, values | pulsed())
    assert by_clock.envelope[1000] == pytest.approx(factor * by_count, abs=3 * by_clock.echo.error)
    assert factor == pytest.approx(math.cos(math.pi * tune) ** 2, abs=0.025)


def test_a_pulse_two_turns_long_gives_the_echo_of_two_kicks(smooth):
    values = pulsed(turns=2) | {"dipole.kick_sigma": 1, "quadrupole.q": 0.047, "echo.turns": 2100}
    result = run(smooth, "xsuite", 2**13, values)
    assert result.envelope[2000] == pytest.approx(CASES[10][7], abs=3 * result.echo.error)
    assert (result.signal.alive == 2**13).all()


RAMPS = {"dipole.pulse.rise": 0.6 * PERIOD, "quadrupole.pulse.fall": 1.5 * PERIOD}
SAME_PARTICLES = {
    "cross-detuning": {"ring.cross_detuning": -800, "ring.beta": [1.2, 2.5]},
    "chromaticity": {"ring.chromaticity": [-5, -4], "beam.momentum_spread": 1e-3},
    "real kickers, rolled and displaced": {
        "dipole.max_order": 21,
        "quadrupole.max_order": 21,
        "dipole.roll": "30 deg",
        "quadrupole.roll": "10 deg",
        "quadrupole.offset": ["2 mm", "-1 mm"],
    },
    "a slipping beam under ramps": {"beam.momentum_spread": 2e-3} | pulsed() | RAMPS,
    "an early pulse": pulsed() | {"dipole.pulse.delay": -1.2 * PERIOD},
    "a bunch on a pulse's edge": {
        "beam.bunched": True,
        "beam.momentum_spread": 1e-3,
        "ring.synchrotron_tune": 0.01,
        "ring.chromaticity": [-3, -3],
        "quadrupole.pulse": {"rise": "200 ns", "flat_top": "20 ns", "delay": "80 ns"},
    },
    "a resonant train": {"dipole.kick_sigma": 1, "dipole.train": [1, -0.3, -0.8, 0.8]},
}


@pytest.mark.parametrize("case", SAME_PARTICLES)
def test_fast_follows_xsuite_on_the_same_particles(smooth, case):
    values = {"echo.delay": 200, "quadrupole.q": 0.1} | SAME_PARTICLES[case]
    fast, tracked = (run(smooth, engine, 1024, values) for engine in ("fast", "xsuite"))
    assert fast.envelope == pytest.approx(tracked.envelope, abs=0.004)
    assert fast.signal.centroid == pytest.approx(tracked.signal.centroid, abs=3e-5)
    assert fast.signal.alive == pytest.approx(tracked.signal.alive, abs=2)
