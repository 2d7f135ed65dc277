import math

import numpy as np
import pytest

from kickers import InputError, Pulse

TURN = 1e-6


def test_a_short_pulse_is_centred_on_the_reference_particle():
    pulse = Pulse.trapezoid(rise=20e-9, flat_top=100e-9, fall=40e-9)
    arrivals = np.array([-80, -60, 0, 70, 100]) * 1e-9
    assert pulse.felt(arrivals, 10e-9, TURN) == pytest.approx([0, 0.5, 1, 0.5, 0])
    assert pulse.span(TURN) == pytest.approx((-70e-9, 90e-9), rel=1e-12, abs=0)


def test_a_delay_makes_the_pulse_later():
    pulse = Pulse.trapezoid(flat_top=100e-9, delay=200e-9)
    assert pulse.felt([0, 200e-9], 10e-9, TURN) == pytest.approx([0, 1])


def test_the_transit_window_turns_a_step_into_a_ramp():
    pulse = Pulse.trapezoid(flat_top=100e-9)
    assert pulse.felt([-52.5e-9, -50e-9, -47.5e-9], 10e-9, TURN) == pytest.approx([0.25, 0.5, 0.75])


def test_a_top_of_two_turns_covers_two_whole_turns():
    arrivals = TURN * np.array([-0.51, -0.49, 1.49, 1.51])
    assert Pulse.trapezoid(flat_top=2 * TURN).felt(arrivals, 1e-9, TURN) == pytest.approx(
        [0, 1, 1, 0]
    )


def test_a_train_repeats_the_pulse_once_a_turn_at_each_height():
    pulse, train = Pulse.trapezoid(flat_top=100e-9), (1.0, -0.5, 0.25)
    assert pulse.felt(TURN * np.arange(4), 1e-8, TURN, train) == pytest.approx([*train, 0])
    assert pulse.span(TURN, train)[1] == pytest.approx(2 * TURN + 50e-9, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_measured_pulse_is_felt_as_its_numerical_mean(seed):
    rng = np.random.default_rng(seed)
    times, volts = np.sort(rng.uniform(0, 200e-9, 30)), rng.uniform(-3e3, 500, 30)
    volts[[0, -1]] = 0
    pulse, window = Pulse.measured(times, volts), 15e-9
    origin = times[0] - pulse.span(TURN)[0]
    for arrival in rng.uniform(-100e-9, 100e-9, 5):
        instants = origin + arrival + window * ((np.arange(20000) + 0.5) / 20000 - 0.5)
        mean = np.interp(instants, times, volts).mean() / volts.min()
        assert pulse.felt(arrival, window, TURN) == pytest.approx(mean, abs=1e-6)


def test_a_window_of_nearly_nothing_feels_the_waveform_itself():
    # A fast electron that rides with the wave: L (1 − β) / βc is about 1e-21 s at 100 GeV.
    pulse = Pulse.trapezoid(rise=20e-9, flat_top=100e-9, fall=40e-9)
    assert pulse.felt([-60e-9, 0, 80e-9, 1e-7], 1e-21, TURN) == pytest.approx([0.5, 1, 0.25, 0])


@pytest.mark.parametrize(
    ("times", "key"),
    [
        ({"flat_top": -1e-9}, "flat_top"),
        ({"flat_top": 0}, "flat_top"),
        ({"flat_top": "1 us"}, "flat_top"),
        ({"flat_top": 1e-6, "rise": math.nan}, "rise"),
        ({"flat_top": 1e-6, "delay": math.inf}, "delay"),
    ],
)
def test_an_impossible_trapezoid_is_refused_by_key(times, key):
    with pytest.raises(InputError) as refusal:
        Pulse.trapezoid(**times)
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("times", "values", "cause"),
    [
        ([0], [1], "two or more"),
        ([0, 1], [1, math.nan], "finite"),
        ([0, 1], ["high", "low"], "finite"),
        ([0, 2, 1], [0, 1, 0], "sample 3"),
        ([0, 1], [0, 0], "0 throughout"),
    ],
)
def test_an_unusable_waveform_is_refused(times, values, cause):
    with pytest.raises(InputError, match=cause):
        Pulse.measured(times, values)


@pytest.mark.parametrize(
    ("times", "top", "words"), [((1, 0), (0, 1), "must rise"), ((0, 1), (0, 2), "top = 2 s")]
)
def test_a_pulse_made_by_hand_is_checked_too(times, top, words):
    with pytest.raises(InputError, match=words):
        Pulse(times, (1, 1), top)
