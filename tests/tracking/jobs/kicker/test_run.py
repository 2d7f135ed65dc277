import json
import math

import pytest

from kickers import InputError, PhysicsWarning
from tracking.jobs.kicker.run import describe_kickers, match_kicker
from tracking.study.example import example_study

STUDY = example_study().with_values({"dipole.voltage": "3 kV", "quadrupole.voltage": "100 V"})


def test_the_example_has_its_known_fields_and_kicks():
    data = describe_kickers(STUDY).as_json()
    dipole, quadrupole = data["dipole"], data["quadrupole"]
    assert dipole["kick_angle"] == -dipole["knl"][0] == pytest.approx(3 * 1.80969e-3, rel=1e-5)
    assert quadrupole["k_q"] == pytest.approx(-0.0253164, rel=1e-5)
    assert dipole["modes"]["even"]["X"]["2"] == pytest.approx(0.51351736037)
    assert quadrupole["modes"]["dipole"]["impedance"] == pytest.approx(50.3054328322)
    assert dipole["pulse_power"] == pytest.approx(2 * 3e3**2 / 47.686602208)
    assert dipole["modes"]["odd"]["reflection"] == pytest.approx(2.313397792 / 97.686602208)
    assert dipole["peak_field"] is dipole["thickness_law"] is None
    assert json.loads(json.dumps(data, allow_nan=False)) == data


def test_round_plates_have_a_peak_field_and_the_thickness_law_beside_their_impedance():
    plates = {"dipole.plate_radius": "17 mm", "dipole.thickness": "3 mm", "dipole.edge": "round"}
    data = describe_kickers(STUDY.with_values(plates)).as_json()["dipole"]
    # Above the field between the plate's back and the pipe, and below that of a lone rod's edge.
    assert 3e3 / 5e-3 < data["peak_field"] < 3e3 / 1.5e-3
    assert data["thickness_law"]["exact"] == data["modes"]["even"]["impedance"]
    assert data["thickness_law"]["estimate"] == pytest.approx(data["thickness_law"]["exact"], abs=1)


def test_a_wanted_strength_gives_its_voltage_without_an_echo_table():
    ring = {"lattice": "smooth", "circumference": 40, "beta": [2, 2], "tunes": [5.29, 5.41]}
    wishes = {"ring": ring, "echo": None, "dipole.kick_sigma": 3, "quadrupole.q": -0.1}
    summary = describe_kickers(STUDY.with_values(wishes))
    angle = 3 * math.sqrt(4.3e-6 / 2)
    assert summary.dipole.kick.voltage == pytest.approx(1e3 * angle / 1.80969e-3, rel=1e-5)
    assert summary.quadrupole.kick.voltage == pytest.approx(1e3 * 0.05 / 0.253164, rel=1e-5)


def test_a_series_reports_its_distance_from_the_converged_answer():
    with pytest.warns(PhysicsWarning, match="from the converged one"):
        summary = describe_kickers(
            STUDY.with_values({"dipole.method": "projection", "dipole.terms": 2})
        )
    assert summary.dipole.modes[0].error == pytest.approx(0.8422804262 - 0.64946569)


def test_a_study_without_kickers_is_refused():
    with pytest.raises(InputError, match="has no kicker"):
        describe_kickers(STUDY.with_values({"dipole": None, "quadrupole": None}))


@pytest.mark.parametrize("own", [None, "100 deg", "10 deg"])
def test_matching_ignores_the_studys_own_half_angle(own):
    study = STUDY.with_values({"dipole.half_angle": own, "dipole.ends": True})
    assert match_kicker(study, "dipole").as_json()["half_angle"] / math.pi == pytest.approx(
        0.1693, abs=5e-5
    )


def test_flat_plates_are_matched_by_their_width():
    flat = {"dipole.shape": "flat", "dipole.plate_radius": "15 mm"}
    data = match_kicker(STUDY.with_values(flat), "dipole", "even", 63.8937).as_json()
    assert (data["half_angle"], data["width"]) == (None, pytest.approx(0.025, rel=1e-5))
    assert data["main_harmonic"] == pytest.approx(0.90201, abs=2e-5)
