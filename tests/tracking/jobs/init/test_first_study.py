import json

import pytest

from kickers import InputError, PhysicsWarning
from tests.lattices.samples import LINE
from tracking import load_study, run_echo, write_study

pytestmark = pytest.mark.filterwarnings("ignore:The tunes")
PROTONS = {"beam.particle": "proton", "beam.kinetic_energy": "2.5 MeV"}
NO_OCTUPOLES = LINE.replace("k2f, k3}", "k2f}")


def written(folder, deck, values=PROTONS):
    (folder / "ring.madx").write_text(deck)
    write_study(folder / "first.toml", folder / "ring.madx", values)
    return load_study(folder / "first.toml")


def test_the_first_study_of_a_deck_shows_an_echo(stripline, tmp_path):
    (tmp_path / "ring.seq").write_text(LINE)
    (tmp_path / "beam.madx").write_text("beam, particle = proton, pc = 0.07, ex = 1e-6, ey = 2e-6;")
    assert stripline("init", "a.toml", "--lattice", "ring.seq", "beam.madx").exit_code == 0
    study, lines = load_study(tmp_path / "a.toml"), (tmp_path / "a.toml").read_text().splitlines()
    assert (study.beam.emittance_x, study.beam.emittance_y) == pytest.approx((1e-6, 2e-6))
    assert study.ring.detuning_knob == "k3"
    unmarked = [line.split()[0] for line in lines if " = " in line and "#" not in line]
    assert unmarked == ["format", "files"]
    tracked = ("--set", "simulation.engine=compiled", "--set", "simulation.particles=4096")
    found = json.loads(stripline("echo", "a.toml", "--json", *tracked).stdout)
    assert found["echo"]["amplitude"] > 0.25
    assert found["lost"] < 0.03


def test_a_ring_without_detuning_is_told_what_it_lacks(tmp_path):
    with pytest.warns(PhysicsWarning, match=r"too little detuning.* ring.detuning = ±\d+"):
        study = written(tmp_path, NO_OCTUPOLES)
    assert not run_echo(study.with_values({"simulation.particles": 256})).echo.found


def test_a_beam_that_the_ring_would_lose_is_assumed_smaller(tmp_path):
    study = written(tmp_path, f"{LINE} k2f = 12; k2d = -12;")
    assert study.beam.emittance_x < 4e-6
    values = {"simulation.particles": 512, "simulation.engine": "compiled"}
    assert run_echo(study.with_values(values)).lost < 0.05


def test_a_stiff_beam_gets_the_limit_of_voltage_that_its_kick_needs(tmp_path):
    study = written(tmp_path, LINE, {"beam.particle": "proton", "beam.momentum": "30 GeV/c"})
    voltage = run_echo(study.with_values({"simulation.particles": 256})).dipole.voltage
    assert 25e3 < abs(voltage) <= study.limits.dipole_voltage < 1.1 * abs(voltage)


def test_what_is_missing_of_the_beam_is_named_at_once(tmp_path):
    with pytest.raises(InputError, match=r"beam\.particle.*beam\.kinetic_energy"):
        written(tmp_path, LINE, {})
    assert not (tmp_path / "first.toml").exists()
