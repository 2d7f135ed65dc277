import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import c

from kickers import InputError
from tests.kickers.samples import DIPOLE, QUADRUPOLE, random_kicker

Z_ODD, Z_EVEN = 47.686602208, 50.8766578759
Z_QUADRUPOLE, Z_DIPOLE, Z_SUM = 46.0049546243, 50.3054328322, 61.3752383091
SEEDS = range(14)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_solved_capacitance_matrix_is_symmetric_and_positive(seed):
    # The circuit's own matrix is symmetric by construction, so the solver's is the one to test.
    solution = random_kicker(seed).field().solution
    matrix = solution.capacitance
    assert np.abs(matrix - matrix.T).max() <= solution.capacitance_error * matrix.max()
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert (matrix[~np.eye(len(matrix), dtype=bool)] < 0).all()
    assert (matrix.sum(axis=1) > 0).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_scaling_all_lengths_changes_no_impedance(seed):
    kicker, scale = random_kicker(seed), 10 ** np.random.default_rng(seed).uniform(-2, 2)
    keys = ("pipe_radius", "plate_radius", "length", "width", "thickness", "plate_offsets")
    lengths = {key: scale * np.array(size) for key in keys if (size := getattr(kicker, key))}
    scaled = replace(kicker, **lengths)
    for mode in kicker.modes:
        assert scaled.impedance(mode) == pytest.approx(kicker.impedance(mode), rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_termination_draws_a_waves_own_current_and_so_reflects_nothing(seed):
    circuit = random_kicker(seed).circuit
    resistors = circuit.termination
    assert (resistors > 0).all()
    for impedance, voltages in zip(*circuit.eigenmodes(), strict=True):
        across = voltages[:, None] - voltages + np.diag(voltages)
        assert (across / resistors).sum(axis=1) == pytest.approx(voltages / impedance, abs=1e-14)
    assert circuit.reflection_matrix(resistors) == pytest.approx(0, abs=1e-13)


def test_the_terminations_of_two_and_four_plates_have_their_closed_forms():
    between = 2 * Z_ODD * Z_EVEN / (Z_EVEN - Z_ODD)
    assert DIPOLE.circuit.termination[0] == pytest.approx([Z_EVEN, between])
    r11, r12, r13, _ = QUADRUPOLE.circuit.termination[0]
    assert r11 == pytest.approx(Z_SUM)
    assert r11 * r12 / (r12 + 4 * r11) == pytest.approx(Z_QUADRUPOLE)
    assert 1 / (1 / r11 + 2 / r12 + 2 / r13) == pytest.approx(Z_DIPOLE)


def test_the_eigenmodes_are_the_named_modes():
    impedances, voltages = QUADRUPOLE.circuit.eigenmodes()
    assert impedances == pytest.approx([Z_QUADRUPOLE, Z_DIPOLE, Z_DIPOLE, Z_SUM])
    assert abs(voltages[0] @ [-0.5, 0.5, -0.5, 0.5]) == pytest.approx(1)


def test_mutual_capacitances_and_inductances_give_the_modes():
    (own, mutual), inductance = DIPOLE.circuit.mutual_capacitance[0], DIPOLE.circuit.inductance[0]
    assert [1 / (c * own), 1 / (c * (own + 2 * mutual))] == pytest.approx([Z_EVEN, Z_ODD])
    assert c * inductance.sum() == pytest.approx(Z_EVEN)


def test_the_geometric_mean_is_of_the_driving_and_the_common_mode():
    assert DIPOLE.impedance("geometric") == pytest.approx(math.sqrt(Z_ODD * Z_EVEN))
    assert QUADRUPOLE.impedance("geometric") == pytest.approx(math.sqrt(Z_QUADRUPOLE * Z_SUM))


def test_a_plain_load_reflects_each_mode_as_a_single_line_would():
    circuit = QUADRUPOLE.circuit
    assert circuit.reflection("sum", 50) == pytest.approx((50 - Z_SUM) / (50 + Z_SUM))
    assert circuit.reflection("dipole", [75] * 4) == pytest.approx(
        (75 - Z_DIPOLE) / (75 + Z_DIPOLE)
    )
    assert circuit.reflection("quadrupole", math.inf) == pytest.approx(1)


def test_a_load_at_the_geometric_mean_sends_nothing_back_along_a_driven_plate():
    reflection = DIPOLE.circuit.reflection_matrix(math.sqrt(Z_ODD * Z_EVEN))
    assert reflection.diagonal() == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("load", [0, -50, math.nan, "50", 50j, [50] * 3, [[50, 100], [200, 50]]])
def test_an_impossible_load_is_refused(load):
    with pytest.raises(InputError) as refusal:
        DIPOLE.circuit.reflection("odd", load)
    assert refusal.value.key == "load"


def test_no_voltage_has_no_impedance():
    with pytest.raises(InputError, match="0 V on every plate"):
        DIPOLE.impedance([0, 0])
