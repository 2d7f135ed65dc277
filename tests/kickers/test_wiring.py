"""A kicker in its circuit, against closed forms, travelling waves, ngspice and scikit-rf."""

import math
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import skrf
from scipy.linalg import expm

from kickers import (
    InputError,
    Particle,
    Pulse,
    electron,
    frequency_response,
    match_coverage,
    proton,
    ringing,
)
from kickers.kick import strengths_per_volt
from kickers.network import reflectometer, s_parameters
from kickers.wiring import Wiring, reflections
from lattices.timed import TimedKicker, parts_of
from tests.kickers.samples import CROOKED, DIPOLE, ROUND, matched_kicks, travelling_waves

C = 299_792_458
LINE = replace(match_coverage(DIPOLE, "odd", 41), length=0.6)
UNEQUAL = replace(DIPOLE, length=0.6, plate_offsets=[(3e-3, 1e-3), (2e-3, 0)])
PULSE = Pulse.trapezoid(rise=3e-9, flat_top=20e-9, fall=3e-9)
LONG = Pulse.trapezoid(flat_top=1e-3)
PROTON, ELECTRON = proton(2.5e6), electron(150e6)


def moving_at(beta):
    return Particle(938e6, 1, 938e6 * (1 / math.sqrt(1 - beta**2) - 1))


def kicks(kicker, particle, pulse, times, x=0.0, y=0.0, wave="counter", slices=1):
    """Δpx + iΔpy at 1 V, for `times` from when the pulse's time 0 is at the centre."""
    timed = TimedKicker("k", kicker.kick(1, particle, wave), 0, slices=slices, pulse=pulse)
    zeta = -(np.array(times) + pulse.span(1.0)[0] - pulse.times[0]) * particle.speed
    return sum(
        part.factor(index, 0, zeta, 1.0) * complex(*part.kick.deflection(x, y)) / slices
        for part in parts_of(timed).values()
        for index in range(slices)
    )


@pytest.mark.parametrize(
    ("load", "source", "beta", "expected"),
    [
        (50, 50, 1 - 1e-9, [0.563, 0.910, 0.003, 0, 0]),
        (62, 20, 1 - 1e-9, [0.563, 0.920, 0.007, 0.024, -0.042]),
        (62, 20, 0.3, [0.524, 1.021, 0.047, 0.007, -0.047]),
        ("open", 50, 0.3, [0.606, 1.538, 0.154, 0, 0]),
        ("short", 50, 0.3, [0.399, 0.379, 0.002, 0, 0]),
    ],
)
def test_the_reference_values(load, source, beta, expected):
    kicker, particle = replace(LINE, load=load, source=source, cable_delay=20e-9), moving_at(beta)
    times = 1e-9 * np.array([3, 17, 30, 45, 57]) - 3e-9 - 0.3 / C
    found = kicks(kicker, particle, PULSE, times).real / LINE.kick(1, particle).angle
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("seed", range(12))
def test_flat_tops_meet_their_closed_forms(seed):
    rng = np.random.default_rng(seed)
    (load, cable, source), particle = rng.uniform(10, 200, 3), moving_at(rng.uniform(0.05, 0.9))
    wave, beta = ("counter", particle.beta) if seed % 2 else ("co", -particle.beta)
    kicker = replace(LINE, load=load, cable=cable, source=source, cable_delay=1e-8)
    force = (1 + beta * 41 / load) / (1 + beta) * LINE.kick(1, particle, wave).angle
    assert kicker.kick(1, particle, wave).angle == pytest.approx(2 * load / (load + cable) * force)
    settled = (source + cable) / cable * load / (load + source) * force
    assert kicker.kick(1, particle, wave, pulse=LONG).angle == pytest.approx(settled)
    assert replace(kicker, cable_delay=0).kick(1, particle, wave).angle == pytest.approx(settled)
    assert kicker.voltage_for_angle(settled, particle, wave, LONG) == pytest.approx(1)


@pytest.mark.parametrize("top", [10e-9, 39e-9, 41e-9, 90e-9])
def test_the_flat_top_is_the_kick_half_way_along_a_slow_pulse(top):
    kicker = replace(match_coverage(DIPOLE, "odd", 50), load=90, source=10, cable_delay=10e-9)
    pulse = Pulse.trapezoid(rise=30e-9, flat_top=top, fall=30e-9)
    felt = kicks(kicker, ELECTRON, pulse, [top / 2]).real[0]
    assert kicker.kick(1, ELECTRON, pulse=pulse).angle == pytest.approx(felt, rel=0.01)


@pytest.mark.parametrize("voltage", [0, 5])
def test_a_kicker_that_is_always_on_does_not_depend_on_its_cables_length(voltage):
    wired = replace(UNEQUAL, load=80, source=10)
    far, near = (
        strengths_per_volt(TimedKicker("k", each.kick(voltage, PROTON), 0, None).kick)
        for each in (replace(wired, cable_delay=3e-8), wired)
    )
    assert far[:4] == pytest.approx(near[:4], rel=2e-5)


def test_plain_loads_an_open_end_and_the_network():
    def gain(kicker, particle, **circuit):
        return replace(kicker, **circuit).kick(1, particle).angle / kicker.kick(1, particle).angle

    assert gain(match_coverage(DIPOLE, "odd", 41.5), ELECTRON, load=50) == pytest.approx(
        0.915, 1e-5
    )
    assert gain(DIPOLE, PROTON, load="open") == pytest.approx(2 / (1 + PROTON.beta))
    assert gain(LINE, PROTON, load="network") == pytest.approx(2 * 41 / 91)
    assert replace(LINE, load="open").kick(1, PROTON).knl[1::2] == (0,) * 10


@pytest.mark.parametrize("seed", range(10))
def test_crooked_plates_give_the_kick_of_the_travelling_waves(seed):
    rng = np.random.default_rng(seed)
    load = ("open", "short", "network", *rng.uniform(20, 120, 2))[seed % 5]
    plates, wave = (UNEQUAL, CROOKED)[seed % 2], ("counter", "co")[seed % 3 == 0]
    delay = int(rng.integers(100, 700)) * plates.length / C / 40
    kicker = replace(plates, load=load, cable=rng.uniform(35, 75), source=25, cable_delay=delay)
    particle, times = moving_at(rng.uniform(0.1, 0.9)), np.sort(rng.uniform(-5e-9, 1e-7, 60))
    voltages = travelling_waves(kicker, particle, PULSE, times, wave)
    expected = matched_kicks(kicker, particle, voltages, 3e-3, -2e-3, wave)
    found = kicks(kicker, particle, PULSE, times, 3e-3, -2e-3, wave, slices=1 + seed % 3)
    assert np.abs(found - expected).max() < 2e-4 * np.abs(expected).max()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_unequal_plates_meet_a_ladder_of_coupled_coils_in_ngspice(tmp_path):
    kicker, cells = replace(UNEQUAL, load=90, source=20, cable_delay=15e-9), 60
    coils, charges = (
        each * 0.6 / cells
        for each in (kicker.circuit.inductance, kicker.circuit.mutual_capacitance)
    )
    coupling, deck = coils[0, 1] / math.sqrt(coils[0, 0] * coils[1, 1]), ["ladder"]
    for k, volts in enumerate(kicker.drive):
        level = volts * 70 / 50
        deck += [f"v{k} s{k} 0 pwl(0 0 3n {level} 23n {level} 26n 0)", f"rs{k} s{k} c{k} 20"]
        deck += [f"t{k} c{k} 0 n{k}_0 0 z0=50 td=15n rel=100", f"rl{k} n{k}_{cells} 0 90"]
        deck += [f"l{k}_{j} n{k}_{j} n{k}_{j + 1} {coils[k, k]}" for j in range(cells)]
    for j in range(cells + 1):
        own = charges / (1 + (j in (0, cells)))
        deck += [f"c{k}_{j} n{k}_{j} 0 {own[k, k]}" for k in (0, 1)]
        deck += [f"cm{j} n0_{j} n1_{j} {own[0, 1]}"]
        deck += [f"k{j} l0_{j} l1_{j} {coupling}"] * (j < cells)
    nodes = [f"v(n{k}_{j})" for j in range(cells + 1) for k in (0, 1)]
    nodes += [f"i(l{k}_{j})" for j in range(cells) for k in (0, 1)]
    deck += [".control", "set wr_singlescale", "tran 10p 90n 0 10p"]
    deck += [f"wrdata out {' '.join(nodes)}", "quit", ".endc", ".end"]
    (tmp_path / "deck").write_text("\n".join(deck))
    subprocess.run(["ngspice", "-b", "deck"], cwd=tmp_path, check=True, capture_output=True)
    table, particle = np.loadtxt(tmp_path / "out"), moving_at(0.3)
    volts, amperes = np.split(table[:, 1:].reshape(len(table), -1, 2), [cells + 1], axis=1)
    force = (volts[:, 1:] + volts[:, :-1]) / 2
    force += 0.3 * amperes @ np.linalg.inv(kicker.circuit.admittance)
    times, lags = np.linspace(-5e-9, 62e-9, 135), (cells / 2 - np.arange(0.5, cells)) * 0.6 / cells
    passing = np.add.outer(times + 18e-9 + 0.3 / C, lags / particle.speed)
    felt = [
        [np.interp(passing[:, j], table[:, 0], force[:, j, k]) for j in range(cells)]
        for k in (0, 1)
    ]
    expected = matched_kicks(kicker, particle, np.mean(felt, axis=1).T / 1.3, 5e-3, 2e-3)
    found = kicks(kicker, particle, PULSE, times, 5e-3, 2e-3)
    assert np.abs(found - expected).max() < 5e-4 * np.abs(expected).max()
    one_mode = TimedKicker("k", kicker.kick(1, particle), 0, pulse=PULSE)
    assert list(parts_of(one_mode)) == ["", "m2"]


def test_a_long_noisy_trace_is_summed_on_even_steps_as_it_is_exactly(monkeypatch):
    times = np.linspace(-10e-9, 40e-9, 2001)
    noise = np.random.default_rng(1).normal(0, 0.01, times.size)
    pulse = Pulse.measured(times, np.interp(times, PULSE.times, PULSE.values) + noise)
    kicker, times = replace(LINE, load=62, source=20, cable_delay=2e-8), np.linspace(0, 2e-7, 500)
    exact = kicks(kicker, ELECTRON, pulse, times)
    monkeypatch.setattr(ringing, "_MOST_CORNERS", 4000)
    found = kicks(kicker, ELECTRON, pulse, times)
    assert 0 < np.abs(found - exact).max() < 2e-5 * np.abs(exact).max()


def test_a_sine_settles_to_what_the_shunt_impedance_says():
    kicker = replace(UNEQUAL, load=80, source=30, cable_delay=7e-9)
    particle, hertz, times = moving_at(0.6), 61e6, np.linspace(4e-7, 4e-7 + 1 / 61e6, 65)[1:]
    sine = Pulse.sine(frequency=hertz, duration=4.0)
    timed = TimedKicker("k", kicker.kick(1, particle), 0, pulse=sine)
    found = sum(
        part.factor(0, 0, -times * particle.speed, 1e-9) * complex(*part.kick.deflection(0, 0))
        for part in parts_of(timed).values()
    )
    volts_squared = 2 * np.mean(np.abs(found) ** 2) * (particle.momentum * particle.beta) ** 2
    response = frequency_response(kicker, hertz, particle)
    assert response.shunt_impedance == pytest.approx(volts_squared / (2 / 50), rel=1e-5)


def chain_matrix(kicker, hertz):
    """From the voltages and currents at the feeds to those at the far ends."""
    zero, circuit = np.zeros((kicker.plates,) * 2), kicker.circuit
    telegraph = np.block([[zero, circuit.inductance], [circuit.capacitance, zero]])
    return expm(-2j * math.pi * hertz * kicker.length * telegraph)


def admittance_matrix(kicker, hertz):
    (a, b), (c, d) = (np.hsplit(rows, 2) for rows in np.vsplit(chain_matrix(kicker, hertz), 2))
    inverse = np.linalg.inv(b)
    return np.block([[-inverse @ a, inverse], [d @ inverse @ a - c, -d @ inverse]])


def test_the_s_parameters_conserve_power_and_meet_scikit_rf_and_the_closed_form():
    hertz = np.linspace(1e6, 2e9, 40)
    found = s_parameters(CROOKED.circuit, CROOKED.length, hertz)
    assert found.conj().transpose(0, 2, 1) @ found == pytest.approx(np.array([np.eye(8)] * 40))
    expected = skrf.network.y2s(np.array([admittance_matrix(CROOKED, f) for f in hertz]), 50)
    assert found == pytest.approx(expected, abs=1e-9)
    odd = np.array([1, -1]) @ s_parameters(LINE.circuit, 0.6, hertz)[:, 2:, :2] @ [0.5, -0.5]
    phase = math.tau * hertz * 0.6 / C
    assert odd == pytest.approx(2 / (2 * np.cos(phase) + 1j * (41 / 50 + 50 / 41) * np.sin(phase)))


def test_the_load_and_the_source_take_all_that_is_launched():
    wiring, z = Wiring(62, 50, 7.3e-9, 20), 41
    delays, heights = reflections(wiring, z, 2e-9)
    in_load = ((1 + wiring.at_load(z)) * heights) ** 2 / 62
    # With a matched source, what the load does not take runs back up the cable for good.
    step, end = 9 / 91, wiring.at_load(z)
    matched = reflections(replace(wiring, source=50), z, 2e-9)[1]
    back = np.append(-step, (1 + step) * end * matched)
    assert ((1 + end) ** 2 * matched @ matched / 62 + back @ back / 50) * 50 == pytest.approx(1)
    hertz = np.random.default_rng(0).uniform(0, 1e9, 20)
    plates, cable = (np.exp(-2j * math.pi * hertz * trip) for trip in (4e-9, 14.6e-9))
    summed = np.exp(-2j * math.pi * np.outer(hertz, delays)) @ heights
    assert summed == pytest.approx(wiring.forward(z, plates, cable), abs=2e-6)
    assert in_load.sum() < 1 / 50


@pytest.mark.parametrize("load", [30.0, "open", "network"])
def test_the_beam_impedance_is_that_of_the_terminated_lines(load):
    kicker, hertz = replace(UNEQUAL, load=load, source=20, cable_delay=3e-9), 83e6
    particle, tangent = moving_at(0.8), 1j * math.tan(math.tau * hertz * 3e-9)
    feed = (50 + 20 * tangent) / (50 * (20 + 50 * tangent))
    ends = {30.0: np.eye(2) / 30, "open": np.zeros((2, 2)), "network": kicker.circuit.admittance}
    loads = np.block([[feed * np.eye(2), np.zeros((2, 2))], [np.zeros((2, 2)), ends[load]]])
    g = np.array([kicker.field(list(row)).potential(0, 0) for row in np.eye(2)])
    beam = np.append(-g * np.exp(-1j * math.tau * hertz * 0.6 / particle.speed), g)
    expected = beam.conj() @ np.linalg.solve(admittance_matrix(kicker, hertz) + loads, beam)
    assert frequency_response(kicker, hertz, particle).longitudinal == pytest.approx(expected)


def test_the_reflectometer_shows_the_impedance_and_then_the_load():
    levels = reflectometer(LINE.circuit, np.array([1.0, -1.0]), 62, 30)
    assert (50 * (1 + levels) / (1 - levels))[[0, -1]] == pytest.approx([41, 62])


def test_an_open_end_doubles_the_peak_field_and_rings_above_that_on_a_high_impedance():
    z = ROUND.impedance("odd")
    assert replace(ROUND, load="open").peak_field(1) == pytest.approx(2 * ROUND.peak_field(1))
    overshoot = replace(ROUND, load="open", cable=20).peak_field(1) / ROUND.peak_field(1)
    assert overshoot == pytest.approx(4 * z / (z + 20))
    mixed = replace(ROUND, mode=[1, 0], load="network")
    odd, even = (z / (z + 50) for z in map(ROUND.impedance, ("odd", "even")))
    on_plates = replace(ROUND, mode=[even + odd, even - odd])
    assert mixed.peak_field(1) == pytest.approx(on_plates.peak_field(1))
    assert replace(ROUND, cable=25).pulse_power(10) == pytest.approx(8)


@pytest.mark.parametrize(
    ("circuit", "words"),
    [
        ({"load": "opne"}, "load = 'opne' must be one of"),
        ({"load": -1}, "load = -1 Ω must be from 0"),
        ({"cable": 0}, "cable = 0 Ω"),
        ({"cable_delay": 20}, "cable_delay = 20 s"),
        ({"source": "50"}, "source = '50' must be a number"),
        ({"load": "open", "source": 0, "cable_delay": 1e-8}, "source leaves the wave ringing"),
    ],
)
def test_a_wrong_circuit_is_refused_by_name(circuit, words):
    with pytest.raises(InputError, match=words):
        replace(LINE, **circuit).kick(1, PROTON)
