import math
import pickle
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from kickers import InputError, Stripline, proton
from tests.kickers.samples import CROOKED, DIPOLE, FLAT, QUADRUPOLE, ROUND, THICK


def test_equal_kickers_are_one_value_whatever_sequences_built_them():
    from_lists = replace(CROOKED, offset=np.array(CROOKED.offset), plate_voltages=[1, 0.9, 1.05, 1])
    assert {from_lists, pickle.loads(pickle.dumps(CROOKED))} == {CROOKED}


def test_another_length_roll_or_voltage_shares_the_solve():
    other = replace(DIPOLE, length=1, roll=0.1, plate_voltages=(1, 2))
    assert other.field().solution is DIPOLE.field().solution


def test_importing_kickers_loads_nothing_heavy():
    heavy = "{'scipy.optimize', 'scipy.stats', 'matplotlib', 'pandas', 'xtrack', 'numba'}"
    script = f"import sys, kickers; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_bare_angle_in_degrees_is_told_how_to_write_it():
    with pytest.raises(InputError) as refusal:
        replace(DIPOLE, half_angle=32.5)
    assert str(refusal.value) == (
        "half_angle = 32.5 is read as radians, and two plates allow less than 1.571. "
        'Write "32.5 deg".'
    )


@pytest.mark.parametrize(
    ("kicker", "change", "key", "words"),
    [
        (DIPOLE, {"plates": 13}, "plates", "from 1 to 12"),
        (DIPOLE, {"pipe_radius": -0.025}, "pipe_radius", "from 1e-06 to 100 m"),
        (DIPOLE, {"plate_radius": 0.025}, "plate_radius", "to 0.0249975 m"),
        (DIPOLE, {"length": 0}, "length", "from 1e-06"),
        (DIPOLE, {"half_angle": math.pi / 2}, "half_angle", "would touch"),
        (DIPOLE, {"half_angle": -0.1}, "half_angle", "from 6.25e-06"),
        (DIPOLE, {"plates": 1, "half_angle": 3.1}, "half_angle", "(160 deg)."),
        (DIPOLE, {"half_angle": None}, "half_angle", "missing"),
        (QUADRUPOLE, {"half_angle": math.radians(45)}, "half_angle", "44.99"),
        (ROUND, {"half_angle": math.radians(86)}, "half_angle", "85.34"),
        (DIPOLE, {"thickness": 0.005}, "thickness", "to 0.0049975 m"),
        (DIPOLE, {"thickness": -1e-3}, "thickness", "from 0"),
        (DIPOLE, {"thickness": 1e-9}, "thickness", "for a thin plate"),
        (ROUND, {"plates": 12, "plate_radius": 0.002}, "thickness", "no room"),
        (DIPOLE, {"width": 0.01}, "width", "is for flat plates"),
        (FLAT, {"half_angle": 0.5}, "half_angle", "is for arcs"),
        (FLAT, {"width": None}, "width", "missing"),
        (FLAT, {"width": 0.04}, "width", "to 0.03999"),
        (FLAT, {"plates": 4, "width": 0.03}, "width", "to 0.02999"),
        (DIPOLE, {"roll": 45}, "roll", '"45 deg"'),
        (DIPOLE, {"offset": (0.019, 0)}, "offset", "0.018 m"),
        (DIPOLE, {"plate_offsets": [(0, 0)]}, "plate_offsets", "list of 2"),
        (
            DIPOLE,
            {"plate_offsets": [(0.005, 0), (0, 0)]},
            "plate_offsets",
            "plate 0 touch the pipe",
        ),
        (DIPOLE, {"plate_offsets": [(-0.011, 0), (0, 0)]}, "plate_offsets", "limit is 0.01 m"),
        (
            FLAT,
            {"plates": 4, "plate_offsets": [(0, 0), (0.003, -0.003), (0, 0), (0, 0)]},
            "plate_offsets",
            "plates 0 and 1 touch",
        ),
        (DIPOLE, {"plate_voltages": (0, 0)}, "plate_voltages", "all 0"),
        (DIPOLE, {"plate_voltages": (3000, 3000)}, "plate_voltages", "factor"),
        (DIPOLE, {"terms": 50}, "terms", "refines by itself"),
        (DIPOLE, {"method": "projection", "terms": 10**6}, "terms", "to 2,000"),
        (THICK, {"method": "projection"}, "method", "only thin arcs"),
        (DIPOLE, {"method": "least-squares", "ends": True}, "method", "without end fields"),
        (DIPOLE, {"ends": True, "length": 0.005}, "ends", "0.01 m or more"),
    ],
)
def test_an_impossible_kicker_is_refused_with_its_key_and_range(kicker, change, key, words):
    with pytest.raises(InputError) as refusal:
        replace(kicker, **change)
    assert refusal.value.key == key
    assert words in refusal.value.cause


@pytest.mark.parametrize("key", [field.name for field in fields(Stripline)])
def test_nonsense_in_any_key_is_refused_by_that_key(key):
    for nonsense in (
        math.nan,
        -math.inf,
        10**400,
        "x",
        1j,
        [],
        [math.nan] * 2,
        {},
        np.ones((3, 3)),
    ):
        with pytest.raises(InputError) as refusal:
            replace(DIPOLE, **{key: nonsense})
        assert refusal.value.key == key


def test_an_unknown_mode_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match='"even", "odd"'):
        DIPOLE.field("sum")
    with pytest.raises(InputError, match="list of 4"):
        QUADRUPOLE.field([1, -1])


def test_six_plates_make_a_sextupole():
    kick = Stripline(6, 0.025, 0.02, 0.2, half_angle=0.3).kick(1e3, proton(2.5e6))
    assert np.flatnonzero(kick.knl).tolist() == [2, 8, 14, 20]


def test_the_pulse_power_is_that_of_each_plate_into_its_impedance():
    assert DIPOLE.pulse_power(3e3) == pytest.approx(2 * 3e3**2 / 47.686602208)
    assert QUADRUPOLE.pulse_power(-100) == pytest.approx(4 * 100**2 / 46.0049546243)


def test_a_sharp_edge_has_no_finite_peak_field():
    assert DIPOLE.peak_field(1) == THICK.peak_field(1) == math.inf > ROUND.peak_field(1)
