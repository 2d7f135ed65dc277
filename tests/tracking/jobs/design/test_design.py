"""On the smooth ring, whose trials are quick. benchmarks/design.py does the same in IOTA."""

import json
import math

import ezdxf
import numpy as np
import pytest

from kickers import InputError
from tests.promises.test_surface import assert_promised, key_paths
from tracking import design_kickers, load_study, run_echo
from tracking.experiment.kicks import stripline_of
from tracking.jobs.design.plates import MatchedPlates
from tracking.jobs.design.requirements import Requirements
from tracking.jobs.design.sites import Sites
from tracking.study.study import parse_study

STUDY = """
[beam]
particle = "proton"
kinetic_energy = "2.5 MeV"
emittance_x = "4 um"
emittance_y = "3 um"

[ring]
lattice = "smooth"
circumference = 40
beta = [2, 2]
tunes = [5.29, 5.41]
detuning = 1500

[dipole]
pipe_radius = "25 mm"  # kept
thickness = "2 mm"

[quadrupole]
pipe_radius = "40 mm"
plate_radius = "32 mm"
voltage = "150 V"

[echo]
delay = 80

[limits]
dipole_voltage = "2 kV"
length = "0.5 m"
"""


@pytest.fixture(scope="module")
def study():
    return parse_study(STUDY)


@pytest.mark.filterwarnings("ignore:.* of the beam is lost")
def test_a_design_is_matched_complete_and_keeps_its_promise(stripline, tmp_path):
    (tmp_path / "open.toml").write_text(STUDY)
    done = stripline("design", "open.toml", "-o", "built.toml", "--plot", "built.png", "--json")
    assert done.exit_code == 0, done.stderr
    found, built = json.loads(done.stdout), load_study(tmp_path / "built.toml")
    assert_promised(list(key_paths(found, "design")), "design_keys.txt")
    assert "# kept" in (tmp_path / "built.toml").read_text()
    assert (built.quadrupole.plate_radius, built.quadrupole.voltage, built.echo.delay) == (
        0.032,
        150,
        80,
    )
    assert built.dipole.voltage <= 2000
    assert found["lost"] <= 0.02
    for role in ("dipole", "quadrupole"):
        kicker = stripline_of(built, role)
        assert kicker.impedance(kicker.modes[0]) == pytest.approx(50, abs=0.01)
        assert kicker.length <= 0.5
        drawn = stripline_of(built.with_values({f"{role}.drawing": f"built_{role}.dxf"}), role)
        assert drawn.field().harmonics() == pytest.approx(kicker.field().harmonics(), abs=1e-6)
        assert found[role]["other_loads"]["open"]["gain"] == pytest.approx(1.864, abs=1e-3)
        assert found[role]["pulser_current"] == pytest.approx(
            abs(found[role]["voltage"]) / 50, rel=1e-3
        )

    other = {"simulation.seed": 77, "simulation.particles": 65536}
    run, promised = run_echo(built.with_values(other)), found["echo"]
    assert abs(run.echo.amplitude - promised["amplitude"]) < 3 * math.hypot(
        run.echo.error, promised["error"]
    )

    def size(values):
        changed = run_echo(built.with_values(other | values))
        return changed.echo.amplitude * changed.first_amplitude

    for key in ("half_angle", "length"):
        margin = found["dipole"]["tolerances"][key]["below"]
        smaller = size({f"dipole.{key}": getattr(built.dipole, key) + margin["error"]})
        assert margin["is_limit"]
        assert smaller / size({}) == pytest.approx(0.95, abs=0.012)
    assert size({}) > max(
        size({"quadrupole.length": built.quadrupole.length * share}) for share in (0.7, 1.4)
    )

    ideal = run_echo(built.with_values(other | {"dipole.max_order": 1, "quadrupole.max_order": 2}))
    cost = found["harmonics"]["real"] - found["harmonics"]["ideal"]
    assert cost == pytest.approx(run.echo.amplitude - ideal.echo.amplitude, abs=0.004)
    assert found["harmonics"]["errors"]["ideal"] < 0.003
    report = (tmp_path / "built.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("Tolerances", "with ideal kickers", "peak field"))

    drawing = ezdxf.readfile(tmp_path / "built_dipole.dxf")
    assert (drawing.units, drawing.audit().has_errors) == (ezdxf.units.MM, False)
    plate, _ = drawing.modelspace().query("LWPOLYLINE")
    arcs = [part for part in plate.virtual_entities() if part.dxftype() == "ARC"]
    assert [arc.dxf.radius for arc in arcs] == pytest.approx(
        1e3 * built.dipole.plate_radius + np.array([0, 2])
    )
    assert arcs[0].dxf.end_angle == pytest.approx(math.degrees(built.dipole.half_angle))
    assert len(drawing.modelspace().query("DIMENSION")) == 4


@pytest.mark.parametrize(
    "given",
    [
        {"dipole.half_angle": "40 deg"},
        {"dipole.shape": "flat"},
        {"dipole.edge": "round", "limits.impedance": 35},
    ],
)
def test_each_kind_of_plate_is_matched(study, given):
    needs = Requirements(study.with_values(given))
    matched = MatchedPlates(needs, "dipole")
    kicker = matched[min(2, matched.size - 1)].stripline
    assert kicker.impedance("odd") == pytest.approx(needs.impedance, abs=0.01)


def test_a_kicker_stays_in_its_slot_and_clear_of_the_other(example):
    free = {
        f"{role}.{key}": None for role in ("dipole", "quadrupole") for key in ("length", "voltage")
    }
    needs = Requirements(
        example.with_values(free | {"quadrupole.at": None, "limits.dipole_voltage": 10})
    )
    with pytest.warns(UserWarning, match="plates are given, and have"):
        dipole, quadrupole = (MatchedPlates(needs, role)[0] for role in ("dipole", "quadrupole"))
    sites = Sites(needs, dipole)
    (longest,) = sites.ranked("dipole", dipole, 3.0, 3.0, [])
    assert (longest.at, longest.length) == pytest.approx((0.45, 0.9), abs=1.1e-3)
    assert not any(
        site.overlaps(longest)
        for site in sites.ranked("quadrupole", quadrupole, 0.1, 3.0, [longest])
    )


def test_other_plates_are_sited_in_the_same_slot_though_its_mirror_image_is_as_good(examples):
    needs = Requirements(load_study(examples / "iota_design.toml"))
    plates = MatchedPlates(needs, "dipole")[2]
    sites = Sites(needs, plates)
    for place in (0.3, 14.7, 25.2):
        (site,) = sites.ranked("dipole", plates, 2.5, 2.0, [], near=place)
        assert site.at == pytest.approx(place, abs=0.2)


@pytest.mark.parametrize(
    ("values", "key"),
    [
        ({"limits.impedance": 900}, "limits.impedance"),
        ({"limits.quadrupole_voltage": 100}, "limits.quadrupole_voltage"),
        ({"dipole.length": 0.8}, "limits.length"),
        ({"limits.delay": 50}, "limits.delay"),
        (
            {"dipole.kick_sigma": 2, "dipole.plate_radius": 0.018, "limits.dipole_voltage": 50},
            "limits.dipole_voltage",
        ),
        (
            {"dipole.kick_sigma": 6, "dipole.plate_radius": 0.018, "limits.dipole_voltage": 1e5},
            "limits.losses",
        ),
        ({"dipole.pipe_radius": None}, "dipole.pipe_radius"),
    ],
)
def test_an_impossible_request_names_the_limit_that_binds(study, values, key):
    with pytest.raises(InputError) as caught:
        design_kickers(study.with_values(values))
    assert caught.value.key == key
