import math

import numpy as np
import pytest

from kickers import PhysicsWarning
from tracking import run_echo
from tracking.analysis.echoes import Search, find_echoes
from tracking.analysis.first_signal import FirstSignal
from tracking.jobs.echo.wording import echo_sentence

TURNS = np.arange(3200)


def bump(height, centre, sigma):
    return height * np.exp(-(((TURNS - centre) / sigma) ** 2) / 2)


def test_each_echo_has_its_height_turn_and_width():
    envelope = bump(1, 0, 30) + bump(0.4, 1004, 20) + bump(0.2, 1999, 25) + bump(0.01, 3000, 25)
    first, second, third = find_echoes(
        envelope, Search(500), error=0.01, first_signal=FirstSignal()
    )
    assert (first.amplitude, first.turn) == (pytest.approx(0.4), 1004)
    assert first.fwhm == pytest.approx(20 * math.sqrt(8 * math.log(2)), abs=0.02)
    assert (second.order, second.turn) == (2, 1999)
    assert (third.found, third.amplitude, third.turn) == (False, 0, None)


def test_a_signal_that_never_died_is_no_echo():
    assert not find_echoes(
        0.12 + bump(0.02, 1000, 20), Search(500), error=0.001, first_signal=FirstSignal()
    )[0].found


BUNCH = {"beam.bunched": True, "beam.momentum_spread": 1e-3, "ring.synchrotron_tune": 1 / 260}


def test_a_bunch_that_recoheres_is_no_echo(smooth):
    values = {"ring.chromaticity": [-8, 0], "ring.detuning": 20, "echo.delay": 130}
    result = run_echo(smooth.with_values(BUNCH | values | {"quadrupole.q": 0}))
    assert result.envelope[130] < 0.05 < 0.8 < result.envelope[260]
    assert not result.echo.found


def test_a_bunch_shows_its_echo_within_one_synchrotron_period(smooth):
    result = run_echo(smooth.with_values(BUNCH | {"echo.delay": 130, "quadrupole.q": 0.15}))
    assert result.echo.amplitude > 0.4


def test_a_run_that_ends_on_the_rise_finds_no_echo_and_says_why(smooth):
    with pytest.warns(PhysicsWarning, match="the echo is due on turn 2000"):
        result = run_echo(smooth.with_values({"echo.turns": 1980}))
    assert not result.echo.found


def test_without_detuning_the_envelope_is_one_and_there_is_no_echo(smooth):
    result = run_echo(smooth.with_values({"ring.detuning": 0, "quadrupole.q": 0}))
    assert result.envelope == pytest.approx(1, abs=1e-3)
    assert not result.echo.found


def test_without_a_dipole_kick_there_is_no_echo(smooth):
    result = run_echo(smooth.with_values({"dipole.voltage": 0}))
    assert not result.echo.found
    assert np.isfinite(result.envelope).all()


def test_the_sampling_error_covers_the_scatter_between_seeds(example):
    echoes = [run_echo(example.with_values({"simulation.seed": seed})).echo for seed in range(40)]
    scatter = np.std([echo.amplitude for echo in echoes], ddof=1)
    assert 0.5 < scatter / echoes[0].error < 1.2


def test_noise_never_passes_for_an_echo(example):
    quiet = example.with_values({"quadrupole.voltage": 0})
    seeds = (quiet.with_values({"simulation.seed": seed}) for seed in range(40))
    assert not any(run_echo(study).echo.found for study in seeds)


def test_a_weak_echo_counts_against_what_is_left_at_its_own_turn(smooth):
    values = {"simulation.engine": "theory", "dipole.kick_sigma": 1, "ring.detuning": 50}
    study = smooth.with_values(values | {"echo.delay": 1500, "echo.turns": 3900})
    result, unlensed = (run_echo(study.with_values({"quadrupole.q": q})) for q in (0.1, 0))
    echo = result.echo
    assert echo.found
    assert echo.amplitude < 1.25 * unlensed.envelope[1125:1500].max()
    assert 1 < echo.floor / unlensed.envelope[echo.turn] < 2
    assert not unlensed.echo.found
    with pytest.warns(PhysicsWarning, match="still rises when the run ends"):
        cut = run_echo(study.with_values({"quadrupole.q": 0.1, "echo.turns": echo.turn - 20})).echo
    assert (cut.found, cut.peak) == (False, pytest.approx(echo.peak, rel=0.02))


def test_the_highest_peak_is_reported_below_the_floor_too():
    echo = find_echoes(
        bump(1, 0, 30) + bump(0.03, 1010, 20), Search(500), error=0.01, first_signal=FirstSignal()
    )[0]
    assert (echo.found, echo.amplitude, echo.peak_turn) == (False, 0, 1010)
    assert echo.peak == pytest.approx(0.03)
    assert echo_sentence(echo).endswith("set by the noise. The highest is 0.03 on turn 1010")


@pytest.mark.parametrize("delay", [100, 3000, 30_000])
def test_the_floor_keeps_noise_out_however_many_turns_are_searched(delay):
    """Noise that forgets its phase in ten turns, searched as if nothing were known of the lens."""
    random, turns, found = np.random.default_rng(delay), int(2.5 * delay) + 1, 0
    band = np.exp(-((np.fft.fftfreq(turns) / 0.05) ** 2))
    for _ in range(100):
        noise = np.fft.ifft(band * (random.normal(size=(turns, 2)) @ [1, 1j]))
        envelope = np.abs(noise) * 0.01 / noise.real.std()
        found += find_echoes(envelope, Search(delay), 0.01, FirstSignal())[0].found
    assert found == 0


def test_a_peak_far_from_the_echos_turn_is_none():
    envelope, search = bump(1, 0, 30) + bump(0.3, 830, 10), Search(500, q=0.02, shear=0.1)
    assert not find_echoes(envelope, search, 0.01, FirstSignal())[0].found
    assert find_echoes(np.roll(envelope, 150), search, 0.01, FirstSignal())[0].turn == 980


def test_an_echo_within_the_model_error_is_no_headline():
    envelope = bump(1, 0, 30) + bump(0.28, 1000, 20)
    echo = find_echoes(envelope, Search(500), 0.01, FirstSignal(), model_error=0.41)[0]
    assert (echo.found, echo.floor) == (False, 0.41)
    assert echo_sentence(echo).startswith("This run cannot tell")
