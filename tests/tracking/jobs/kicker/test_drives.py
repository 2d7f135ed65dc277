"""A study's kickers in other drives than their tables are named for."""

import json

import pytest
import tfs

import tracking
from kickers import InputError

AS_DIPOLE = [{"quadrupole.mode": "Dipole"}, {"quadrupole.plate_voltages": [1, 0, -1, 0]}]


@pytest.mark.parametrize("values", AS_DIPOLE)
def test_four_plates_as_a_dipole_are_shown_as_one(example, values, stripline, tmp_path):
    study = example.with_values(values | {"quadrupole.voltage": "1 kV", "dipole": None})
    (tmp_path / "four.toml").write_text(study.to_toml(), encoding="utf-8")
    words = ("kicker", "four.toml", "--frequency", "1 kHz")
    text = stripline(*words, "-o", "four.tfs").stdout
    assert text.startswith("The quadrupole kicker in dipole drive gives Δx' = 1.68")
    assert "Ω/m²" not in text
    assert tfs.read(tmp_path / "four.tfs").headers["QUADRUPOLE_MAIN_ORDER"] == 1
    data = json.loads(stripline(*words, "--json").stdout)["quadrupole"]
    assert (data["k_q"], data["main_order"], data["drive"]) == (0, 1, [-1, 0, 1, 0])
    assert data["kick_angle"] == pytest.approx(1.68e-3, rel=2e-3)
    assert data["response"]["shunt_impedance"] == pytest.approx(1774, abs=1)
    labels = [axes.get_ylabel() for axes in tracking.describe_kickers(study, 50, 1e3).plot().axes]
    assert "R⊥T² (Ω)" in labels


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"quadrupole.mode": [0, -1, 0, 1]}, "in dipole drive gives Δy' = 0.336"),
        ({"quadrupole.mode": "sum"}, "in octupole drive gives knl[3] = "),
        ({"quadrupole.roll": "45 deg"}, "quadrupole kicker gives K_q = 0 /m and ksl[1] = 0.05"),
        ({"dipole.mode": "even"}, "dipole kicker in quadrupole drive gives K_q = "),
    ],
)
def test_the_headline_is_the_drives_main_multipole(example, values, words):
    assert words in repr(tracking.describe_kickers(example.with_values(values)))


def test_the_drive_itself_is_matched_where_the_pipe_tells_it_from_the_named_mode(example):
    box = [[0.024, 0.03], [-0.024, 0.03], [-0.024, -0.03], [0.024, -0.03]]
    study = example.with_values({"quadrupole.pipe": box, "quadrupole.mode": [0, 1, 0, -1]})
    found = tracking.match_kicker(study, "quadrupole")
    assert found.mode == "drive"
    assert found.stripline.pulse_power(1) == pytest.approx(2 / 50)
    assert found.impedances["dipole"] < 45


@pytest.mark.parametrize("job", ["run_echo", "plan_echo", "design_kickers"])
@pytest.mark.parametrize("values", [*AS_DIPOLE, {"dipole.mode": "even"}])
def test_an_echo_is_refused_by_the_key_that_spoils_it(smooth, job, values):
    with pytest.raises(InputError) as refusal:
        getattr(tracking, job)(smooth.with_values(values))
    assert [refusal.value.key] == list(values)


def test_q_is_refused_for_a_dipole_drive_though_an_offset_gives_it_a_gradient(example):
    values = {"quadrupole.q": 0.1, "quadrupole.offset": ["1 mm", 0], **AS_DIPOLE[0]}
    with pytest.raises(InputError, match=r"quadrupole\.mode .* quadrupole\.q needs a quadrupole"):
        tracking.describe_kickers(example.with_values(values))


def test_a_list_of_voltages_is_per_volt_in_an_echo(example):
    study = example.with_values({"simulation.engine": "theory"})
    doubled = study.with_values({"quadrupole.mode": [2, -2, 2, -2], "quadrupole.voltage": "-100 V"})
    assert tracking.run_echo(doubled).q == pytest.approx(tracking.run_echo(study).q, rel=1e-12)
