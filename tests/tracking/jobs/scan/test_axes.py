import itertools
import math

import numpy as np
import pytest

from kickers.errors import InputError
from tracking.jobs.scan.axes import MAX_AXES, MAX_POINTS, Axis
from tracking.jobs.scan.grid import Grid
from tracking.study.messages import known_keys
from tracking.study.study import Study


@pytest.mark.parametrize(
    ("key", "given", "values"),
    [
        ("dipole.voltage", "1 kV:3 kV:5", [1000, 1500, 2000, 2500, 3000]),
        ("dipole.voltage", "0:3KV:2", [0, 3000]),
        ("Dipole.Voltage", "3000 : 1000 : 3", [3000, 2000, 1000]),
        ("dipole.voltage", '"1 kV",2 kV', [1000, 2000]),
        ("dipole.voltage", "1,5 kV;2,5 kV", [1500, 2500]),
        ("dipole.voltage", "100,200", [100, 200]),
        ("dipole.voltage", "2 kV", [2000]),
        ("dipole.voltage", np.array([1.0, 2.0]), [1, 2]),
        ("quadrupole.q", "-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("diffusion.d0", "0,1e-17,.5e-16", [0, 1e-17, 5e-17]),
        ("dipole.shape", "arc,Flat", ["arc", "flat"]),
        ("dipole.ends", "true,no", [True, False]),
        ("ring.aperture", "none,25 mm", [None, 0.025]),
        ("ring.tunes", "[0.3,0.41],[0.31,0.42]", [[0.3, 0.41], [0.31, 0.42]]),
        ("ring.tunes", "[0.3,0.4]:[0.32,0.4]:3", [[0.3, 0.4], [0.31, 0.4], [0.32, 0.4]]),
        ("ring.tunes.y", "0.4:0.42:3", [0.4, 0.41, 0.42]),
        ("ring.knobs.K1.x", "1:2:2", [1, 2]),
    ],
)
def test_values_are_read_as_people_type_them(quick, key, given, values):
    (axis,) = Grid.of(quick, {key: given}).axes
    assert list(axis.values) == values


def test_a_whole_number_key_gets_whole_numbers(quick):
    (axis,) = Grid.of(quick, {"echo.delay": "100:500:4"}).axes
    assert axis.values == (100, 233, 367, 500)
    assert {type(value) for value in axis.values} == {int}


def test_the_halves_of_a_pair_vary_apart(quick):
    grid = Grid.of(quick, {"ring.tunes.x": [0.2, 0.3], "ring.tunes.y": [0.4, 0.45]})
    tunes = [grid.study_at(index).ring.tunes for index in range(4)]
    assert tunes == list(itertools.product([0.2, 0.3], [0.4, 0.45]))


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({}, "from 1 to"),
        ({"dipole.voltag": "1,2"}, "Did you mean dipole.voltage"),
        ({"dipole": "1,2"}, "table"),
        ({"dipole.voltage": "1 kV,2 mm"}, "wrong unit"),
        ({"dipole.voltage": "1:3 kV:5"}, "Give each value its unit"),
        ({"dipole.voltage": "1,2,3 kV"}, "Give each value its unit"),
        ({"dipole.voltage": "1:3"}, "START:STOP:COUNT"),
        ({"dipole.voltage": "1:3:0.5"}, "START:STOP:COUNT"),
        ({"dipole.voltage": "1:3:0"}, "no values"),
        ({"dipole.voltage": "1:3:1"}, "2 or more"),
        ({"dipole.voltage": ":3:2"}, "not a voltage"),
        ({"dipole.voltage": "1:inf:3"}, "finite"),
        ({"dipole.voltage": [1, math.nan]}, "finite"),
        ({"dipole.voltage": []}, "no values"),
        ({"dipole.voltage": 3}, "list of values"),
        ({"dipole.voltage": "1 kV,1000 V"}, "1 kV more than once"),
        ({"dipole.shape": "arc:flat:2"}, "no range"),
        ({"dipole.shape": "arc,bent"}, "not known"),
        ({"echo.delay": "100:102:5"}, "more than once"),
        ({"echo.delay": "100,150.5"}, "whole number"),
        ({"dipole.voltage": "1,2", "dipole.kick_sigma": "1,2"}, "Vary one of the two"),
        ({"dipole.voltage": "1,2", "DIPOLE.VOLTAGE": "3,4"}, "Vary one of the two"),
        ({"ring.tunes": "[0.3,0.4]", "ring.tunes.x": "0.2,0.3"}, "Vary one of the two"),
        ({"ring.chromaticity.x": "1,2"}, "ring.chromaticity is missing"),
        ({"dipole.voltage": f"1:2:{MAX_POINTS + 1}"}, "past the limit"),
        ({"dipole.voltage": "1:2:" + "9" * 25}, "past the limit"),
        ({"dipole.voltage": itertools.count()}, "past the limit"),
        ({"dipole.voltage": "1:2:1000", "quadrupole.q": "0:1:101"}, "past the limit"),
        ({f"ring.knobs.k{n}": [1] for n in range(MAX_AXES + 1)}, "from 1 to"),
    ],
)
def test_a_bad_axis_is_refused_with_its_cause(quick, axes, words):
    with pytest.raises(InputError, match=words):
        Grid.of(quick, axes)


def test_a_delay_is_held_against_the_last_turn_unless_that_varies(quick):
    study = quick.with_values({"echo.turns": 500})
    with pytest.raises(InputError, match=r"past the last turn.*echo.turns = none"):
        Grid.of(study, {"echo.delay": "100:600:3"})
    assert Grid.of(study, {"echo.delay": [100, 600], "echo.turns": [150, 2000]}).size == 4


def test_the_limit_itself_is_allowed(quick):
    assert Grid.of(quick, {"dipole.voltage": "1:2:1000", "quadrupole.q": "0:1:100"}).size == 100_000


def test_each_key_is_labelled_with_the_unit_that_the_study_reads_it_in(quick):
    def is_taken(key, value):
        try:
            return bool(quick.with_values({key: value}))
        except InputError as error:
            return "outside the range" in error.cause

    for key in known_keys(Study):
        units = ("V", "m", "rad", "eV", "A", "s", "1/m", "m^2", "turns")
        taken = [unit for unit in units if is_taken(key, f"2 {unit}")]
        if len(taken) == 1 and (taken != ["turns"] or key.startswith("echo.")):
            assert Axis(key, (2.0,)).unit == taken[0], key


def test_the_dearest_keys_change_least_often(quick):
    axes = {
        "quadrupole.q": [0.1, 0.2],
        "dipole.half_angle": [0.4, 0.5],
        "ring.detuning": [400, 500],
        "beam.emittance_x": [3e-6, 4e-6],
    }
    grid = Grid.of(quick, axes)
    assert sorted(grid.order()) == list(range(16))
    points = [grid.values_at(index) for index in grid.order()]
    changes = [sum(a[key] != b[key] for a, b in itertools.pairwise(points)) for key in axes]
    assert changes == [15, 7, 1, 3]


def test_a_scan_is_known_by_all_that_its_points_depend_on(quick, tmp_path):
    def identity(values, axes=None):
        return Grid.of(quick.with_values(values), axes or {"quadrupole.q": [0.1]}).identity

    assert (
        identity({}) == identity({"simulation.cores": 7}) == identity({}, {"quadrupole.q": "10%"})
    )
    assert identity({}) != identity({"simulation.seed": 2})
    assert identity({}) != identity({}, {"quadrupole.q": [0.2]})
    waveform, seen = tmp_path / "pulse.csv", set()
    for text in ("0,0\n1e-6,1\n2e-6,0\n", "0,0\n1e-6,1\n3e-6,0\n"):
        waveform.write_text(text)
        seen |= {identity({"dipole.pulse.file": waveform})}
        seen |= {identity({}, {"dipole.pulse.file": [waveform]})}
    assert len(seen) == 4
