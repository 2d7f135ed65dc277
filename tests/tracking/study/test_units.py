import math

import numpy as np
import pint
import pytest

from tracking.study import units
from tracking.study.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("32.5°", units.ANGLE, math.radians(32.5)),
        ("32,5 DEG", units.ANGLE, math.radians(32.5)),
        ("32.5º", units.ANGLE, math.radians(32.5)),
        ("0.28π", units.ANGLE, 0.28 * math.pi),
        ("90 arcmin", units.ANGLE, math.radians(1.5)),
        ("3KV", units.VOLTAGE, 3e3),
        ("3\u00a0kV", units.VOLTAGE, 3e3),
        ("−3 kilovolt", units.VOLTAGE, -3e3),
        ("3 000 V", units.VOLTAGE, 3e3),
        ("1,250.5 V", units.VOLTAGE, 1250.5),
        ("1.250,5 V", units.VOLTAGE, 1250.5),
        ("3 mV", units.VOLTAGE, 3e-3),
        ("3 MV", units.VOLTAGE, 3e6),
        ("4.3 µm", units.EMITTANCE, 4.3e-6),
        ("4.3 μm", units.EMITTANCE, 4.3e-6),
        ("4.3 mm mrad", units.EMITTANCE, 4.3e-6),
        ("4.3 mm·mrad", units.EMITTANCE, 4.3e-6),
        ("4.3 mm-mrad", units.EMITTANCE, 4.3e-6),
        ("25 MM", units.LENGTH, 0.025),
        ("1 inch", units.LENGTH, 0.0254),
        ("0,250 m", units.LENGTH, 0.25),
        ("2.5 MEV", units.ENERGY, 2.5e6),
        ("938.272 MeV/c²", units.MASS, 938.272e6),
        ("150 /m", units.PER_LENGTH, 150),
        ("150 m^-1", units.PER_LENGTH, 150),
        ("0.15 /mm", units.PER_LENGTH, 150),
        ("1e-3 um^2/turn", units.DIFFUSION, 1e-15),
        ("0.1 %", units.NUMBER, 1e-3),
        ("1,5E-3", units.NUMBER, 1.5e-3),
    ],
)
def test_a_quantity_reads_as_it_was_meant(text, dimension, value):
    assert parse_quantity(text, dimension) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("value", "dimension", "cause"),
    [
        ("3 mv", units.VOLTAGE, "mv may be mV or MV"),
        ("1,250", units.NUMBER, "Write 1250 or 1.250"),
        ("1,250 kV", units.VOLTAGE, "thousands or decimals"),
        ("2.5 meV", units.ENERGY, "millielectronvolts"),
        ("4.3 pi mm mrad", units.EMITTANCE, "π may be a label or a factor"),
        ("3 kg", units.VOLTAGE, "wrong unit"),
        ("30 %", units.ANGLE, "unit"),
        ("30 percent", units.ANGLE, "wrong unit"),
        ("20 degC", units.ANGLE, "wrong unit"),
        ("3 kVolts!", units.VOLTAGE, "unknown unit"),
        ("9 ** 9 ** 9 ** 9 m", units.LENGTH, "unknown unit"),
        ("10³ V", units.VOLTAGE, "raised exponent"),
        ("1.2.3 m", units.LENGTH, "more than one decimal mark"),
        ("1e999 V", units.VOLTAGE, "not a finite number"),
        (math.nan, units.VOLTAGE, "not a finite number"),
        (10**400, units.VOLTAGE, "not a finite number"),
        (True, units.VOLTAGE, "is not a voltage"),
        ("kV", units.VOLTAGE, "is not a voltage"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_doubtful_quantity_is_refused_with_its_cause(value, dimension, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(value, dimension)


def test_the_everyday_units_agree_with_pint():
    registry = pint.UnitRegistry()
    for dimension in (units.LENGTH, units.ANGLE, units.ENERGY, units.VOLTAGE, units.TIME):
        for unit, scale in dimension.everyday.items():
            assert registry.Quantity(1, unit).m_as(dimension.base) == pytest.approx(scale, 1e-12, 0)


def test_no_jumble_of_characters_raises_anything_but_a_value_error():
    random = np.random.default_rng(4)
    pieces = [*"0123456789.,-+eE /^*()%°µπ'", "mm", "kV", "deg", "inf", "nan", "dB", "degC"]
    read = 0
    for _ in range(3000):
        text = "1" + "".join(random.choice(pieces, random.integers(1, 5)))
        try:
            read += math.isfinite(parse_quantity(text, units.LENGTH))
        except ValueError:
            continue
    assert read > 100
