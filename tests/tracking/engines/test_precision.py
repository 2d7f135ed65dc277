"""Single precision, against double precision on the same particles."""

from dataclasses import replace

import numpy as np
import pytest

from tracking import run_echo
from tracking.engines import compiled, program
from tracking.experiment.prepare import prepare
from tracking.experiment.run import run_of

pytestmark = pytest.mark.filterwarnings("ignore::kickers.errors.PhysicsWarning")

SHORT = {"simulation.particles": 1003, "echo.delay": 103, "echo.turns": 250}
PULSE = {"rise": "100 ns", "flat_top": "1.8 us", "fall": "100 ns"}
CASES = {
    "fast": {"simulation.engine": "fast", "dipole.voltage": 3e3},
    "losses": {"dipole.voltage": 4e3},
    "effects": {
        "diffusion.d1": 1e-14,
        "gas.pressure": "1e-7 Torr",
        "ring.ripple": [["5 kHz", 1e-3]],
    },
    "clock time": {"beam.bunched": False, "dipole.pulse": PULSE, "quadrupole.pulse": PULSE},
    "space charge": {"beam.tune_shift": 0.002, "echo.delay": 20, "echo.turns": 50},
}


@pytest.mark.parametrize("case", CASES)
def test_it_changes_the_envelope_by_far_less_than_the_stated_error(case, example, monkeypatch):
    monkeypatch.setattr(compiled, "_WORTH_SINGLE_PRECISION", 0)
    study = example.with_values({"simulation.engine": "compiled"} | SHORT | CASES[case])
    single, double = (
        run_echo(study.with_values({"simulation.precision": word})) for word in ("auto", "double")
    )
    gap = np.abs(single.envelope - double.envelope).max()
    assert 0 < gap < min(2e-4, single.signal.model_error / 10)
    assert single.lost == double.lost
    assert [any("single" in note for note in run.signal.notes) for run in (single, double)] == [
        case != "fast",
        False,
    ]


@pytest.mark.parametrize(
    ("values", "is_rough", "is_single"),
    [
        ({}, False, True),
        ({"simulation.precision": "double"}, True, False),
        # Its bound is then 0.0037.
        ({"echo.turns": 3000}, False, False),
        ({"echo.turns": 3000}, True, True),
        ({"echo.turns": 50_000}, True, False),
        ({"ring.tunes": [5.3, 5.3]}, False, False),
    ],
)
def test_it_is_taken_only_where_its_bound_is_small(values, is_rough, is_single, example):
    experiment = replace(prepare(example.with_values(values)), particle_count=8, rough=is_rough)
    assert program.quickest_layout(experiment, run_of(experiment)).in_single_precision == is_single


def test_a_bend_loses_no_digits_in_it(example):
    """The plain formula would leave 5e-5 beam sizes after a turn."""
    experiment = replace(prepare(example), particle_count=8)
    layout = program.quickest_layout(experiment, run_of(experiment))
    assert layout.in_single_precision
    assert program.program_for(layout, experiment.beam).difference < 4e-6
